"""The most compact kernel at each point, between a lower and an upper bound on its spread.

Two images of S cut off every kernel that they tell apart by more than the precision, which bounds
the spread from below. A kernel whose interval is proved narrow enough bounds it from above.
"""

from dataclasses import dataclass
from math import inf, isinf, nan, sqrt

import numpy as np

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.resolution import dense
from lzoom_cli.core.resolution.plausible import PlausibleSet
from lzoom_cli.core.resolution.simplex import KernelProgram, least_moment
from lzoom_cli.core.resolution.splitting import Extreme

GAP_PIXELS = 0.015
"""A search ends once its bounds on the spread are this close."""
_INTERVAL_DOUBT = 0.005
_STEPS_A_ROUND = 5
# Each time a search has spent this many rounds times unknowns, it settles for twice the gap.
_PATIENCE = 500_000
_MAX_ROUNDS = 5000


@dataclass(frozen=True, eq=False)
class Kernel:
    """A weighted mean c.x that the posterior pins down to the precision."""

    support: Array
    """Flat indices of the pixels with a weight."""
    weights: Array
    spread_mm: float
    interval: tuple[float, float]
    """Holds c.x for every plausible image."""


@dataclass(frozen=True, eq=False)
class Finding:
    kernel: Kernel | None
    """The most compact one found."""
    least_spread_mm: float
    """No kernel more compact than this reaches the precision; infinite if none at all does."""

    @property
    def spread_mm(self) -> float:
        return self.kernel.spread_mm if self.kernel else nan

    @property
    def gap_mm(self) -> float:
        if self.kernel:
            return max(self.kernel.spread_mm - self.least_spread_mm, 0.0)
        return 0.0 if isinf(self.least_spread_mm) else inf


class _Search:
    """One point's state. Lengths are in pixels, and a moment is a squared spread."""

    def __init__(self, plausible: PlausibleSet, grid: Grid, pixel: int, precision: float) -> None:
        self.plausible, self.precision, self.pixel_mm = plausible, precision, grid.pixel_mm
        row, column = divmod(pixel, grid.shape[1])
        squares = (grid.y_mm[:, None] - grid.y_mm[row]) ** 2 + (grid.x_mm - grid.x_mm[column]) ** 2
        self.program = KernelProgram(plausible.compliance, squares.ravel() / grid.pixel_mm**2)
        self.ends: list[Extreme] = []
        self.budget = 0.0
        """The moment that the kernel is allowed at present."""
        self.leeway = 1.0
        self.finding = Finding(None, 0.0)
        self.doubt = 0.0
        """The share of the kernel's interval that no two known images of S are seen to span."""

    def settled(self, tight: bool) -> bool:
        close = self.finding.gap_mm <= self.leeway * GAP_PIXELS * self.pixel_mm
        return close and not (tight and self.doubt > self.leeway * _INTERVAL_DOUBT)

    def least_moment(self, difference: Array) -> float:
        moments = self.program.moments
        return least_moment(moments, difference[: len(moments)], self.precision)

    def record(self, difference: Array, up: float, down: float) -> None:
        """Take in the difference of two images of S, and how far the present c.x can move."""
        program, kernel = self.program, self.finding.kernel
        spread_mm = sqrt(program.moment) * self.pixel_mm
        least_mm = sqrt(self.least_moment(difference)) * self.pixel_mm
        least_mm = max(least_mm, self.finding.least_spread_mm)
        good_mm = max(kernel.spread_mm if kernel else inf, least_mm + GAP_PIXELS * self.pixel_mm)
        value = program.mean(self.plausible.mode)
        if self.plausible.nonnegative:
            down = min(down, value)
        if up + down <= self.precision and spread_mm <= good_mm:
            kernel = Kernel(program.support, program.weights, spread_mm, (value - down, value + up))
            self.doubt = 1 - program.mean(difference) / (up + down)
        self.finding = Finding(kernel, least_mm)

    def try_single_pixel(self) -> None:
        """The envelope alone settles most pixels that a prior holds firmly."""
        pixel = self.program.center
        reach = self.plausible.radius * sqrt(self.plausible.envelope[pixel, pixel])
        self.record(np.zeros(self.plausible.pixels), reach, reach)

    def start(self) -> None:
        """Solve the problem for the compliance's ellipsoid, which is S itself if F is quadratic.

        Each cut is a Newton step from below on the width as a function of the budget.
        """
        program, level = self.program, np.zeros(self.plausible.pixels)
        for _ in range(100):
            program.solve(level, self.budget)
            force = sqrt(2 * self.plausible.slack / program.mean(program.response))
            extreme = force * program.response
            reach, least = program.mean(extreme), self.least_moment(2 * extreme)
            if 2 * reach <= self.precision or isinf(least):
                break
            self.budget = least * (1 + 1e-5) + 1e-9
        if self.plausible.is_ellipsoid:
            self.record(2 * extreme, reach, reach)
        else:
            self.ends = [Extreme(self.plausible, force), Extreme(self.plausible, -force)]

    def step(self, upper_rest: Array, lower_rest: Array) -> None:
        """Choose the kernel that the two ends' next step moves least, then take that step."""
        upper, lower = self.ends
        linear = (upper_rest - lower_rest)[: self.plausible.pixels] / (upper.force - lower.force)
        self.program.solve(linear, self.budget)
        upper.step(upper_rest, self.program)
        lower.step(lower_rest, self.program)

    def move_budget(self, pace: float) -> None:
        """Aim a little wider than the two ends suggest, so that the proof can succeed."""
        difference = self.ends[0].departure - self.ends[1].departure
        spread, wanted = sqrt(self.budget), sqrt(self.least_moment(difference))
        if wanted == 0 and difference[self.program.center] < 0.98 * self.precision:
            spread = 0.0 if spread < 0.15 else 0.7 * spread - 0.1
        else:
            wanted += 0.6 * self.leeway * GAP_PIXELS
            spread += pace * (min(max(wanted, 0.7 * spread - 0.1), 1.3 * spread + 0.3) - spread)
        self.budget = min(spread**2, self.program.moments.max())


