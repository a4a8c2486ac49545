"""The one loop that runs every solver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import isfinite, log
from typing import Protocol, TypeAlias

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.errors import RunError
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import Progress, silent


class Solver(Protocol):
    def iterates(self, lam: float) -> Iterator[Array]:
        """Ever better images. A later call goes on from where the last one was left."""


SolverFactory: TypeAlias = Callable[[Fit, Array], Solver]
"""Makes a solver for a fit, starting at an image."""


@dataclass(frozen=True)
class Stopping:
    """Stop once iterations change the image by less than `tolerance * level`, RMS."""

    iterations: int
    tolerance: float
    level: float


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    iterations: int
    converged: bool


def run(iterates: Iterator[Array], stop: Stopping, progress: Progress = silent) -> Solution:
    """Take iterates until two in a row are quiet, or the solver itself is done."""
    x, count, quiet, first_change = next(iterates), 1, 0, 0.0
    change = 0.0 * rms(x)  # NaN if the first iterate, which may be the last, is not finite.
    for count, new in enumerate(islice(iterates, stop.iterations - 1), 2):
        change, x = rms(new - x) / stop.level, new
        quiet = quiet + 1 if change <= stop.tolerance else 0
        if quiet == 2 or not isfinite(change):
            break
        first_change = first_change or change
        share = max(count / stop.iterations, _share(first_change, change, stop.tolerance))
        progress("solving", share)
    if not isfinite(change):
        raise RunError(
            f"the image stopped being finite at iteration {count}; check the scan's values, "
            "or try another --lambda."
        )
    return Solution(x, count, quiet == 2 or count < stop.iterations)


def _share(first: float, now: float, goal: float) -> float:
    """How far the change has fallen towards the goal, on a logarithmic scale."""
    return log(first / now) / log(first / goal) if 0 < goal < now < first else 0.0
