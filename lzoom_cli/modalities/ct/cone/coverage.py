"""Which rays meet a grid, and how far a grid must reach to hold all that they cross."""

from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.completeness import far_ends
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.extent import overhang_mm
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid, as_shape
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_SAMPLED_VIEWS, _BANDS, _STRIP_ROWS = 32, 8, 32
# As shares of the deepest shadow, and of the field's radius.
_FAINTEST_SHADOW, _LEAST_OVERHANG = 0.1, 0.25


def shadow(geometry: ConeGeometry, grid: Grid) -> tuple[Array, Array]:
    """The first and last (row, bin) that the grid shades in each view, on or off the detector."""
    corners = (
        np.array(grid.center_mm) + np.array(list(product([-0.5, 0.5], repeat=3))) * grid.size_mm
    )
    places = np.clip(geometry.project(corners[:, ::-1]), -1e6, 1e6)
    return np.rint(places.min(axis=2)).astype(np.int64), np.rint(places.max(axis=2)).astype(
        np.int64
    )


def footprint(geometry: ConeGeometry, grid: Grid, reach: tuple[int, int] = (0, 0)) -> Rays:
    """`reach` is that of a blur, in rows and bins."""
    (first, last), size = shadow(geometry, grid), np.array([[geometry.rows], [geometry.bins]])
    first, last = first - np.c_[list(reach)], last + np.c_[list(reach)]
    views = np.flatnonzero(((last >= 0) & (first < size)).all(axis=0))
    if not len(views):
        raise InputError("no ray meets this region; choose one in the scan's field.")
    first, last = (np.clip(end[:, views], 0, size - 1) for end in (first, last))
    lengths = (last - first).max(axis=1, keepdims=True) + 1
    first = np.minimum(first, size - lengths)
    return Rays(views, first[1], lengths.item(1), first[0], lengths.item(0))


def z_crossed(geometry: ConeGeometry, grid: Grid) -> tuple[float, float]:
    """The lowest and highest z of any ray within the grid's sides."""
    rows, bins = np.array(
        list(product([-0.5, geometry.rows - 0.5], [-0.5, geometry.bins / 2, geometry.bins - 0.5]))
    ).T
    source = geometry.source[:, None]
    rays = geometry.pixels_mm(rows, bins) - source
    slopes = rays[..., 2] / np.hypot(rays[..., 0], rays[..., 1])
    distance = np.hypot(source[..., 0] - grid.center_mm[2], source[..., 1] - grid.center_mm[1])
    radius = np.hypot(grid.width_mm, grid.height_mm) / 2
    z = np.array([source[..., 2] + slopes * np.maximum(distance + s * radius, 0) for s in (-1, 1)])
    return float(z.min()), float(z.max())


def slices_between(low_mm: float, high_mm: float, grid: Grid) -> Box:
    """The slab may pass the grid's ends."""
    start, stop = (grid.z_mm[0] - np.array([high_mm, low_mm])) / grid.spacing_mm[0] + 0.5
    first = int(np.floor(start))
    return Box((first, 0, 0), (max(2, ceil(stop) - first), *grid.shape[1:]))


def silhouette(geometry: ConeGeometry, measured: Measured) -> tuple[Geometry, Gaussian]:
    """A fan's sinogram, of a few views, in which each bin has the deepest shadow along z."""
    views = np.unique(np.linspace(0, geometry.views - 1, _SAMPLED_VIEWS).astype(np.int64))
    starts = np.unique(np.arange(_BANDS) * geometry.rows // _BANDS)
    tops, height = starts[:1], geometry.rows
    if (spare := geometry.rows // _BANDS - _STRIP_ROWS) > 0:  # A strip stands for each band.
        tops, height, starts = starts + spare // 2, _STRIP_ROWS, np.arange(_BANDS) * _STRIP_ROWS

    def outline(view: int) -> Array:
        own, first = np.array([view]), np.zeros(1, np.int64)
        strips = [
            measured.take(Rays(own, first, geometry.bins, np.array([t]), height)) for t in tops
        ]
        usable = np.concatenate([each.weights[0] > 0 for each in strips])
        sums = np.add.reduceat(np.concatenate([each.data[0] for each in strips]) * usable, starts)
        counts = np.add.reduceat(usable.astype(np.int64), starts)
        return np.array([(sums / np.maximum(counts, 1)).max(axis=0), counts.any(axis=0)])

    data, weights = np.array(parallel_map(outline, views), np.float64).swapaxes(0, 1)[:, :, None]
    return replace(geometry.fan, angles_rad=geometry.fan.angles_rad[views]), Gaussian(data, weights)


def widened(geometry: ConeGeometry, measured: Measured, grid: Grid) -> Grid:
    """The grid, made wide enough to hold the object."""
    fan, outline = silhouette(geometry, measured)
    pad_mm = overhang_mm(fan, outline, grid)
    if _is_cut_off(fan, outline):
        beyond_mm = (1 + _LEAST_OVERHANG) * fan.field_radius_mm
        pad_mm = max(pad_mm, beyond_mm - min(grid.width_mm, grid.height_mm) / 2)
    return grid.padded([0, *(ceil(pad_mm / spacing) for spacing in grid.spacing_mm[1:])])


def holding(wide: Grid, slab: Box) -> Grid:
    """The grid, lengthened to hold a slab that passes its ends."""
    box = slab.joined(Box((0, 0, 0), wide.shape))
    # The solvers' cosine transforms are several times quicker at some lengths.
    shape = as_shape(scipy.fft.next_fast_len(count, real=True) for count in box.shape)
    return wide.crop(Box(box.start, shape).moved(np.subtract(box.shape, shape) // 2))


def _is_cut_off(fan: Geometry, outline: Gaussian) -> bool:
    """Whether anything, if only a holder's arm, shades the detector's far end in a few views."""
    ends = outline.data[:, 0, [0, -1]][:, far_ends(fan)]
    return bool(np.sum(ends > _FAINTEST_SHADOW * np.median(outline.data.max(axis=2))) > 1)
