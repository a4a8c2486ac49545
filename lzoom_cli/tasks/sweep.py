"""A regularisation path: one box at a series of lambdas, each started from the one before."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import Any

from lzoom_cli.core.progress import Keep, Progress, Value, forgetful, silent
from lzoom_cli.core.solvers.driver import run
from lzoom_cli.core.solvers.state import restore, state_of
from lzoom_cli.core.threads import parallel_map
from lzoom_cli.tasks.problem import Result
from lzoom_cli.tasks.zoom import Region

_WIDEST_RATIO = 2.0
_DEFAULT_SPAN = 45.0


def spread(lam: float, steps: int) -> list[float]:
    """Lambdas in equal ratios around `lam`, which is one of them; twelve are root 2 apart."""
    ratio = min(_WIDEST_RATIO, _DEFAULT_SPAN ** (1 / max(steps - 1, 1)))
    others = (lam * ratio ** (step - steps // 2) for step in range(steps) if step != steps // 2)
    return sorted([lam, *(float(f"{other:.4g}") for other in others)])


def sweep(
    region: Region,
    lambdas: Sequence[float],
    score: bool = True,
    progress: Progress = silent,
    keep: Keep = forgetful,
) -> tuple[list[Result], list[float]]:
    """The result at each of the rising lambdas and, if scored, its held-out error.

    The path is walked downwards, the direction in which warm starts help most. The images and the
    scores are two independent chains, which run side by side.
    """
    problem = region.problem

    def walk(name: str, walker: Any, step: Callable[[float], Value]) -> list[Value]:
        def with_state(lam: float) -> tuple[Value, dict[str, Any]]:
            return step(lam), state_of(walker)

        values = []
        for done, lam in enumerate(reversed(lambdas)):
            value, state = keep(f"{name}-{done}", partial(with_state, lam))
            restore(walker, state)
            values.append(value)
        return values[::-1]

    def solve() -> list[Result]:
        solver = problem.make_solver(problem.fit, problem.start)

        def step(lam: float) -> Result:
            progress("sweeping", 1 - (lambdas.index(lam) + 1) / len(lambdas))
            return region.result(run(solver.iterates(lam), problem.stop), lam)

        return walk("image", solver, step)

    def errors() -> list[float]:
        held_out = problem.held_out()
        return walk("score", held_out, held_out.error)

    if not score:
        return solve(), []
    chains: list[Any] = [solve, errors]
    results, scores = parallel_map(call, chains)
    return results, scores
