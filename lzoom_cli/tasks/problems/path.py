"""A regularisation path: one box at a series of lambdas, each started from the one before."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import count, zip_longest
from operator import call
from typing import Any

from lzoom_cli.inverse.solvers.driver import Solver, Stopping, run
from lzoom_cli.inverse.solvers.state import restore, state_of
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Result
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.progress import Keep, Progress, Value, forgetful, silent
from lzoom_cli.util.threads import parallel_map

_WIDEST_RATIO = 2.0
_DEFAULT_SPAN = 24.0
# A warm start ends as near its limit with this much more tolerance as a cold one does without.
_WARM_TOLERANCE = 1.5


def spread(lam: float, steps: int) -> list[float]:
    """Lambdas in equal ratios around `lam`, which is one of them; twelve are a third apart."""
    if lam == 0:
        raise InputError("a sweep's steps are multiples of lambda, which is 0; give a larger one.")
    ratio = min(_WIDEST_RATIO, _DEFAULT_SPAN ** (1 / max(steps - 1, 1)))
    others = (lam * ratio ** (step - steps // 2) for step in range(steps) if step != steps // 2)
    return sorted([lam, *(float(f"{other:.4g}") for other in others)])


def solve_path(
    region: Solvable,
    lambdas: Sequence[float],
    score: bool = True,
    progress: Progress = silent,
    keep: Keep = forgetful,
) -> list[Result[Image]]:
    """The result at each of the rising lambdas and, if scored, its held-out error.

    The images are walked from the middle of the path to both ends, where a cold start is slowest.
    Those two walks and the scores' are independent, and run side by side.
    """
    problem, middle, done = region.problem, len(lambdas) // 2, count()

    def walk(name: str, walker: Any, step: Callable[[float], Value], way: range) -> list[Value]:
        def with_state(lam: float) -> tuple[Value, dict[str, Any]]:
            return step(lam), state_of(walker)

        values = []
        for index in way:
            value, state = keep(f"{name}-{index}", partial(with_state, lambdas[index]))
            restore(walker, state)
            values.append(value)
        return values

    def images(solver: Solver, way: range, stop: Stopping) -> list[Result[Image]]:
        def step(lam: float) -> Result[Image]:
            progress("sweeping", next(done) / len(lambdas))
            return region.result(run(solver.iterates(lam), stop), lam)

        return walk("image", solver, step, way)

    def errors() -> list[float]:
        held_out = problem.held_out()
        return walk("score", held_out, held_out.error, range(len(lambdas))[::-1])[::-1]

    rising, falling = (problem.make_solver(problem.fit, problem.start) for _ in range(2))
    centre = images(rising, range(middle, middle + 1), problem.stop)
    restore(falling, deepcopy(state_of(rising)))
    warm = replace(problem.stop, tolerance=_WARM_TOLERANCE * problem.stop.tolerance)
    walks: list[Any] = [
        partial(images, falling, range(middle)[::-1], warm),
        partial(images, rising, range(middle + 1, len(lambdas)), warm),
        errors if score else list,
    ]
    weaker, stronger, scores = parallel_map(call, walks)
    path = zip_longest(weaker[::-1] + centre + stronger, scores)
    return [replace(result, held_out=error) for result, error in path]
