"""How far the scanned object reaches, as far as its sinogram shows."""

from dataclasses import replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.gaps import without_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.util.arrays import Array

_ENOUGH_VIEWS = 180
_MOST_TRUNCATION = 2.5
"""The object is taken to be at most this many times as wide as the detector."""


def truncation(geometry: Geometry, sinogram: Array) -> tuple[Array, Array]:
    """Each view's value at the detector's two ends, and for how many more bins its shadow runs.

    Both are views x 2. The shadow is taken for that of an ellipse about the axis,
    `peak sqrt(1 - (s / reach)^2)`.
    """
    ends = sinogram[:, [0, -1]]
    blocks = np.array_split(sinogram, min(8, geometry.bins), axis=1)
    peak = np.max([block.mean(axis=1) for block in blocks], axis=0)[:, None]
    ratio = np.clip(ends / np.maximum(peak, 1e-30), 0, (1 - _MOST_TRUNCATION**-2) ** 0.5)
    half_width = np.abs(geometry.ends - geometry.center_bin)
    return ends, half_width * ((1 - ratio**2) ** -0.5 - 1)


def overhang_mm(geometry: Geometry, likelihood: Likelihood, grid: Grid) -> float:
    """The margin that `grid` needs on every side to hold the object; 0 if it holds it already.

    The edges of each view's shadow are tangents to the object, and a grid holds the object if it
    reaches past them all. The margin never takes the grid's corners past the source.
    """
    every = slice(None, None, max(1, geometry.views // _ENOUGH_VIEWS))
    if likelihood.weights[every].any():
        geometry = replace(geometry, angles_rad=geometry.angles_rad[every])
        likelihood = Gaussian(likelihood.data[every], likelihood.weights[every])
    geometry, sinogram = without_gaps(geometry, likelihood)
    sinogram = sinogram if sinogram.sum() >= 0 else -sinogram  # As in phase contrast.
    shadow = shaded(sinogram)
    seen = shadow.any(axis=1)
    if not seen.any():
        return 0.0
    edges = np.stack([shadow.argmax(axis=1), geometry.bins - 1 - shadow[:, ::-1].argmax(axis=1)], 1)
    beyond = truncation(geometry, sinogram)[1] * shadow[:, [0, -1]] * [-1, 1]

    def margins_mm(trust: float) -> Array:
        return _margins_mm(geometry, edges + trust * beyond, grid)[seen]

    # An extrapolation is a guess: doubt it when deciding to pad, and be generous once decided.
    if np.quantile(margins_mm(0.3), 0.99) <= geometry.pitch_at_origin_mm:
        return 0.0
    margins = margins_mm(1.25)
    confirmed = np.minimum(margins, np.roll(margins, 1, axis=0))  # By the next view: not a speck.
    wanted_mm = max(0.0, float(confirmed.max()) + 3 * geometry.pitch_at_origin_mm)
    if not geometry.is_fan:
        return wanted_mm
    return max(0.0, min(wanted_mm, (0.95 * geometry.source_origin_mm - grid.reach_mm) / 2**0.5))


def shaded(sinogram: Array) -> Array:
    """The rays that cross the object: runs of three above the air, so no noise or lone stripe."""
    peak = np.quantile(sinogram.max(axis=1), 0.5)
    ends = sinogram[:, [0, -1]]
    air = np.clip(np.quantile(ends, 0.25), 0, 0.1 * abs(peak))
    noise = np.median(np.abs(np.diff(ends, axis=0))) if len(ends) > 1 else 0.0
    above = sinogram > air + max(0.015 * peak, min(3 * noise, 0.2 * peak))
    runs = above[:, :-2] & above[:, 1:-1] & above[:, 2:]
    shadow = np.zeros_like(above)
    for shift in range(3):
        shadow[:, shift : shift + runs.shape[1]] |= runs
    return shadow


def _margins_mm(geometry: Geometry, edges: Array, grid: Grid) -> Array:
    """The margin at which `grid` would touch each ray of `edges` (views x 2, in bins)."""
    normal = geometry.angles_rad[:, None] - geometry.fan_angle_rad(edges)
    cos, sin = np.cos(normal), np.sin(normal)
    _, y, x = grid.center_mm
    outward_mm = (geometry.offset_mm(edges) - x * cos - y * sin) * [-1, 1]
    held_mm = (np.abs(cos) * grid.width_mm + np.abs(sin) * grid.height_mm) / 2
    return (outward_mm - held_mm) / (np.abs(cos) + np.abs(sin))
