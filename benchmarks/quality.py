"""The error of the first stage, of the default zoom and of BM3D, with every lambda automatic."""

import sys
from math import log10
from statistics import mean

from benchmarks.cases import NODULE, TEMPORAL, Case, Table
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.scores import score
from lzoom_cli.settings.solving import Objective, Zoom
from lzoom_cli.tasks.problems.region import Region
from tests.steps import zoom

# RMSE in HU of the first stage and the zoom, from a prototype with lambdas tuned on the truth.
YARDSTICKS = {
    Case("head", "low-dose", 256, *TEMPORAL): (43.7, 78.2),
    Case("head", "fine", 256, *TEMPORAL): (15.1, 24.3),
    Case("head", "fine", 128, *TEMPORAL): (13.3, 28.7),
    Case("chest", "low-dose", 256, *NODULE): (83.8, 98.4),
    Case("chest", "fine", 256, *NODULE): (65.6, 42.5),
    Case("chest", "fine", 128, *NODULE): (56.4, 46.3),
}
ALLOWANCE = 1.06
BM3D_GAIN_DB = 0.5
# Other anatomy, which is reported without a target.
OTHERS = [
    Case("liver", "low-dose", 256, 120, 200),
    Case("liver", "fine", 128, 208, 320),
    Case("contrast", "low-dose", 256, 160, 220),
    Case("contrast", "fine", 256, 280, 240),
]


def errors(case):
    """First stage, bicubic, zoom and BM3D."""
    first, settings = case.first(), Zoom(factor=case.factor)
    images = [first.image, Region(first, case.box, Objective(), settings).bicubic]
    for prior in None, PriorName.BM3D:
        images.append(zoom(first, case.box, Objective(prior=prior), settings).image)
    return [score(image, case.truth)["rmse"] for image in images]


def main():
    table = Table(
        *("Image", "Preset", "First stage, factor", "Whole image (yardstick)", "Bicubic"),
        *("Zoom (yardstick)", "BM3D", "BM3D's gain, dB"),
    )
    gains = []
    for case in [*YARDSTICKS, *OTHERS]:
        whole, bicubic, zoomed, bm3d = errors(case)
        met, gain, beside = True, 20 * log10(zoomed / bm3d), ("", "")
        if yardstick := YARDSTICKS.get(case):
            met = bm3d <= bicubic
            met &= whole <= ALLOWANCE * yardstick[0] and zoomed <= ALLOWANCE * yardstick[1]
            beside = [f" ({value})" for value in yardstick]
            gains.append(gain)
        cells = (
            f"{whole:.1f}{beside[0]}",
            f"{bicubic:.1f}",
            f"{zoomed:.1f}{beside[1]}",
            f"{bm3d:.1f}",
        )
        table.row(
            case.name, case.preset, f"{case.size}, x{case.factor}", *cells, f"{gain:+.2f}", met=met
        )
    table.row(
        "Mean of the first six", *[""] * 6, f"{mean(gains):+.2f}", met=mean(gains) >= BM3D_GAIN_DB
    )
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
