"""The one loop that runs every solver."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import isfinite, log
from typing import Protocol, TypeAlias

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.errors import RunError
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import Progress, pulse, silent

TOLERANCE = 3e-4
_TAIL_IN_TOLERANCES = 3.0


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
    with_tail: bool = False
    """Go on until all the changes still to come are small, too. It takes a linear rate."""
    watched: tuple[slice, ...] = ()
    """Where changes count: all of the image, unless a part is named."""


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    iterations: int
    converged: bool


def run(iterates: Iterator[Array], stop: Stopping, progress: Progress = silent) -> Solution:
    return deque(solutions(iterates, stop, progress), maxlen=1).pop()


def solutions(
    iterates: Iterator[Array], stop: Stopping, progress: Progress = silent
) -> Iterator[Solution]:
    """Each iterate, until two in a row are quiet or there are no more."""
    x, quiet, changes = next(iterates), 0, []
    _check_finite(rms(x), 1)
    yield Solution(x, 1, False)
    for count, new in enumerate(islice(iterates, stop.iterations - 1), 2):
        change, x = rms(new[stop.watched] - x[stop.watched]) / stop.level, new
        _check_finite(change, count)
        changes.append(change)
        tail = _tail(changes) / _TAIL_IN_TOLERANCES if stop.with_tail else 0.0
        quiet = quiet + 1 if max(change, tail) <= stop.tolerance else 0
        yield Solution(x, count, quiet == 2)
        if quiet == 2:
            return
        progress(
            "solving", max(count / stop.iterations, _share(changes[0], change, stop.tolerance))
        )
        pulse()


def _check_finite(size: float, iteration: int) -> None:
    if not isfinite(size):
        raise RunError(
            f"the image stopped being finite at iteration {iteration}; check the scan's values, or "
            "try another --lambda."
        )


def _tail(changes: Sequence[float]) -> float:
    """The sum of the changes to come, if they go on shrinking as over the last quarter."""
    span = min(len(changes) // 4 + 1, len(changes) - 1)
    now, before = changes[-1], changes[-1 - span]
    rate = (now / before) ** (1 / span) if now < before else 1.0
    return now / max(1 - rate, 1e-3)


def _share(first: float, now: float, goal: float) -> float:
    """How far the change has fallen towards the goal, on a logarithmic scale."""
    return log(first / now) / log(first / goal) if 0 < goal < now < first else 0.0
