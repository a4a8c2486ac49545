"""Neighbouring slices of a 2D scan, solved together under the 3D prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.surroundings import BackgroundSensitivity
from lzoom_cli.modalities.stacked import Stacked, stacked
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.tasks.problems.problem_inputs import ProblemInputs
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.threads import parallel_map


class Coupled(Solvable):
    """Takes each slice's problem as it is set up alone.

    `core` counts the slices that are kept. The others are there so that slabs meet without a seam.
    Each is solved as `factor_z` thinner ones, whose mean it measures.
    """

    def __init__(
        self, slices: Sequence[Solvable], core: range, plane: Plane, factor_z: int
    ) -> None:
        self._slices, self._plane, self._factor_z = slices, plane, factor_z
        self._core = range(core.start * factor_z, core.stop * factor_z)
        first, spacing_mm = slices[0].part, plane.grid.spacing_mm[0] * factor_z
        acquisition = Stacked([each.part.acquisition for each in slices], spacing_mm)
        self._acquisition, self.alignment = acquisition, slices[0].alignment
        if any(
            each.alignment != self.alignment or each.part.units != first.units for each in slices
        ):
            raise InputError(
                "--couple-slices needs slices of one grid and one scale, but these differ."
            )

    @lazy
    def grid(self) -> Grid:
        """The widest that any slice needs."""
        return self._acquisition.grid(self._face).refine((self._factor_z, 1, 1))

    @lazy
    def _face(self) -> Grid:
        return max((each.grid for each in self._slices), key=lambda grid: grid.shape)

    @lazy
    def inside(self) -> Box:
        box = next(each.inside for each in self._slices if each.grid == self._face)
        return Box((self._core.start, *box.start[1:]), (len(self._core), *box.shape[1:]))

    @lazy
    def part(self) -> Part:
        """With all the slices' measurements."""
        likelihood = stacked([each.part.likelihood for each in self._slices])
        return replace(
            self._slices[0].part,
            acquisition=self._acquisition,
            measurements=Measurements.of(likelihood),
        )

    def inputs(self, grid: Grid) -> ProblemInputs:
        each = parallel_map(lambda one: one.inputs(self._face), self._slices)
        if any(one.fit.model for one in each):
            raise InputError("--couple-slices is not for --model resample; drop it.")
        rays = _spanning([one.fit.rays for one in each], self._slices[0].part.measurements.shape[2])
        each = [one.on(rays) for one in each]
        rays = replace(rays, height=len(each))
        operator = self._acquisition.operator(grid, rays)
        fit = Fit(
            self._acquisition,
            grid,
            rays,
            operator,
            stacked([one.fit.likelihood for one in each]),
        )
        start = np.concatenate([one.start for one in each], dtype=fit.likelihood.data.dtype)
        start = start.repeat(self._factor_z, axis=0)
        level = float(np.median([one.level for one in each]))
        sensitivities = [one.sensitivity for one in each if one.sensitivity]

        def follow(by: Array) -> Array:
            return np.concatenate(
                [one.follow(by[:, k, None]) for k, one in enumerate(sensitivities)], axis=1
            )

        sensitivity = (
            BackgroundSensitivity(
                follow, np.concatenate([one.residual for one in sensitivities], axis=1)
            )
            if sensitivities
            else None
        )
        befores = [one.misfit_before for one in each if one.misfit_before is not None]
        before = rms(np.array(befores)) if befores else None
        plain = stacked([one.plain for one in each]) if befores else fit.likelihood
        follows = all(one.follows for one in each)
        outsides = [one.outside for one in each if one.outside is not None]
        outside = np.concatenate(outsides, axis=1) if len(outsides) == len(each) else None
        return ProblemInputs(fit, start, level, plain, before, sensitivity, outside, follows)

    def pose(self, inputs: ProblemInputs) -> Problem:
        return self._slices[0].pose(inputs)

    def image(self, x: Array, grid: Grid) -> Image:
        images = [
            self._slices[k // self._factor_z].image(x[k, None], self._face) for k in self._core
        ]
        pixels = np.array([each.pixels for each in images])
        return replace(images[0], pixels=pixels, plane=self._plane)


def _spanning(windows: Sequence[Rays], bins: int) -> Rays:
    """Slices' windows differ, since each may have its own axis."""
    first = np.min([each.first for each in windows], axis=0)
    width = int((np.max([each.first + each.width for each in windows], axis=0) - first).max())
    return replace(windows[0], first=np.minimum(first, bins - width), width=width)
