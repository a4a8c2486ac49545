"""Draw the sample volume: `python sample_data/draw_phantom_3d.py` rewrites the file beside it."""

import gzip
from pathlib import Path

import numpy as np

from lzoom_cli.io.images import write_images
from lzoom_cli.model.depth import slice_planes
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import HU, Image, Placement, Plane

SIDE, VOXEL_MM, SAMPLES = 160, 0.5, 5
MIDDLE_MM = (12.0, -30.0, 85.0)
LINE_PAIRS_MM = (3.0, 2.2, 1.6, 1.2)
BEADS_MM = (2.0, 1.4, 1.0, 0.7)
CRACK_MM, STRUT_MM, CELL_MM = 0.3, 0.6, 2.2


def ellipsoid(x, y, z, half):
    return (x / half[0]) ** 2 + (y / half[1]) ** 2 + (z / half[2]) ** 2 <= 1


def crack(x, y, z, half):
    """Oblique to every axis, and through one side of the bone's wall."""
    off_mm = (z - 0.5 * x - 0.3 * y - 0.5 * np.sin(x / 1.5)) / 1.18
    return (abs(off_mm) < CRACK_MM / 2) & ellipsoid(x, y, z, BONE) & ~ellipsoid(x, y, z, MARROW)


def lattice(x, y, z, half):
    a, b, c = ((t + half[0]) % CELL_MM < STRUT_MM for t in (x, y, z))
    return a & b | b & c | a & c


def bars(axis, period_mm):
    return lambda *at: (at[axis] + at[3][axis]) / period_mm % 1 < 0.5


BONE, MARROW = (10, 9, 20), (5, 4.5, 14)
# In the order of painting: HU, shape, its middle (LPS, from the volume's), and its half sides.
PARTS = [
    (-90, ellipsoid, (0, 0, 0), (37, 32, 38)),
    (50, ellipsoid, (1, 1, -0.5), (34, 29, 35.5)),
    (1100, ellipsoid, (-16, -6, 4), BONE),
    (-40, ellipsoid, (-16, -6, 4), MARROW),
    (50, lambda x, y, z, half: crack(x, y, z, half) & (x > -2), (-16, -6, 4), BONE),
    (-1000, ellipsoid, (-6, 10, 24), (6, 4, 3)),
    (90, ellipsoid, (-14, 14, -10), (3, 3, 3)),
    (900, lattice, (8, 4, -20), (4.7, 4.7, 4.7)),
    *((1500, ellipsoid, (2 + 4 * k, -6, 22), (d / 2,) * 3) for k, d in enumerate(BEADS_MM)),
    *(
        (800, bars(0, period), (10, -12, 9 - 6 * k), (1.75 * period, 3, 2))
        for k, period in enumerate(LINE_PAIRS_MM)
    ),
    *(
        (800, bars(2, period), (4 + 6 * k, 12, 4), (2, 3, 1.75 * period))
        for k, period in enumerate(LINE_PAIRS_MM)
    ),
]


def draw_slice(index):
    """The mean of `SAMPLES` cubed points in each voxel. Indices rise with LPS x, y and z."""
    places = (np.arange(SIDE * SAMPLES) + 0.5) * VOXEL_MM / SAMPLES - SIDE * VOXEL_MM / 2
    axes = places, places, places[index * SAMPLES : (index + 1) * SAMPLES]
    hu = np.full([len(axis) for axis in axes[::-1]], -1000, np.int16)
    for value, shape, middle, half in PARTS:
        cuts = [
            slice(*np.searchsorted(axis, (at - reach, at + reach)))
            for axis, at, reach in zip(axes, middle, half, strict=True)
        ]
        x, y, z = (axis[cut] - at for axis, cut, at in zip(axes, cuts, middle, strict=True))
        np.copyto(hu[*cuts[::-1]], value, where=shape(x, y[:, None], z[:, None, None], half))
    return np.round(hu.reshape(SAMPLES, SIDE, SAMPLES, SIDE, SAMPLES).mean(axis=(0, 2, 4)))


if __name__ == "__main__":
    file = Path(__file__).with_name("phantom-3d.nii.gz")
    planes = slice_planes(Plane(Grid((SIDE,) * 3, (VOXEL_MM,) * 3), Placement(MIDDLE_MM)))
    images = (Image(draw_slice(k), plane, HU, "ct") for k, plane in enumerate(planes))
    write_images(file, planes, images, {}, "lzoom sample phantom")
    file.write_bytes(gzip.compress(gzip.decompress(file.read_bytes()), 9, mtime=0))
