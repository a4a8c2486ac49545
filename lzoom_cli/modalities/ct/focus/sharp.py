"""The image of least total variation, kept up with a correction as that changes.

Motion that repeats itself in opposite views blurs an image as a poor lens would, and some image
fits the data all the same. Only a prior can tell that image from the sharp one.
"""

from itertools import islice

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.catalog import tv
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.focus.fitted import FIRST_STEPS, STEPS
from lzoom_cli.util.arrays import Array, typical_level

MOMENTUM = 0.3
"""The share of each move that is made again, since such an image lags. More would overshoot."""
_STRENGTH = 3.0
"""Times the lambda that the noise suggests."""


class Sharp:
    def __init__(self, fit: Fit, start: Array) -> None:
        prior = tv(fit, typical_level(start))
        self._solver, self._lam = PrimalDual(prior, fit, start), _STRENGTH * prior.first_lambda
        self._iterate(FIRST_STEPS)

    def follow(self, fit: Fit) -> None:
        self._solver.refit(fit)
        self._iterate(STEPS)

    def _iterate(self, count: int) -> None:
        *_, self.x = islice(self._solver.iterates(self._lam), count)
