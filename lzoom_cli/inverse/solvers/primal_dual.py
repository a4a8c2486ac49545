"""A preconditioned primal-dual solver: the fastest we have for a whole slice."""

from collections.abc import Iterator

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import for_any_height, grown
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.inverse.solvers.state import Stateful
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.jit import kernel
from lzoom_cli.util.threads import parallel_map, spans

_DUAL_STEP_IN_WEIGHTS = 0.6
_RELAXATION = 1.7
_LEAST_DUAL_SHARE = 0.1


class PrimalDual(Stateful):
    """Chambolle and Pock's iteration, over-relaxed, with a metric M >= sigma A'A:

        x+ = prox in M of lambda R, at x - M^-1 A'u
        u+ = prox of sigma likelihood*, at u + sigma A (2 x+ - x)

    The weights, which span orders of magnitude across a slice, enter only the second line, where
    they are handled exactly. So M need only model A'A, which is nearly a convolution.
    """

    def __init__(self, prior: Prior, fit: Fit, start: Array, clips: bool = True) -> None:
        """Early iterates dip below zero. Clipping them adds to the sum along every ray."""
        self._clips = clips
        self._fit, self._x, self._predicted = fit, start, fit.operator.forward(start)
        stiffness = fit.acquisition.modality.stiffness
        self._sigma = _DUAL_STEP_IN_WEIGHTS * stiffness * fit.typical_weight
        self._dual = fit.likelihood.dual_prox(self._sigma * self._predicted, self._sigma)
        self._metric = for_any_height(fit.gain(self._sigma), fit.grid, fit.acquisition.views.row_mm)
        self._convexity = prior.convexity
        self._prox = MetricProx(prior, start, fit.nonnegative, firmness=stiffness**2)

    def refit(self, fit: Fit) -> None:
        """Go on with slightly other rays or data, of the same shape."""
        self._fit, self._predicted = fit, fit.operator.forward(self._x)

    def iterates(self, lam: float) -> Iterator[Array]:
        operator, prox, share = self._fit.operator, self._prox, self._balance(lam)
        sigma = share * self._sigma
        prox.configure(share * self._metric, lam)
        while True:
            x = prox(self._x, operator.adjoint(self._dual))
            change = operator.forward(x)
            change -= self._predicted
            if larger := grown(sigma * inner(change, change), prox.moved()):
                self._metric = self._metric * larger
                prox.configure(share * self._metric, lam)
            self._step_dual(change, sigma)
            self._x = self._x + _RELAXATION * (x - self._x)
            yield prox.feasible(x) if self._clips else x

    def _step_dual(self, change: Array, sigma: float) -> None:
        """In place, as a volume's rays are many."""
        likelihood = self._fit.likelihood
        if isinstance(likelihood, Gaussian) and change.dtype == np.float32:
            arrays = self._dual, self._predicted, change, likelihood.data, likelihood.weights
            step, cuts = np.float32(sigma), [slice(*span) for span in spans(len(change))]
            parallel_map(lambda cut: _step_gaussian(*(a[cut] for a in arrays), step), cuts)
            return
        ahead = 2 * change
        ahead += self._predicted
        ahead *= sigma
        ahead += self._dual
        move = self._fit.likelihood.dual_prox(ahead, sigma)
        move -= self._dual
        move *= _RELAXATION
        self._dual += move
        change *= _RELAXATION
        self._predicted += change

    def _balance(self, lam: float) -> float:
        """What only a weak L2 prior sees settles slowly, unless x's steps gain on the dual's."""
        if not self._convexity:
            return 1.0
        share = (lam * self._convexity / np.median(self._metric)) ** 0.5
        return float(np.clip(share, _LEAST_DUAL_SHARE, 1))


@kernel
def _step_gaussian(
    dual: Array, predicted: Array, change: Array, data: Array, weights: Array, sigma: float
) -> None:
    """`PrimalDual._step_dual` in one pass."""
    relaxation = np.float32(_RELAXATION)
    for view in range(dual.shape[0]):
        for row in range(dual.shape[1]):
            u, p, c = dual[view, row], predicted[view, row], change[view, row]
            b, w = data[view, row], weights[view, row]
            for i in range(len(u)):
                ahead = u[i] + sigma * (p[i] + c[i] + c[i] - b[i])
                u[i] += relaxation * (ahead * w[i] / (w[i] + sigma) - u[i])
                p[i] += relaxation * c[i]
