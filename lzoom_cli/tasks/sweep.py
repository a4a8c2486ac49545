"""A regularisation path: one box at a series of lambdas, each started from the one before."""

from collections.abc import Sequence
from operator import call
from typing import Any

from lzoom_cli.core.progress import Progress, silent
from lzoom_cli.core.solvers.driver import run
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
    region: Region, lambdas: Sequence[float], score: bool = True, progress: Progress = silent
) -> tuple[list[Result], list[float]]:
    """The result at each of the rising lambdas and, if scored, its held-out error.

    The path is walked downwards, the direction in which warm starts help most. The images and the
    scores are two independent chains, which run side by side.
    """
    problem = region.problem

    def solve() -> list[Result]:
        solver, results = problem.make_solver(problem.fit, problem.start), []
        for done, lam in enumerate(reversed(lambdas)):
            progress("sweeping", done / len(lambdas))
            results.append(region.result(run(solver.iterates(lam), problem.stop), lam))
        return results[::-1]

    def errors() -> list[float]:
        held_out = problem.held_out()
        return [held_out.error(lam) for lam in reversed(lambdas)][::-1]

    if not score:
        return solve(), []
    chains: list[Any] = [solve, errors]
    results, scores = parallel_map(call, chains)
    return results, scores
