"""Tang's local zoom with stochastic gradients, from random minibatches of views."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.preconditioner import excess
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.inverse.solvers.state import Stateful
from lzoom_cli.model.choices import Estimator
from lzoom_cli.util.arrays import Array, rms

_BATCHES = 8
_FEWEST_VIEWS = 8
_MOST_MOMENTUM = 0.5
_GROWTH = 1.5
_CAUTION = 3.0  # SAGA's guarantee is for a third of a batch's own step.


def minibatches(views: int, rng: np.random.Generator) -> list[Array]:
    """Deal each run of neighbouring views out at random, so that every batch spans all angles."""
    batches = max(1, min(_BATCHES, views // _FEWEST_VIEWS))
    hands = np.tile(np.arange(batches), (-(-views // batches), 1))
    dealt = rng.permuted(hands, axis=1).ravel()[:views]
    return [np.flatnonzero(dealt == batch) for batch in range(batches)]


class Lzsg(Stateful):
    """LZFG's step with `n (g_i(y) - stored_i) + sum stored` for the gradient, over n batches.

    Plain SGD stores nothing, and shrinks its steps by the root of the pass number. SVRG stores
    every batch's gradient at the start of each pass, and SAGA each one's latest; their steps are
    constant. One iterate is one pass over the batches, in random order.
    """

    def __init__(self, prior: Prior, fit: Fit, start: Array, estimator: Estimator, seed: int):
        self._estimator, self._x, self._rng = estimator, start, np.random.default_rng(seed)
        self._batches = [fit.subset(rows) for rows in minibatches(fit.rays.shape[0], self._rng)]
        # Only where views are alike does one batch speak for all, and may steps be bold.
        alike = not fit.acquisition.views.is_calibration(fit.rays.views).any()
        gain = (1.0 if alike else _CAUTION) * max(
            excess(batch.operator, batch.likelihood.weights, fit.curvature, self._rng)
            for batch in (self._batches[:1] if alike else self._batches)
        )
        self._metric = fit.curvature * max(len(self._batches) * gain, 1.0)
        self._prox = MetricProx(prior, start, fit.nonnegative, rounds=1)

    def iterates(self, lam: float) -> Iterator[Array]:
        batches, prox, estimator = self._batches, self._prox, self._estimator
        y, mean, steps = self._x, self._x, count(1)
        stored = [np.zeros_like(y)] * len(batches)
        total, shortest = np.zeros_like(y), np.inf
        for sweep in count(1):
            before = self._x
            prox.configure(self._metric * (sweep**0.5 if estimator == Estimator.SGD else 1), lam)
            if estimator == Estimator.SVRG or (estimator == Estimator.SAGA and sweep == 1):
                stored = [batch.gradient(y) for batch in batches]
                total = np.sum(stored, axis=0)
            for index in self._rng.permutation(len(batches)):
                gradient = batches[index].gradient(y)
                news = gradient - stored[index]
                x, k = prox(y, len(batches) * news + total), next(steps)
                if estimator == Estimator.SAGA:
                    stored[index], total = gradient, total + news
                y, self._x = x + min((k - 1) / (k + 3), _MOST_MOMENTUM) * (x - self._x), x
            moved = rms(self._x - before)
            if estimator != Estimator.SGD and moved > _GROWTH * shortest:
                self._metric, shortest = _GROWTH * self._metric, np.inf  # A batch is stiffer.
            shortest = min(shortest, moved)
            # SGD never comes to rest, so it gives a mean in which later passes count for more.
            mean = mean + (self._x - mean) * (4 / (sweep + 3) if estimator == Estimator.SGD else 1)
            yield prox.feasible(mean)
