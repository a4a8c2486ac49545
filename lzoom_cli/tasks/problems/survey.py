"""The smallest region whose mean is known to a given precision, at each point of a site.

A `Survey` is set up once, then solves fixed chunks of points. A chunk's findings depend on neither
the other chunks, their order nor the number of threads.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, isinf, isqrt, prod

import numpy as np

from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.resolution.method import CONFIDENCE, GAP_PIXELS, MOST_STEPS, Method
from lzoom_cli.resolution.plausible import plausible_set
from lzoom_cli.resolution.posterior import posterior
from lzoom_cli.resolution.result import Point, PointKernel, ResolutionMap
from lzoom_cli.resolution.search import LANES, Finding, Goal, Kernel, find_kernels
from lzoom_cli.settings.resolution import Question
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.machine import usable_memory_bytes
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import thread_count


@dataclass(frozen=True)
class Resolution:
    method: Method = Method.NNTV
    confidence: float = CONFIDENCE
    stride: int = 1
    points: Sequence[tuple[float, float]] = ()
    """X and Y in the pixels that the box counts. If there are any, only they are solved."""
    gap_pixels: float = GAP_PIXELS
    most_steps: int = MOST_STEPS

    @classmethod
    def of(cls, asked: Question, acquisition: Acquisition) -> "Resolution":
        method = asked.method or (Method.TV if acquisition.is_complex else Method.NNTV)
        if method.nonnegative and acquisition.is_complex:
            free = Method.LMS if method == Method.NNLS else method.prior
            raise InputError(
                f"--method {method} holds the image at or above zero, but an image from "
                f"{acquisition.modality.upper()} is complex and has no sign; use --method {free}."
            )
        effort = asked.tolerance, asked.iterations
        return cls(method, asked.density_ratio, asked.stride, asked.point, *effort)

    def plane(self, region: Plane) -> Plane:
        """Where the map of a region lies: a pixel centred on each point that it samples."""
        grid = region.grid
        rows, columns = (self.samples(count) for count in grid.shape[1:])
        centre = float(grid.x_mm[columns].mean()), float(grid.y_mm[rows].mean())
        spacing_mm = grid.spacing_mm[1] * self.stride, grid.spacing_mm[2] * self.stride
        return Plane(Grid.flat((len(rows), len(columns)), spacing_mm, centre), region.placement)

    def samples(self, count: int) -> Array:
        return np.arange((count - 1) % self.stride // 2, count, self.stride)

    def chunks(self, shape: Shape) -> int:
        """The pieces into which the points of a region of this shape are cut."""
        points = len(self.points) or prod(len(self.samples(count)) for count in shape)
        return ceil(points / min(max(points // 8, LANES), 256))

    def places(self, box: Box, factor: int) -> list[tuple[int, int]]:
        """The row and column of each point, in the box at this factor."""
        places = []
        for x, y in self.points:
            row, column = floor((y - box.y + 0.5) * factor), floor((x - box.x + 0.5) * factor)
            if not (0 <= row < box.height * factor and 0 <= column < box.width * factor):
                raise InputError(
                    f"--point {x:g},{y:g} lies outside the region mapped; X runs from {box.x} to "
                    f"{box.x + box.width - 1} and Y from {box.y} to {box.y + box.height - 1}."
                )
            places.append((row, column))
        return places


def memory_bytes(pixels: int, acquisition: Acquisition) -> int:
    """About the peak: three dense matrices (four if complex), and each thread's points."""
    unknowns, matrices = (2 * pixels, 4) if acquisition.is_complex else (pixels, 3)
    return 8 * unknowns * (matrices * unknowns + 220 * LANES * thread_count())


def check_memory(shape: Shape, acquisition: Acquisition, remedy: str) -> None:
    needed, usable_bytes = memory_bytes(prod(shape), acquisition), usable_memory_bytes()
    if needed > usable_bytes:
        side = isqrt(prod(shape))
        while side > 1 and memory_bytes(side**2, acquisition) > usable_bytes:
            side -= 1
        raise InputError(
            f"a resolution map of a problem of {shape[2]} x {shape[1]} pixels needs "
            f"{needed / 1e9:,.1f} GB, and this machine holds about {side} x {side}; {remedy}"
        )


