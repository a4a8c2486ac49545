"""A stack of 2D scans as one acquisition, whose rows are the slices."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.model.acquisition import Acquisition, Direct
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import Likelihood, Measured
from lzoom_cli.model.operator import Linear, Operator, composed
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import bicubic_on, coverage
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Stacked(Acquisition):
    """Slice k lies at `z = -k spacing_mm`. All have the same views and bins."""

    slices: Sequence[Acquisition]
    spacing_mm: float

    modality = property(lambda self: self.slices[0].modality)
    facts = property(lambda self: self.slices[0].facts)
    sampling_mm = property(lambda self: self.slices[0].sampling_mm)
    views = property(lambda self: self.slices[0].views)

    def grid(self, face: Grid) -> Grid:
        """A slice's grid, on every slice."""
        count, dz = len(self.slices), self.spacing_mm
        return Grid(
            (count, *face.shape[1:]),
            (dz, *face.spacing_mm[1:]),
            ((1 - count) * dz / 2, *face.center_mm[1:]),
        )

    def footprint(self, grid: Grid) -> Rays:
        slab, flat = self.grid(grid).box_around(grid), self.slices[0].footprint(_face(grid))
        return replace(flat, first_row=np.array([slab.z]), height=slab.depth)

    def crossed(self, grid: Grid, region: Grid) -> Box:
        return grid.box_around(self.grid(grid).slab(_rows(self.footprint(region))))

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        rays = rays or self.footprint(grid)
        flat, own = (
            replace(rays, first_row=np.zeros(1, np.int64), height=1),
            self.grid(grid).slab(_rows(rays)),
        )
        each = [self.slices[k].operator(_face(grid), flat) for k in _rows(rays)]

        def forward(x: Array) -> Array:
            views = parallel_map(lambda k: each[k].forward(x[k, None]), range(len(each)))
            return np.concatenate(views, axis=1, dtype=_like(views[0], x))

        def adjoint(y: Array) -> Array:
            images = parallel_map(lambda k: each[k].adjoint(y[:, k, None]), range(len(each)))
            return np.concatenate(images, dtype=_like(images[0], y))

        stacked = Linear(own.shape, rays.shape, forward, adjoint)
        if own.shape == grid.shape and np.allclose(own.z_mm, grid.z_mm):
            return stacked
        line = replace(grid, shape=(grid.shape[0], 1, 1))
        shares = np.array(
            [coverage(line, own.slab(range(k, k + 1)))[:, 0, 0] for k in range(len(each))]
        )
        shares = (shares * grid.spacing_mm[0] / self.spacing_mm).astype(np.float32)
        return composed(
            stacked,
            grid.shape,
            partial(np.tensordot, shares, axes=1),
            partial(np.tensordot, shares.T, axes=1),
        )

    def support(self, measured: Measured, grid: Grid) -> Grid:
        return grid

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        whole, face = self.grid(grid), _face(grid)
        rows = whole.box_around(grid)
        images = [
            self.slices[k].direct(_Row(measured, k), face, asked)
            for k in range(rows.z, rows.z + rows.depth)
        ]
        return bicubic_on(np.concatenate(images), whole.crop(rows), grid)

    def phase_rad(self, x: Array, grid: Grid) -> Array:
        own = _rows(self.footprint(grid))
        rows = zip(np.repeat(own, len(x) // len(own)), x, strict=True)
        return np.concatenate(
            [self.slices[k].phase_rad(each[None], _face(grid)) for k, each in rows]
        )


def stacked(likelihoods: Sequence[Any]) -> Likelihood:
    """Of slices, as rows. Line integrals are kept in single precision, as a cone beam's are."""
    first = likelihoods[0]
    dtype = np.float32 if isinstance(first, Gaussian) and not np.iscomplexobj(first.data) else None
    names = (each.name for each in fields(first))
    return type(first)(
        *(
            np.concatenate([getattr(each, name) for each in likelihoods], axis=1, dtype=dtype)
            for name in names
        )
    )


def _face(grid: Grid) -> Grid:
    return Grid.flat(*grid.flat_parts)


@dataclass(frozen=True)
class _Row:
    """One slice's measurements, among a stack's."""

    stack: Measured
    index: int

    def take(self, rays: Rays) -> Likelihood:
        return self.stack.take(replace(rays, first_row=np.array([self.index])))


def _rows(rays: Rays) -> range:
    return range(rays.first_row[0], rays.first_row[0] + rays.height)


def _like(result: Array, given: Array) -> np.dtype[Any]:
    return (
        given.dtype if given.dtype == np.float32 and not np.iscomplexobj(result) else result.dtype
    )
