"""Draw the sample slice: `python sample_data/draw_phantom.py` rewrites the two files beside it."""

from pathlib import Path

import numpy as np

from lzoom_cli.io.images import write_images
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import HU, Image, Placement, Plane
from lzoom_cli.model.resample import block_mean

GRID = Grid.flat((256, 256), (0.5, 0.5))
SAMPLES = 6
LINE_PAIRS_MM = (3.0, 2.2, 1.6, 1.2)
CRACK_MM = 0.3


def draw():
    """A limb in HU: fat, muscle, two bones, and one region of small detail."""
    fine = GRID.refine(SAMPLES)
    x, y = fine.x_mm[None, :], fine.y_mm[:, None]
    hu = np.full(fine.shape[1:], -1000.0)

    def ellipse(cx, cy, a, b):
        return ((x - cx) / a) ** 2 + ((y - cy) / b) ** 2 <= 1

    hu[ellipse(0, 0, 60, 52)] = -90
    hu[ellipse(1, -1, 54, 46)] = 50
    hu[ellipse(27, -18, 9, 7)] = 1000
    hu[ellipse(27, -18, 5, 4)] = -40
    hu[ellipse(-16, -26, 6, 4)] = -1000

    bone = ellipse(-17, 15, 12, 11)
    hu[bone] = 1100
    hu[ellipse(-18, 15, 5.5, 5)] = -40
    off_crack_mm = (y - 15) - 0.5 * (x + 17) - 0.6 * np.sin(x / 1.5)
    hu[bone & (x > -13) & (abs(off_crack_mm) < CRACK_MM / 2 * 1.12)] = 50

    for group, period_mm in enumerate(LINE_PAIRS_MM):
        along_mm, top_mm = x - 1, 26 - 7 * group
        bars = (along_mm >= 0) & (along_mm < 4 * period_mm) & (along_mm / period_mm % 1 < 0.5)
        hu[bars & (y < top_mm) & (y > top_mm - 5)] = 800

    hu[ellipse(-15, -3, 1.5, 1.5)] = 250
    hu[ellipse(-23, -2, 0.5, 0.5)] = 900
    return np.round(block_mean(hu[None], SAMPLES))


if __name__ == "__main__":
    plane = Plane(GRID, Placement((12.0, -30.0, 85.0)))
    image = Image(draw(), plane, HU, "ct", {"PatientName": "Phantom", "PatientID": "lzoom"})
    for name in "phantom.dcm", "phantom.nii.gz":
        write_images(Path(__file__).with_name(name), [plane], [image], {}, "lzoom sample phantom")
