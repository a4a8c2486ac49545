"""Finding the compact thing at a point: brighter or darker than what lies all around it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from lzoom_cli.model.ellipsoid import Ellipsoid, points_mm
from lzoom_cli.model.grid import Box, Grid, Shape, as_shape
from lzoom_cli.util.arrays import Array, rms

_STEP, _CLEARER = 1.2, 1.1
# In radii.
_SMOOTHING, _FARTHEST_CENTRE, _SHELL = 0.4, 0.8, (1.4, 1.9)
_POINTS_A_RADIUS = 5
_SIGMAS_A_DEVIATION = 1.4826


class Spot(NamedTuple):
    ball: Ellipsoid
    contrast: float
    prominence: float
    """The contrast, over the noise or the variation around it, whichever is larger."""


def spots_at(grid: Grid, image: Array, noise: Array, place: Shape, least_mm: float) -> list[Spot]:
    """Balls of any diameter from `least_mm` that hold the place, the most prominent first."""
    return sorted(_spots(grid, image, noise, place, least_mm / 2), key=lambda s: -s.prominence)


def narrowed(spot: Spot, spots: Sequence[Spot]) -> Spot:
    """The same thing at its own size. A wider ball may stand out more, as it averages the noise."""
    for other in sorted(spots, key=lambda each: -each.ball.diameter_mm):
        is_next = 1.01 < spot.ball.diameter_mm / other.ball.diameter_mm < 1.01 * _STEP**2
        is_same = is_next and spot.ball.reach(other.ball.center_mm) < 1
        if is_same and other.contrast / spot.contrast > _CLEARER:
            spot = other._replace(prominence=spot.prominence)
    return spot


def _spots(
    grid: Grid, image: Array, noise: Array, place: Shape, radius_mm: float
) -> Iterator[Spot]:
    most_mm = max(radius_mm, grid.size_mm[list(grid.axes)].min() / 2 / _SHELL[0])
    asked_mm = np.array([grid.places_mm(axis)[place[axis]] for axis in grid.axes])
    while radius_mm <= most_mm:
        in_voxels = radius_mm / np.array(grid.spacing_mm) * np.greater(grid.shape, 1)
        near = Box(place, (1, 1, 1)).padded(as_shape(np.ceil(3.5 * in_voxels)), grid.shape)
        some = tuple(slice(None, None, max(1, int(n / _POINTS_A_RADIUS))) for n in in_voxels)
        smooth, grain = (
            scipy.ndimage.gaussian_filter(each[near.slices], _SMOOTHING * in_voxels)[some].ravel()
            for each in (image, noise)
        )
        places_mm = points_mm(grid.crop(near), grid.axes)[some].reshape(len(smooth), -1)
        away_mm = np.linalg.norm(places_mm - asked_mm, axis=1)
        centres = np.flatnonzero(away_mm <= max(_FARTHEST_CENTRE * radius_mm, away_mm.min()))
        for centre in centres[[smooth[centres].argmax(), smooth[centres].argmin()]]:
            ball = Ellipsoid.ball(places_mm[centre], 2 * radius_mm)
            reach = ball.reach(places_mm)
            if (shell := smooth[(_SHELL[0] <= reach) & (reach <= _SHELL[1])]).size:
                around = np.median(shell)
                variation = _SIGMAS_A_DEVIATION * np.median(np.abs(shell - around))
                contrast = float(smooth[centre] - around)
                yield Spot(ball, contrast, abs(contrast) / max(variation, rms(grain), 1e-30))
        radius_mm *= _STEP