def find_kernels(
    plausible: PlausibleSet, grid: Grid, pixels: Array, precision: float, tight: bool = False
) -> list[Finding]:
    """For each flat pixel index, the most compact c whose `c.x` spans at most `precision` on S.

    An interval always holds. With `tight` it is also within 0.5% of the narrowest that does.
    The points share their dense products, so a few dozen at a time are much cheaper than one.
    """
    searches = [_Search(plausible, grid, pixel, precision) for pixel in pixels]
    with dense.serial_blas():
        for search in searches:
            search.try_single_pixel()
            if not search.settled(tight):
                search.start()
        active = [search for search in searches if search.ends]
        for count in range(1, _MAX_ROUNDS):
            if not active:
                break
            _round(plausible, active, count)
            active = [search for search in active if not search.settled(tight)]
    return [search.finding for search in searches]


def _round(plausible: PlausibleSet, searches: list[_Search], count: int) -> None:
    ends = [end for search in searches for end in search.ends]
    for _ in range(_STEPS_A_ROUND):
        rests = np.array([end.load for end in ends])
        if rests.any():
            rests = rests @ plausible.compliance
        for search, upper, lower in zip(searches, rests[::2], rests[1::2], strict=True):
            search.step(upper, lower)
    # A proof costs a few steps, so they thin out as a search goes on.
    if count < 4 or count % (2 if count < 40 else 4) == 0:
        images = plausible.inside(np.array([end.departure for end in ends]))
        reaches = plausible.reach([end.split for end in ends]).reshape(-1, 2)
        for search, difference, (up, down) in zip(
            searches, images[::2] - images[1::2], reaches, strict=True
        ):
            search.record(difference, float(up), float(down))
    for search in searches:
        search.leeway = 2.0 ** (count * len(plausible.mode) // _PATIENCE)
        if count < 20 or count.bit_count() == 1:
            search.ends[0].rebalance(search.ends[1])
            search.ends[1].rebalance(search.ends[0])
        search.move_budget(pace=min(1.0, 20 / count))
