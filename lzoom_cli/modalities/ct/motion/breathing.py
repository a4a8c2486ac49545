"""The built-in motion: one smooth, non-rigid cycle of the middle of a body."""

import numpy as np

from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array

AMPLITUDE_MM = 10.0
_NODES = 96
# A slope of 1 would fold the image. Only a body under about 6 cm across is slowed by this.
_STEEPEST = 0.5
_RADIUS_IN_SPREADS = 3.0


def breathing(mu: Array, grid: Grid, frames: int) -> Motion:
    """Frame 0 is at rest; in the others the middle of the attenuation `mu` goes round a loop.

    The displacement fades as a squared cosine, to nothing a little outside the body.
    """
    nodes = grid.resize(min(_NODES, max(grid.shape)))
    mass = mu[0] if mu.any() else np.ones(grid.shape[1:])
    down, radius_down = _offsets(-grid.y_mm, mass.sum(axis=1), -nodes.y_mm, grid.spacing_mm[1])
    across, radius_across = _offsets(grid.x_mm, mass.sum(axis=0), nodes.x_mm, grid.spacing_mm[2])
    distance = np.hypot(down[:, None], across)
    bump = np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0.0)

    phase = 2 * np.pi * np.arange(frames) / frames
    loop = np.stack([1 - np.cos(phase), 0.5 * np.sin(phase) + 0.3 * (1 - np.cos(phase))], axis=1)
    unit = Motion(nodes, loop[:, :, None, None] * bump)
    largest_mm = min(AMPLITUDE_MM, _STEEPEST * min(radius_down, radius_across) / (np.pi / 2))
    return Motion(nodes, unit.fields_mm * (largest_mm / (unit.largest_mm or 1.0)))


def _offsets(
    places_mm: Array, mass: Array, nodes_mm: Array, pixel_mm: float
) -> tuple[Array, float]:
    """Along one axis, the nodes' places from the centre of mass in radii, and that radius."""
    centre_mm = np.average(places_mm, weights=mass)
    spread_mm = np.sqrt(np.average((places_mm - centre_mm) ** 2, weights=mass))
    radius_mm = float(_RADIUS_IN_SPREADS * spread_mm + pixel_mm)
    return (nodes_mm - centre_mm) / radius_mm, radius_mm
