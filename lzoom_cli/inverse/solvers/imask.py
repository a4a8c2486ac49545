"""ImaSk (Perelli, Schönlieb and Ehrhardt): each step measures the image at a random resolution."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.preconditioner import excess
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.inverse.solvers.sketches import sketches
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

LEVELS = 4
_DUAL_STEP_IN_WEIGHTS = 0.12
_PULL = 2.0
_TRAIL = 0.5
_ROUNDS_AN_ITERATE = 8


class Saga:
    """An unbiased estimate of the mean of some linear maps, from one of them and a memory."""

    def __init__(self, maps: Sequence[Callable[[Array], Array]], first: Array) -> None:
        self._maps = maps
        self._stored = [apply(first) for apply in maps]
        self.mean = np.mean(self._stored, axis=0)

    def __call__(self, index: int, argument: Array) -> Array:
        fresh = self._maps[index](argument)
        news, self._stored[index] = fresh - self._stored[index], fresh
        estimate = self.mean + news
        self.mean += news / len(self._maps)
        return estimate


class Imask:
    """A primal-dual step with SAGA's estimates of `A x` and `A'u`, from one level drawn evenly:

        u+ = prox of sigma likelihood*, at u + sigma (A x)
        x+ = prox in M of lambda R + pull/2 |x - anchor|^2_M, at x - M^-1 (A'u)

    The sequential variant projects `2 x - x_before`, and backprojects u+. The method needs a
    strongly convex prior, which the pull provides. Its anchor trails x, so the answer is unchanged.

    A level's memory is about `levels` steps old, so each step is that many times shorter than
    `M >= sigma A'A` allows. `levels` steps make a round.
    """

    def __init__(
        self,
        prior: Prior,
        fit: Fit,
        start: Array,
        levels: int | None = None,
        sequential: bool = False,
        seed: int = 0,
    ) -> None:
        fit.grid.check_flat("--solver imask")
        self._levels = _checked(levels, fit.grid.shape[1:])
        self._fit, self._sequential, self._rng = fit, sequential, np.random.default_rng(seed)
        operator_on = partial(fit.acquisition.operator, rays=fit.rays)
        operators = sketches(fit.operator, fit.grid, operator_on, self._levels)
        self._x = self._ahead = self._anchor = start
        sigma = _DUAL_STEP_IN_WEIGHTS * fit.typical_weight
        self._project = Saga([operator.forward for operator in operators], start)
        self._dual = fit.likelihood.dual_prox(sigma * self._project.mean, sigma)
        self._backproject = Saga([operator.adjoint for operator in operators], self._dual)
        # Simultaneous updates lag by one more step. Without any lag there is nothing to damp.
        self._pace = self._levels + (not sequential)
        self._pull = _PULL / self._pace if self._pace > 1 else 0.0
        self._sigma = sigma / self._pace
        self._metric = self._safe_metric(sigma) * (self._pace + self._pull * self._pace)
        self._prox = MetricProx(prior, start, fit.nonnegative, rounds=1)

    def iterates(self, lam: float) -> Iterator[Array]:
        self._prox.configure(self._metric, lam)
        while True:
            for level in self._rng.integers(self._levels, size=_ROUNDS_AN_ITERATE * self._pace):
                self._step(level)
            yield self._prox.feasible(self._x)

    def _step(self, level: int) -> None:
        x, dual, sigma = self._x, self._dual, self._sigma
        predicted = self._project(level, self._ahead)
        self._dual = self._fit.likelihood.dual_prox(dual + sigma * predicted, sigma)
        gradient = self._backproject(level, self._dual if self._sequential else dual)
        self._x = self._prox(x + self._pull / (1 + self._pull) * (self._anchor - x), gradient)
        self._ahead = 2 * self._x - x if self._sequential else self._x
        self._anchor = self._anchor + _TRAIL / self._pace * (self._x - self._anchor)

    def _safe_metric(self, sigma: float) -> Array:
        metric = self._fit.gain(sigma)
        return metric * excess(self._fit.operator, sigma, metric, self._rng)


def _checked(levels: int | None, shape: tuple[int, int]) -> int:
    most = min(shape).bit_length()
    if levels and levels > most:
        raise InputError(
            f"--levels is {levels}, but a grid of {shape[1]} x {shape[0]} pixels has at most "
            f"{most}, each half as fine as the last; give fewer."
        )
    return levels or min(LEVELS, most)
