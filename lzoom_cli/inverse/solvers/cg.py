"""Nonlinear conjugate gradients on the whole objective: the baseline for ADMM."""

from collections.abc import Callable, Iterator

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.preconditioner import from_cosines, to_cosines
from lzoom_cli.inverse.priors.base import Prior, bordered
from lzoom_cli.inverse.priors.pointwise import ascend_nonnegative
from lzoom_cli.util.arrays import Array, inner

_MOST_STEPS = 20
_ENOUGH_DESCENT = 0.1
_SEARCH_STEPS = 3
_PENALTY_IN_STIFFNESS = 5.0
_MODEL_IN_STIFFNESS = 2.0
_BOUND_IN_GAIN = 4.0


class Cg:
    """Polak and Ribière's steps, preconditioned by the scan's gain and the pixels' certainty.

    CG needs a smooth objective, so x >= 0 and the prior enter through an augmented Lagrangian.
    An iterate is one run of steps, until the gradient has fallen enough, after which the
    multipliers move. Their fixed point is the minimiser of the objective itself.
    """

    def __init__(self, prior: Prior, fit: Fit, start: Array) -> None:
        fit.grid.check_flat("--solver cg")
        self._fit, self._x, self._predicted = fit, start, fit.operator.forward(start)
        self._gain = fit.gain(fit.typical_weight)
        _, rows, columns = start.shape
        self._terms, self._bound_dual = prior.terms, np.zeros(start.shape)
        self._duals = [
            np.zeros((t.components, *bordered(start).shape), start.dtype) for t in prior.terms
        ]
        self._bound_step = _BOUND_IN_GAIN * float(self._gain[0, rows // 2, columns // 2])
        # Half of Fessler and Booth's scaling, as the prior's curvature does not follow the data's.
        self._scale = (fit.typical_weight / fit.certainty) ** 0.25
        self._length = 1.0

    def iterates(self, lam: float) -> Iterator[Array]:
        prior = sum(term.stiffness * term.symbol() for term in self._terms)
        self._metric = self._gain + _MODEL_IN_STIFFNESS * lam * prior
        while True:
            self._descend(lam)
            self._force(self._x, lam, keep=True)
            yield np.maximum(self._x, 0) if self._fit.nonnegative else self._x

    def precondition(self, gradient: Array) -> Array:
        return self._scale * from_cosines(to_cosines(self._scale * gradient) / self._metric)

    def _descend(self, lam: float) -> None:
        fit, direction, before = self._fit, np.zeros_like(self._x), np.zeros_like(self._x)
        sizes = [np.inf]
        while len(sizes) <= _MOST_STEPS:
            gradient = fit.operator.adjoint(fit.likelihood.gradient(self._predicted))
            gradient = gradient + self._force(self._x, lam)
            scaled = self.precondition(gradient)
            if not (size := inner(gradient, scaled)):
                return
            direction = max(0.0, (size - inner(before, scaled)) / sizes[-1]) * direction - scaled
            self._search(direction, inner(gradient, direction), lam)
            before = gradient
            sizes.append(size)
            if size < _ENOUGH_DESCENT * sizes[1]:
                return

    def _search(self, direction: Array, first_slope: float, lam: float) -> None:
        """Move to the minimum along a direction, at the price of one projection."""
        change = self._fit.operator.forward(direction)

        def slope(t: float) -> float:
            data = inner(self._fit.likelihood.gradient(self._predicted + t * change), change)
            return data + inner(self._force(self._x + t * direction, lam), direction)

        self._length = _root(slope, first_slope, abs(self._length))
        self._x = self._x + self._length * direction
        self._predicted = self._predicted + self._length * change

    def _force(self, x: Array, lam: float, keep: bool = False) -> Array:
        """The gradient of the augmented prior and bound. `keep` moves the multipliers too."""
        padded, force = bordered(x), np.zeros_like(x)
        if lam > 0:
            for term, dual in zip(self._terms, self._duals, strict=True):
                step = _PENALTY_IN_STIFFNESS * lam * term.stiffness
                term.ascend(dual if keep else dual.copy(), padded, lam, step, force)
        if self._fit.nonnegative:
            dual = self._bound_dual if keep else self._bound_dual.copy()
            ascend_nonnegative(dual, padded, self._bound_step, force)
        return force


def _root(slope: Callable[[float], float], at_zero: float, guess: float) -> float:
    """About where a rising function is zero: a few steps of the secant method."""
    a, at_a, b = 0.0, at_zero, guess
    for _ in range(_SEARCH_STEPS):
        at_b = slope(b)
        if at_b == at_a:
            break
        a, at_a, b = b, at_b, b - at_b * (b - a) / (at_b - at_a)
    return b