class Survey:
    """The plausible images of one site, ready for its points. `precision` is in image units."""

    def __init__(
        self,
        site: Site,
        settings: Resolution,
        lam: float,
        precision: float,
        progress: Progress = silent,
    ) -> None:
        self._site, self._settings, self._lam, self._precision = site, settings, lam, precision
        self._goal = Goal(
            precision / site.part.units.slope,
            bool(settings.points),
            settings.gap_pixels,
            settings.most_steps,
        )
        fit, self._grid = site.problem.fit, site.problem.fit.grid
        every = np.arange(prod(self._grid.shape)).reshape(self._grid.shape)
        self._every = site.alignment.undo(every)[0]
        self._region = site.alignment.undo(every[site.inside.slices])[0]
        """Each pixel's index in the problem, on the region's own axes."""
        self._places = settings.places(site.box, site.factor)
        if self._places:
            self._pixels = np.array([self._region[place] for place in self._places])
        else:
            self._pixels = self._region[np.ix_(*map(settings.samples, self._region.shape))].ravel()
        self.chunks = settings.chunks(site.plane.grid.shape)

        model = posterior(fit.operator, fit.likelihood, fit.grid, settings.method, lam, progress)
        self.plausible = plausible_set(model, settings.confidence, progress)
        self._caveats = site.caveats(self.plausible.image.reshape(fit.grid.shape))

    def solve(self, chunk: int) -> list[Finding]:
        """Every `chunks`-th point, so that all chunks cost about the same."""
        pixels = self._pixels[chunk :: self.chunks]
        if self.chunks > 1 and self._out_of_reach:
            return [Finding(None, np.inf)] * len(pixels)
        return find_kernels(self.plausible, self._grid, pixels, self._goal)

    @cached_property
    def _out_of_reach(self) -> bool:
        """Every point chooses among the same kernels, so one point speaks for all."""
        anyone = replace(self._goal, tight=False, gap_pixels=sum(self._grid.shape[1:]))
        (found,) = find_kernels(self.plausible, self._grid, self._pixels[:1], anyone)
        return isinf(found.least_spread_mm)

    def assemble(self, chunks: Sequence[Sequence[Finding]]) -> ResolutionMap[Image]:
        site, settings = self._site, self._settings
        found = [chunks[i % self.chunks][i // self.chunks] for i in range(len(self._pixels))]
        plane = settings.plane(site.plane)
        spread = np.full(plane.grid.shape[1:], np.nan)
        where = tuple(np.transpose(self._places)) or np.unravel_index(
            range(len(found)), spread.shape
        )
        spread[where] = [finding.spread_mm for finding in found]
        mode = site.part.image(self.plausible.mode[self._region], site.plane.grid)
        points = [
            Point(asked, column, row, self._placed(finding.kernel))
            for asked, (row, column), finding in zip(
                settings.points, self._places, found, strict=False
            )
        ]
        gap_mm = max((each.gap_mm for each in found if each.kernel), default=0.0)
        undecided = sum(isinf(finding.gap_mm) for finding in found)
        return ResolutionMap(
            spread=Image(spread, plane, "mm", mode.modality, site.study),
            anatomy=replace(mode, plane=site.plane, study=site.study),
            points=points,
            method=settings.method,
            lam=self._lam,
            confidence=settings.confidence,
            precision=self._precision,
            solved=len(found),
            unreachable=sum(isinf(finding.least_spread_mm) for finding in found),
            undecided=undecided,
            largest_gap_mm=gap_mm,
            steps=max(finding.steps for finding in found),
            caveats=self._caveats,
            converged=bool(gap_mm / self._grid.pixel_mm <= settings.gap_pixels and not undecided),
        )

    def _placed(self, kernel: Kernel | None) -> PointKernel | None:
        """On the region's own axes, and in the image's units."""
        if kernel is None:
            return None
        weights = np.zeros(self._every.size)
        weights[kernel.support] = kernel.weights
        weights = weights[self._every]
        (top, left), (bottom, right) = np.sort(np.argwhere(weights), axis=0)[[0, -1]].tolist()
        box = Box.of(left, top, right + 1 - left, bottom + 1 - top)
        row, column = np.argwhere(self._every == self._region[0, 0])[0].tolist()
        mean = self.plausible.mode[kernel.support] @ kernel.weights
        value, low, high = self._site.part.units.to_image(
            np.array([mean, *kernel.interval])
        ).tolist()
        placed = box.moved((0, -row, -column))
        return PointKernel(weights[box.slices[1:]], placed, kernel.spread_mm, value, (low, high))
