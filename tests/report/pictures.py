"""Making images to draw, and measuring what was drawn."""

from dataclasses import replace

import numpy as np
from matplotlib.image import imread
from scipy import ndimage

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image, Placement, Plane
from lzoom_cli.model.results import RegularisationPath, Result


def image_of(pixels, spacing_mm=(1.0, 1.0), units="HU"):
    return Image(np.asarray(pixels), Plane(Grid.flat(np.shape(pixels), spacing_mm)), units)


def read_png(path):
    return np.rint(imread(path)[..., :3] * 255).astype(int)


def patches(picture, colour, tolerance=1):
    """The (top, left, height, width) of each sizeable patch of a colour, in reading order."""
    labels, _ = ndimage.label((np.abs(picture - colour) <= tolerance).all(axis=-1))
    found = [
        (rows.start, columns.start, rows.stop - rows.start, columns.stop - columns.start)
        for rows, columns in ndimage.find_objects(labels)
    ]
    return sorted(patch for patch in found if min(patch[2:]) > 20)


RAMP = np.arange(6 * 16, dtype=float).reshape(6, 16)


def path_of(scale=1.0, units="HU", reference=True):
    """Four steps, the second chosen. Step i is `RAMP + 20 i`, on pixels 2 mm high and 1 mm wide."""

    def image(pixels):
        return image_of(np.asfortranarray(pixels * scale), (2.0, 1.0), units)

    scores = {"ssim": 0.75, "psnr": np.inf, "rmse": np.float32(12.5)} if reference else {}
    steps = [
        Result(
            image(RAMP + 20 * i),
            np.float64(10.0**i / 3),
            9,
            True,
            0.5 + i,
            None,
            held_out,
            scores=scores,
        )
        for i, held_out in enumerate([1.5, 1.25, 2.0, np.nan])
    ]
    truth = image(np.full_like(RAMP, 150)) if reference else None
    return RegularisationPath(steps, 1, image(np.full_like(RAMP, -100)), truth)


def deep_image_of(voxels, spacing_mm=(1.0, 1.0, 1.0), placement=None, study=None):
    plane = Plane(Grid(voxels.shape, spacing_mm), placement or Placement())
    return Image(voxels, plane, "HU", "ct", study or {})


def deep_path_of(depth=25, study=None):
    """As `path_of`, with slices 0.5 mm apart. Slice k is 3 k brighter than the flat image."""

    def deep(image):
        voxels = image.pixels + 3.0 * np.arange(depth)[:, None, None]
        return deep_image_of(voxels, (0.5, 2.0, 1.0), study=study)

    flat = path_of()
    steps = [replace(step, image=deep(step.image)) for step in flat.steps]
    return RegularisationPath(steps, flat.chosen, deep(flat.bicubic), deep(flat.truth))
