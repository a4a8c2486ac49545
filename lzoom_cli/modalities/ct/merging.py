"""Means of blocks of views, rows and bins: no more rays than a grid's pixels can tell apart."""

from dataclasses import dataclass, replace
from itertools import product
from math import ceil, floor, pi, prod
from typing import Any

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct import ray_loops
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.grid import Grid, Shape
from lzoom_cli.model.measurements import Likelihood, Measured, Measurements
from lzoom_cli.model.rays import Rays, view_blocks
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_MOST_SMEAR = 1.6
"""In pixels: how far merged views may smear the rim of the field."""
_MOST_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class Reduced:
    """The means of blocks of another's rays, from a corner on. They are made when asked for."""

    source: Measured
    corner: Shape
    factors: Shape
    shape: Shape

    def take(self, rays: Rays) -> Gaussian:
        if self.factors == (1, 1, 1):
            return self._read(rays)
        data, weights = np.empty(rays.shape, np.float32), np.empty(rays.shape, np.float32)

        def fill(block: tuple[tuple[int, int], tuple[int, int]]) -> None:
            cut = views, rows = slice(*block[0]), slice(*block[1])
            some = rays.subset(views)
            fine = self._read(
                replace(some, first_row=some.first_row + rows.start, height=rows.stop - rows.start)
            )
            means, merged_weights = np.empty((2, *data[cut].shape), np.float32)
            single = (np.ascontiguousarray(each, np.float32) for each in (fine.data, fine.weights))
            ray_loops.merge(*single, means, merged_weights)
            data[cut], weights[cut] = means, merged_weights

        runs = view_blocks(rays, self.factors)
        values = runs[0][1] * rays.height * rays.width * prod(self.factors)
        parallel_map(fill, product(runs, spans(rays.height, ceil(values / _MOST_VALUES))))
        return Gaussian(data, weights)

    def _read(self, rays: Rays) -> Any:
        (view, row, first), (views, rows, bins) = self.corner, self.factors
        indices = view + (rays.views[:, None] * views + np.arange(views)).ravel()
        first_row, first = row + rays.first_row * rows, first + rays.first * bins
        window = np.repeat(first, views), rays.width * bins, np.repeat(first_row, views)
        return self.source.take(Rays(indices, *window, rays.height * rows))

    def read(self, rays: Rays) -> Array:
        return self.take(rays).data

    def loaded(self) -> Measurements:
        whole = self.take(Rays.all(self.shape))
        return Measurements(whole.data, (whole.weights,), Gaussian, "float32")

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent the rays, as it may not see their file."""
        own = self.loaded()
        return Measurements, (own.values, own.noise, Gaussian, "float32")


def views_to_merge(fan: Geometry, pixel_mm: float) -> float:
    step_rad = np.abs(np.diff(fan.angles_rad, append=fan.angles_rad[-1])).max() or pi
    return float(_MOST_SMEAR * pixel_mm / (step_rad * fan.field_radius_mm))


def merged(geometry: Geometry, rays: Likelihood, grid: Grid) -> tuple[Geometry, Measurements]:
    """A slice's scan for this grid. A few views and bins at the ends are left out."""
    pixel_mm = min(grid.spacing_mm[1:])
    ratios = (
        views_to_merge(geometry, pixel_mm),
        pixel_mm / geometry.pitch_at_origin_mm,
    )
    views, bins = (
        max(1, min(floor(ratio + 0.1), count // 16))
        for ratio, count in zip(ratios, geometry.shape[::2], strict=True)
    )
    first = geometry.bins % bins // 2
    shape = geometry.views // views, 1, geometry.bins // bins
    coarse = replace(
        geometry,
        angles_rad=geometry.angles_rad[: shape[0] * views].reshape(-1, views).mean(axis=1),
        bins=shape[2],
        pitch_mm=geometry.pitch_mm * bins,
        center_bin=(geometry.center_bin - first + 0.5) / bins - 0.5,
    )
    means = Reduced(rays, (0, 0, first), (views, 1, bins), shape).take(Rays.all(shape))
    return coarse, Measurements.of(means)
