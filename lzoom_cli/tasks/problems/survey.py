"""The smallest region whose mean is known to a given precision, at each point of a site.

A `Survey` is set up once, then solves fixed chunks of points. A chunk's findings depend on neither
the other chunks, their order nor the number of threads.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product
from math import ceil, floor, isinf, isqrt, log, prod

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.resolution.method import CONFIDENCE, GAP_PIXELS, MOST_STEPS, Method
from lzoom_cli.resolution.plausible import PlausibleSet, plausible_set
from lzoom_cli.resolution.posterior import posterior
from lzoom_cli.resolution.result import Point, PointKernel, ResolutionMap
from lzoom_cli.resolution.search import LANES, Finding, Goal, Kernel, find_kernels, out_of_reach
from lzoom_cli.settings.resolution import Question
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.tasks.problems.tiles import Tiles
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.machine import usable_memory_bytes
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import thread_count

TILE, _MOST_PIXELS_WHOLE = 24, 72**2
_MOST_PULL = 0.6
"""In standard deviations. A 95% interval that is shifted by this much holds 91% of the time."""
_SMOOTHING = (
    "TV's intervals leave out its smoothing, so where there is detail they hold the truth less "
    "often than stated: about three times in four at 95%. `lzoom assess` measures that smoothing."
)


@dataclass(frozen=True)
class Resolution:
    method: Method = Method.NNTV
    confidence: float = CONFIDENCE
    stride: int = 1
    points: Sequence[tuple[float, float]] = ()
    """X and Y in the pixels that the box counts. If there are any, only they are solved."""
    gap_pixels: float = GAP_PIXELS
    most_steps: int = MOST_STEPS
    tile: int = 0
    """The side of the tiles in which the region is mapped; 0 if it is solved whole."""

    @classmethod
    def of(cls, asked: Question, acquisition: Acquisition, is_large: bool) -> "Resolution":
        method = asked.method or (Method.TV if acquisition.modality.is_complex else Method.NNTV)
        if method.nonnegative and acquisition.modality.is_complex:
            free = Method.LMS if method == Method.NNLS else method.prior
            raise InputError(
                f"--method {method} holds the image at or above zero, but an image from "
                f"{acquisition.modality} is complex and has no sign; use --method {free}."
            )
        effort = asked.tolerance, asked.iterations
        tile = TILE * is_large if asked.tile is None else asked.tile
        return cls(method, asked.density_ratio, asked.stride, asked.point, *effort, tile)

    def plane(self, region: Plane) -> Plane:
        """Where the map of a region lies: a pixel centred on each point that it samples."""
        grid = region.grid
        rows, columns = (self.samples(count) for count in grid.shape[1:])
        centre = float(grid.x_mm[columns].mean()), float(grid.y_mm[rows].mean())
        spacing_mm = grid.spacing_mm[1] * self.stride, grid.spacing_mm[2] * self.stride
        return Plane(Grid.flat((len(rows), len(columns)), spacing_mm, centre), region.placement)

    def samples(self, count: int) -> Array:
        return np.arange((count - 1) % self.stride // 2, count, self.stride)

    def pixels(self, box: Box, factor: int) -> Array:
        """Points x (row, column): those that were asked for, or else the map's."""
        sides = box.height * factor, box.width * factor
        return np.array(self.places(box, factor) or [*product(*map(self.samples, sides))])

    def chunks(self, box: Box, factor: int) -> list[Array]:
        """The points of each piece of work: a tile's, or every so many, which cost about alike."""
        pixels = self.pixels(box, factor)
        if self.tile:
            _, tiles = np.unique(pixels // self.tile, axis=0, return_inverse=True)
            return [np.flatnonzero(tiles == tile) for tile in range(tiles.max() + 1)]
        count = ceil(len(pixels) / min(max(len(pixels) // 8, LANES), 256))
        return [np.arange(first, len(pixels), count) for first in range(count)]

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


def is_large(shape: Shape) -> bool:
    """Whether a zoom's problem is mapped in tiles, unless the user says otherwise."""
    return prod(shape) > _MOST_PIXELS_WHOLE


def memory_bytes(pixels: int, acquisition: Acquisition) -> int:
    """About the peak: three dense matrices (four if complex), and each thread's points."""
    unknowns, matrices = (2 * pixels, 4) if acquisition.modality.is_complex else (pixels, 3)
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
        slope, effort = site.part.units.slope, (settings.gap_pixels, settings.most_steps)
        self._goal = Goal(precision / slope, bool(settings.points), *effort)
        fit, self._grid = site.problem.fit, site.problem.fit.grid
        every = np.arange(prod(self._grid.shape)).reshape(self._grid.shape)
        self._every = site.alignment.undo(every)[0]
        self._region = site.alignment.undo(every[site.inside.slices])[0]
        """Each pixel's index in the problem, on the region's own axes."""
        self._places = settings.places(site.box, site.factor)
        self._pixels = self._region[*settings.pixels(site.box, site.factor).T]
        self.chunks = settings.chunks(site.box, site.factor)

        def plausible(fit: Fit, force: Array | float, progress: Progress = silent) -> PlausibleSet:
            model = posterior(
                fit.operator, fit.likelihood, fit.grid, settings.method, lam, progress, force
            )
            return plausible_set(model, settings.confidence, progress)

        self._tiles = None
        if settings.tile:
            image = site.problem_of(settings.method).solve(lam, progress).x
            self._tiles = Tiles(fit, image, plausible)
            self._mode = np.abs(image).ravel() if np.iscomplexobj(image) else image.ravel()
        else:
            self.plausible = plausible(fit, 0.0, progress)
            image, self._mode = self.plausible.image.reshape(fit.grid.shape), self.plausible.mode
        self._caveats = site.caveats(image)

    def solve(self, chunk: int) -> list[Finding]:
        pixels = self._pixels[self.chunks[chunk]]
        if self._tiles:
            return self._tiles.find_kernels(pixels, self._goal)
        if len(self.chunks) > 1 and self._out_of_reach:
            return [Finding(None, np.inf)] * len(pixels)
        return find_kernels(self.plausible, self._grid, pixels, self._goal)

    @cached_property
    def _out_of_reach(self) -> bool:
        return out_of_reach(self.plausible, self._grid, self._goal)

    def assemble(self, chunks: Sequence[Sequence[Finding]]) -> ResolutionMap[Image]:
        site, settings = self._site, self._settings
        every = [*chain(*chunks)]
        found = [every[index] for index in np.argsort(np.concatenate(self.chunks))]
        plane = settings.plane(site.plane)
        spread = np.full(plane.grid.shape[1:], np.nan)
        where = tuple(np.transpose(self._places)) or np.unravel_index(
            range(len(found)), spread.shape
        )
        spread[where] = [finding.spread_mm for finding in found]
        mode = site.part.image(self._mode[self._region], site.plane.grid)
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
            caveats=self._caveats + (self._tiles.caveats(found) if self._tiles else []),
            doubt=self._doubt([each.kernel for each in found if each.kernel]),
            converged=bool(gap_mm / self._grid.pixel_mm <= settings.gap_pixels and not undecided),
        )

    def _doubt(self, kernels: Sequence[Kernel]) -> str:
        """Why the intervals hold the truth less often than their coverage says, if they do."""
        if self._settings.method.prior == "tv":
            return _SMOOTHING
        if not kernels:
            return ""
        quantile = (-2 * log(self._settings.confidence)) ** 0.5
        deviation = np.median([np.ptp(kernel.interval) for kernel in kernels]) / (2 * quantile)
        shift, with_noise = (
            rms(np.array([pull[kernel.support] @ kernel.weights for kernel in kernels]))
            for pull in self._site.pull(self._settings.method, self._lam, self._mode)
        )
        if self._settings.method.prior == "l1":  # Its kernels seek out the pixels that it zeroes.
            shift = max(shift, float(with_noise - deviation))
        if shift <= _MOST_PULL * deviation:
            return ""
        units = self._site.part.units
        size = f"{float(f'{shift * units.slope:.2g}'):g} {units.name}".rstrip()
        return (
            f"The prior shifts these means by about {size}, so the intervals hold the truth less "
            "often than stated; try a smaller --strength."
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
        value, low, high = self._site.part.units.to_image(
            np.array([kernel.value, *kernel.interval])
        ).tolist()
        placed = box.moved((0, -row, -column))
        return PointKernel(weights[box.slices[1:]], placed, kernel.spread_mm, value, (low, high))
