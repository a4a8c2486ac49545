"""The most compact kernel at each point, between a lower and an upper bound on its spread.

Two images of S cut off every kernel that they tell apart by more than the precision, which bounds
the spread from below. A kernel whose interval is proved narrow enough bounds it from above.
"""

from dataclasses import dataclass, replace
from math import inf, isinf, nan, sqrt

import numpy as np

from lzoom_cli.model.grid import Grid
from lzoom_cli.resolution.method import GAP_PIXELS, MOST_STEPS
from lzoom_cli.resolution.plausible import PlausibleSet
from lzoom_cli.resolution.simplex import KernelProgram, least_moment
from lzoom_cli.resolution.splitting import Extremes
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.blas import serial_blas
from lzoom_cli.util.progress import pulse

LANES = 32
"""The most points under way at once."""
# Steps between adaptations: fewer while every search is young, as most end then if they are easy.
_SHORT_ROUND, _LONG_ROUND, _YOUNG_ROUNDS = 5, 10, 4
_STUBBORN = 1000
"""The steps after which a search may have to make do with any kernel."""
_INTERVAL_DOUBT = 0.005
_WIDEST_MARGIN = 0.1
"""In pixels. With more, the budget and the forces chase each other round."""
# Each time a search has spent this many steps times unknowns, it settles for twice the gap.
_PATIENCE = 5_000_000


@dataclass(frozen=True)
class Goal:
    precision: float
    """The widest interval allowed, in the units of x."""
    tight: bool = False
    """An interval always holds. A tight one is also within 0.5% of the narrowest that does."""
    gap_pixels: float = GAP_PIXELS
    """A search ends once its bounds on the spread are this close."""
    most_steps: int = MOST_STEPS


@dataclass(frozen=True, eq=False)
class Kernel:
    """A weighted mean c.x that the posterior pins down to the precision."""

    support: Array
    """Flat indices of the pixels with a weight."""
    weights: Array
    spread_mm: float
    value: float
    """c.x at the mode."""
    interval: tuple[float, float]
    """Holds c.x for every plausible image."""


