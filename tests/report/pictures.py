"""Making images to draw, and measuring what was drawn."""

import numpy as np
from matplotlib.image import imread
from scipy import ndimage

from lzoom_cli.core.grid import Grid
from lzoom_cli.core.image import Image, Plane


def image_of(pixels, spacing_mm=(1.0, 1.0), units="HU"):
    return Image(np.asarray(pixels), Plane(Grid(np.shape(pixels), spacing_mm)), units)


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
