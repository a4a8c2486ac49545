"""What the MRI and PET benchmarks share: zoom against bicubic, from a half-size initial image."""

import sys

from benchmarks.cases import DATA, Table
from benchmarks.fair import finer
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.images import read_images
from lzoom_cli.model.scores import overlay, score
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import Region
from tests.steps import reconstruct

MOST_TOTAL_ERROR = 0.03


def real_slice(name):
    if not (path := DATA / "other" / name).exists():
        sys.exit(f"{name} is not at hand; point LZOOM_TEST_DATA at the public scans")
    return read_images(path)[0]


def zoom_table(image, scans, boxes):
    """Boxes are in the initial image's pixels. The target is for the first, default scan."""
    table = Table("Scan", "Box", "Bicubic RMSE", "Zoom RMSE", "Zoom's total over the truth's")
    truth = finer(image)
    for other, (name, scan) in enumerate(scans.items()):
        half = Reconstruction(size=max(image.pixels.shape) // 2)
        first = InitialImage(scan, reconstruct(scan, Objective(), half).image)
        for place, box in boxes.items():
            region = Region(first, box, Objective(), Zoom())
            zoomed = region.solve(region.choose().lam).image
            before, after = (score(one, truth)["rmse"] for one in (region.bicubic, zoomed))
            total = zoomed.pixels.mean() / overlay(zoomed, truth).pixels.mean()
            met = other or (after < before and abs(total - 1) < MOST_TOTAL_ERROR)
            table.row(
                name, f"{place} {box}", f"{before:.4g}", f"{after:.4g}", f"{total:.3f}", met=met
            )
    return table.verdict()
