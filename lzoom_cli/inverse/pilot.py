"""A rough image, for the steps around a solve that must not depend on its settings."""

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.catalog import tv
from lzoom_cli.inverse.solvers.driver import TOLERANCE, Stopping, run
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent


def pilot(
    fit: Fit,
    start: Array,
    level: float,
    iterations: int,
    strength: float = 1.0,
    progress: Progress = silent,
    clips: bool = True,
) -> Array:
    """A few iterations under TV, at the lambda that the noise suggests."""
    prior = tv(fit, level)
    iterates = PrimalDual(prior, fit, start, clips).iterates(strength * prior.first_lambda)
    return run(iterates, Stopping(iterations, TOLERANCE, level), progress).x
