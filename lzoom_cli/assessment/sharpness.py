"""The task transfer function, from an insert's edge; and the width of the response to a speck."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
import scipy

from lzoom_cli.assessment.probes import FINER, Rod
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.util.arrays import Array

_FREQUENCIES = 129
_DIRECTIONS, _BINS_A_VOXEL = 16, 4


@dataclass(frozen=True, eq=False)
class Curve:
    per_mm: Array
    """Frequencies in cycles a mm, from 0 to the grid's Nyquist frequency."""
    values: Array

    def falls_to(self, level: float) -> float:
        """The first frequency at which it does; NaN if there is none."""
        return _first_fall(self.per_mm, self.values, level)


def _first_fall(places: Array, values: Array, level: float) -> float:
    below = np.flatnonzero(values <= level)
    if not below.size or below[0] == 0:
        return nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(level, values[pair], places[pair]))


def transfer_in_plane(rod: Rod, response: Array) -> Curve:
    """Richard et al.'s circular edge, in the middle half of the rod's length."""
    middle = rod.past_ends_mm <= -rod.half_length_mm / 2 if rod.grid.is_deep else np.True_
    step_mm = max(rod.grid.spacing_mm[1:])
    return _transfer(response, rod.past_side_mm, middle, rod.radius_mm, step_mm)


def transfer_along_z(rod: Rod, response: Array) -> Curve:
    core, step_mm = rod.past_side_mm <= -rod.radius_mm / 2, rod.grid.spacing_mm[0]
    return _transfer(response, rod.past_ends_mm, core, rod.half_length_mm, step_mm)


def _transfer(
    response: Array, past_mm: Array, chosen: Array | np.bool_, reach_mm: float, step_mm: float
) -> Curve:
    """The spectrum of the edge's slope, and 1 at 0. As a phantom's, it holds the voxels' blur."""
    past_mm, chosen, _ = np.broadcast_arrays(past_mm, chosen, response)
    chosen = chosen & (abs(past_mm) <= reach_mm + step_mm)
    _, bins = np.unique(np.rint(_BINS_A_VOXEL * past_mm[chosen] / step_mm), return_inverse=True)
    places_mm, found = (
        np.bincount(bins, each[chosen]) / np.bincount(bins) for each in (past_mm, response)
    )
    between_mm = (places_mm[1:] + places_mm[:-1]) / 2
    taper = np.sin(np.pi * np.clip(1 - abs(between_mm) / (reach_mm + step_mm), 0, 0.5)) ** 2
    per_mm = np.linspace(0, 0.5 / step_mm, _FREQUENCIES)
    waves = taper * np.exp(-2j * np.pi * np.outer(per_mm, between_mm))
    # Binning and differencing each blur by a bin; drawing and projecting, by a fine voxel.
    blur = np.sinc(per_mm * step_mm / _BINS_A_VOXEL) * np.sinc(per_mm * step_mm / FINER)
    gains = abs(waves @ np.diff(found)) / blur**2
    return Curve(per_mm, gains / (gains[0] or 1))


def widths_mm(grid: Grid, response: Array, places: Array, most_mm: float) -> Array:
    """Places x 2: the FWHM about each, in the plane and along z. At most `most_mm`.

    The profile is the mean over all directions in the plane, or over both along z.
    """
    turn = np.arange(_DIRECTIONS) * (2 * np.pi / _DIRECTIONS)
    fans = np.array([0 * turn, np.sin(turn), np.cos(turn)]), np.outer([1, 0, 0], [1, -1])
    radii_mm = np.linspace(0, most_mm / 2, 65)
    widths = np.full((len(places), 2), most_mm)
    # Linear interpolation would cut a narrow peak's shoulders off.
    spline = scipy.ndimage.spline_filter(response.reshape(response.shape[grid.axes[0] :]), 3)
    for kind, fan in enumerate(fans[: len(grid.axes) - 1]):
        steps = (fan.T / grid.spacing_mm).T[:, None, :, None] * radii_mm
        points = (np.transpose(places)[..., None, None] + steps)[grid.axes[0] :]
        values = scipy.ndimage.map_coordinates(spline, points, prefilter=False, mode="mirror")
        for index, profile in enumerate(values.mean(axis=1)):
            top = int(profile[: len(profile) // 2].argmax())
            half_mm = _first_fall(radii_mm[top:], profile[top:], profile[top] / 2)
            widths[index, kind] = np.fmin(2 * half_mm, most_mm)
    return widths


def width_map(box: Box, places: Sequence[Shape], widths: Array) -> Array:
    """Over a box: linear between places on a lattice, whose gaps take their neighbours' mean."""
    axes = [np.unique(each) for each in np.transpose(places)]
    nodes = tuple(map(np.searchsorted, axes, np.transpose(places)))
    table, known = np.zeros((2, *map(len, axes)))
    table[nodes], known[nodes] = widths, 1
    near = [scipy.ndimage.uniform_filter(each, 3, mode="constant") for each in (table, known)]
    table = np.where(known > 0, table, near[0] / np.maximum(near[1], 1e-9))
    own = (np.arange(cut.start, cut.stop) for cut in box.slices)
    steps = [np.interp(k, axis, range(len(axis))) for k, axis in zip(own, axes, strict=True)]
    return scipy.ndimage.map_coordinates(
        table, np.meshgrid(*steps, indexing="ij"), order=1, mode="nearest"
    )