@dataclass(frozen=True, eq=False)
class Finding:
    kernel: Kernel | None
    """The most compact one found."""
    least_spread_mm: float
    """No kernel more compact than this reaches the precision; infinite if none at all does."""
    steps: int = 0
    is_cramped: bool = False
    """Whether a tile was too small for it."""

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

    ends: Extremes

    def __init__(self, plausible: PlausibleSet, grid: Grid, pixel: int, goal: Goal) -> None:
        self.plausible, self.goal, self.pixel_mm = plausible, goal, grid.pixel_mm
        row, column = divmod(pixel, grid.shape[2])
        squares = (grid.y_mm[:, None] - grid.y_mm[row]) ** 2 + (grid.x_mm - grid.x_mm[column]) ** 2
        self.program = KernelProgram(plausible.gram, squares.ravel() / grid.pixel_mm**2)
        self.budget = 0.0
        """The moment that the kernel is allowed at present."""
        self.steps = self.rounds = 0
        self.next_proof = 0.0
        """The step after which to try a proof, which costs as much as several steps."""
        self.finding = Finding(None, 0.0)
        self.doubt = 0.0
        """The share of the kernel's interval that no two known images of S are seen to span."""

    @property
    def leeway(self) -> float:
        return 2.0 ** (self.steps * len(self.plausible.mode) // _PATIENCE)

    @property
    def allowed_mm(self) -> float:
        """The gap between the bounds at which the search ends."""
        return self.leeway * self.goal.gap_pixels * self.pixel_mm

    @property
    def margin(self) -> float:
        """How much wider than need be a kernel is made, so that its proof can succeed."""
        return 0.6 * self.leeway * min(self.goal.gap_pixels, _WIDEST_MARGIN)

    @property
    def settled(self) -> bool:
        close = self.finding.gap_mm <= self.allowed_mm
        return close and not (self.goal.tight and self.doubt > self.leeway * _INTERVAL_DOUBT)

    @property
    def is_spent(self) -> bool:
        return self.steps >= self.goal.most_steps

    @property
    def done(self) -> bool:
        return self.settled or self.plausible.is_ellipsoid or self.is_spent

    @property
    def due(self) -> bool:
        return self.steps >= self.next_proof or self.is_spent

    def least_moment(self, difference: Array) -> float:
        moments = self.program.moments
        return least_moment(moments, difference[: len(moments)], self.goal.precision)

    def least_mm(self, difference: Array) -> float:
        least_mm = sqrt(self.least_moment(difference)) * self.pixel_mm
        return max(least_mm, self.finding.least_spread_mm)

    def is_worth_proving(self, difference: Array) -> bool:
        """Whether a proof of the present kernel could end the search, or be wanted if it is cut."""
        gap_mm = sqrt(self.program.moment) * self.pixel_mm - self.least_mm(difference)
        return gap_mm <= self.allowed_mm or self.steps >= min(_STUBBORN, self.goal.most_steps / 4)

    def take_in(self, difference: Array, up: float, down: float) -> None:
        """Take in the difference of two images of S, and how far the present c.x can move."""
        program, kernel = self.program, self.finding.kernel
        spread_mm = sqrt(program.moment) * self.pixel_mm
        least_mm = self.least_mm(difference)
        good_mm = max(kernel.spread_mm if kernel else inf, least_mm + self.allowed_mm)
        value = program.mean(self.plausible.mode)
        if self.plausible.nonnegative:
            down = min(down, value)
        if up + down <= self.goal.precision and spread_mm <= good_mm:
            kernel = Kernel(
                program.support, program.weights, spread_mm, value, (value - down, value + up)
            )
            self.doubt = 1 - program.mean(difference) / (up + down)
        self.finding = Finding(kernel, least_mm, self.steps)
        # The gap falls no faster than the cube of the steps, so a proof any sooner would fail.
        gaps = max(spread_mm - least_mm, 0.0) / self.allowed_mm
        self.next_proof = self.steps * min(max(gaps ** (1 / 3), 1.08), 2.0)

    def start(self) -> None:
        """The envelope alone settles most pixels that a prior holds firmly."""
        pixel = self.program.center
        reach = self.plausible.radius * sqrt(self.plausible.envelope[pixel, pixel])
        self.take_in(np.full(self.plausible.pixels, self.plausible.flat_width), reach, reach)
        if not self.settled:
            self._fit_ellipsoid()

    def _fit_ellipsoid(self) -> None:
        """Solve the problem for the compliance's ellipsoid, which is S itself if F is quadratic.

        Each cut is a Newton step from below on the width as a function of the budget.
        """
        program, level = self.program, np.zeros(self.plausible.pixels)
        for _ in range(100):
            program.solve(level, self.budget)
            force = sqrt(2 * self.plausible.slack / program.mean(program.response))
            extreme = force * program.response
            reach, least = program.mean(extreme), self.least_moment(2 * extreme)
            if 2 * reach <= self.goal.precision or isinf(least):
                break
            self.budget = least * (1 + 1e-5) + 1e-9
        if self.plausible.is_ellipsoid:
            self.take_in(2 * extreme, reach, reach)
        else:
            self.budget = (sqrt(self.budget) + self.margin) ** 2 if self.budget else 0.0
            self.ends = Extremes(self.plausible, force)
            self.step(np.zeros(self.ends.loads.shape))

    def step(self, rests: Array) -> None:
        """Choose the kernel that the two ends' next step moves least, then take that step."""
        (upper, lower), (up, down) = rests[:, : self.plausible.pixels], self.ends.forces
        self.program.solve((upper - lower) / (up - down), self.budget)
        self.ends.step(rests, self.program)
        self.steps += 1

    def adapt(self) -> None:
        """Move the forces and the budget, ever less, so that the splitting can converge."""
        self.rounds = rounds = self.rounds + 1
        self.ends.adapt(rebalance=rounds < 20 or rounds.bit_count() == 1)
        difference, pace = np.subtract(*self.ends.departures), min(1.0, 20 / rounds)
        spread, wanted = sqrt(self.budget), sqrt(self.least_moment(difference))
        if wanted == 0 and difference[self.program.center] < 0.98 * self.goal.precision:
            spread = 0.0 if spread < 0.15 else 0.7 * spread - 0.1
        else:
            wanted += self.margin
            spread += pace * (min(max(wanted, 0.7 * spread - 0.1), 1.3 * spread + 0.3) - spread)
        self.budget = min(spread**2, self.program.moments.max())


def find_kernels(plausible: PlausibleSet, grid: Grid, pixels: Array, goal: Goal) -> list[Finding]:
    """For each flat pixel index, the most compact c whose `c.x` is known to the precision on S.

    Points share their dense products, so a few dozen at a time are much cheaper than one.
    """
    waiting = list(enumerate(pixels))[::-1]
    active: dict[int, _Search] = {}
    findings: dict[int, Finding] = {}
    with serial_blas():
        while waiting or active:
            pulse()
            if waiting and len(active) < LANES:
                place, pixel = waiting.pop()
                active[place] = _Search(plausible, grid, pixel, goal)
                active[place].start()
                moved = [place]
            else:
                _round(plausible, list(active.values()))
                moved = list(active)
            findings |= {place: active.pop(place).finding for place in moved if active[place].done}
    return [findings[place] for place in range(len(pixels))]


def out_of_reach(plausible: PlausibleSet, grid: Grid, goal: Goal) -> bool:
    """Whether no kernel is precise enough. All points choose among the same, so one is tried."""
    anyone = replace(goal, tight=False, gap_pixels=sum(grid.shape[1:]))
    middle = np.ravel_multi_index(grid.middle((1, 1, 1)).start, grid.shape)
    return isinf(find_kernels(plausible, grid, np.array([middle]), anyone)[0].least_spread_mm)


def _round(plausible: PlausibleSet, searches: list[_Search]) -> None:
    assert plausible.compliance
    are_young = all(search.rounds < _YOUNG_ROUNDS for search in searches)
    steps = range(_SHORT_ROUND if are_young else _LONG_ROUND)
    loads = (np.vstack([search.ends.loads for search in searches]) for _ in steps)
    for rests in plausible.compliance.products(loads):
        for search, pair in zip(searches, rests.reshape(len(searches), 2, -1), strict=True):
            search.step(pair)
    due = [search for search in searches if search.due]
    # Proofs share their products too, so a few wait for others.
    if 3 * len(due) >= len(searches) or any(search.is_spent for search in due):
        _prove(plausible, due)
    for search in searches:
        if not search.done:
            search.adapt()


def _prove(plausible: PlausibleSet, due: list[_Search]) -> None:
    """Bound each spread from below, and from above too where that may be of use."""
    images = plausible.inside(np.vstack([search.ends.departures for search in due]))
    differences = dict(zip(due, images[::2] - images[1::2], strict=True))
    proved = [search for search in due if search.is_worth_proving(differences[search])]
    splits = [split for search in proved for split in search.ends.splits]
    ends = plausible.reach(splits).reshape(-1, 2).tolist() if splits else []
    reaches = dict(zip(proved, ends, strict=True))
    for search, difference in differences.items():
        search.take_in(difference, *reaches.get(search, (inf, inf)))
