"""Tang's local zoom with fast gradients: FISTA, in a metric that models the data's Hessian."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, repeat
from math import inf, log, sqrt

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import grown
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.inverse.solvers.state import Stateful
from lzoom_cli.model.choices import Momentum
from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.blockwise import mapped, summed

_PATIENCE = 10
_FIRST_RUNS, _LONGEST_RUN, _LEAST_FORESEEN = (6, 10), 12, 0.55


def momenta(rule: Momentum) -> Iterator[float]:
    """The share of its last move that each iteration adds to the next."""
    if rule == Momentum.CHAMBOLLE_DOSSAL:
        yield from ((k - 1) / (k + 3) for k in count(1))
    a = 1.0
    while True:
        a, before = (1 + sqrt(1 + 4 * a * a)) / 2, a
        yield (before - 1) / a


class Lzfg(Stateful):
    """`x+ = prox in M of lambda R, at y - M^-1 A' likelihood'(A y)`, then `y = x+ + m (x+ - x)`.

    M grows whenever a step meets more curvature than it allowed for. The momentum starts afresh
    when steps lengthen, the sign that it is feeding on the inexact prox. If they then fail to
    shorten, as where the data press hard against x >= 0, the prox is made more exact.

    A small box needs fewer views than most scans have. Then the gradient of them all is taken only
    now and again, at an anchor, and the fit's stand-in tells how it changes from there. The answer
    is the same. If the stand-in proves to miss much of the curvature, all the views take over.
    """

    def __init__(
        self, prior: Prior, fit: Fit, start: Array, momentum: Momentum = Momentum.FISTA
    ) -> None:
        self._fit, self._momentum, self._metric = fit, momentum, fit.curvature
        self._is_anchored = fit.stand_in is not None
        self._x, self._predicted = start, self._near.operator.forward(start)
        self._prox = MetricProx(prior, start, fit.nonnegative)
        self._lambdas, self._earlier = (0.0, 0.0), (self._x, self._predicted)

    @property
    def _near(self) -> Fit:
        """The fit that each iteration takes."""
        return self._fit.stand_in if self._fit.stand_in and self._is_anchored else self._fit

    def iterates(self, lam: float) -> Iterator[Array]:
        operator, likelihood, prox = self._near.operator, self._near.likelihood, self._prox
        anchors, anchor = _anchors(is_warm=self._lambdas[1] > 0), None
        self._follow_path(lam)
        prox.configure(self._metric, lam)
        y, at_y, shares, shortest = self._x, self._predicted, momenta(self._momentum), inf
        record, stalled = inf, 0
        while True:
            if self._is_anchored and next(anchors):
                anchor, last = _Anchor(y, at_y, self._fit.gradient(y)), anchor
                if last and not anchor.was_foreseen(last, likelihood.weights):
                    self._take_all_views()
                    yield from self.iterates(lam)
                likelihood = Gaussian(at_y, likelihood.weights)
            slope = likelihood.gradient(at_y)
            x = prox(y, anchor.at(y, slope, operator) if anchor else operator.adjoint(slope))
            at_x, moved = operator.forward(x), prox.moved()
            met = summed(_curvature, likelihood.gradient(at_x), slope, at_x, at_y)
            if larger := grown(met, moved):
                self._metric = self._metric * larger
                prox.configure(self._metric, lam)
            if moved > 2 * shortest:
                shares, shortest = momenta(self._momentum), inf
            record, stalled = (moved, 0) if moved < record else (record, stalled + 1)
            if stalled == _PATIENCE:
                record, shares = inf, momenta(self._momentum)
                prox.tighten()
            share, shortest = next(shares), min(shortest, moved)
            ahead = partial(_ahead, share)
            y, at_y = mapped(ahead, x, self._x), mapped(ahead, at_x, self._predicted)
            self._x, self._predicted = x, at_x
            yield prox.feasible(x)

    def _take_all_views(self) -> None:
        self._is_anchored, self._lambdas = False, (0.0, 0.0)
        self._predicted = self._fit.operator.forward(self._x)

    def _follow_path(self, lam: float) -> None:
        """Where lambda goes on as it went, start as far again along the path of the answers."""
        (earlier, last), (x, predicted) = self._lambdas, self._earlier
        self._lambdas, self._earlier = (last, lam), (self._x, self._predicted)
        if earlier > last > lam > 0 or 0 < earlier < last < lam:
            share = min(log(lam / last) / log(last / earlier), 1.0)
            self._x = _ahead(share, self._x, x)
            self._predicted = _ahead(share, self._predicted, predicted)


@dataclass(frozen=True, eq=False)
class _Anchor:
    x: Array
    predicted: Array
    """Of the stand-in's rays."""
    gradient: Array
    """Of all the views."""

    def at(self, x: Array, slope: Array, operator: Operator) -> Array:
        """The gradient elsewhere, from the stand-in's `slope` about this point."""
        return self.gradient if x is self.x else self.gradient + operator.adjoint(slope)

    def was_foreseen(self, last: "_Anchor", weights: Array) -> bool:
        """Whether the stand-in showed enough of the curvature. Under half, steps would diverge."""
        met = inner(self.gradient - last.gradient, self.x - last.x)
        return _LEAST_FORESEEN * met <= 2 * Gaussian(last.predicted, weights).value(self.predicted)


def _anchors(is_warm: bool) -> Iterator[bool]:
    """Whether each iteration is at one. They grow rarer as the image settles."""
    for length in chain(() if is_warm else _FIRST_RUNS, repeat(_LONGEST_RUN)):
        yield True
        yield from repeat(False, length - 1)


def _curvature(slope: Array, slope_before: Array, at: Array, at_before: Array) -> float:
    return inner(slope - slope_before, at - at_before)


def _ahead(share: float, now: Array, before: Array) -> Array:
    return now + share * (now - before)
