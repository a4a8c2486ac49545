"""Total variation of first and second order, for real or complex images."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.inverse.priors.base import aspect, laplacian_symbol
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_ROOT2 = 2**0.5


@dataclass(frozen=True)
class _Variation:
    """`weight * sum huber(|K x|)`, the norm taken in each pixel; `smoothing` is Huber's corner."""

    grid: Grid
    weight: float
    typical: float
    """The size of `K x` at an edge of ordinary contrast."""
    smoothing: float = 0.0

    @property
    def stiffness(self) -> float:
        return self.weight / max(self.typical, self.smoothing)

    def _value(self, *parts: Array) -> float:
        norm, corner = np.sqrt(sum(np.abs(part) ** 2 for part in parts)), self.smoothing
        if corner > 0:
            norm = np.where(norm < corner, norm**2 / (2 * corner), norm - corner / 2)
        return self.weight * float(norm.sum())

    def _constants(self, lam: float, step: float) -> tuple[float, ...]:
        radius = lam * self.weight
        return *aspect(self.grid), step, radius / (radius + step * self.smoothing), radius


class Gradient(_Variation):
    """K takes forward differences, which are zero past the edge."""

    components = 2

    def value(self, x: Array) -> float:
        down, across = aspect(self.grid)
        return self._value(down * _difference(x, 0), across * _difference(x, 1))

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid)

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        _ascend_gradient(dual, x, force, self._constants(lam, step))


class Hessian(_Variation):
    """K takes second differences, mirrored at the edge; their norm is Frobenius's."""

    components = 3

    def value(self, x: Array) -> float:
        down, across = aspect(self.grid)
        return self._value(
            down**2 * np.diff(_difference(x, 0), axis=0, prepend=0),
            across**2 * np.diff(_difference(x, 1), axis=1, prepend=0),
            _ROOT2 * _difference(_difference(x, 0), 1),
        )

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid) ** 2

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        _ascend_hessian(dual, x, force, self._constants(lam, step))


def _difference(x: Array, axis: int) -> Array:
    return np.diff(x, axis=axis, append=x.take([-1], axis=axis))


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _ascend_gradient(dual: Array, x: Array, force: Array, constants: tuple[float, ...]) -> None:
    down, across, step, keep, radius = constants
    rows, columns = force.shape
    p, q = dual[0], dual[1]
    for r in range(1, rows + 1):
        for c in range(columns):
            here = x[r, c + 1]
            a = p[r, c + 1] + step * down * (x[r + 1, c + 1] - here)
            b = q[r, c + 1] + step * across * (x[r, c + 2] - here)
            shrink = min(keep, radius / np.sqrt(_square(a) + _square(b)))
            p[r, c + 1], q[r, c + 1] = a * shrink, b * shrink
        for c in range(columns):
            force[r - 1, c] += down * (p[r - 1, c + 1] - p[r, c + 1]) + across * (
                q[r, c] - q[r, c + 1]
            )


@kernel
def _ascend_hessian(dual: Array, x: Array, force: Array, constants: tuple[float, ...]) -> None:
    down, across, step, keep, radius = constants
    rows, columns = force.shape
    p, q, s = dual[0], dual[1], dual[2]
    down, across = down * down, across * across
    for r in range(1, rows + 1):
        for c in range(columns):
            here, below, right = x[r, c + 1], x[r + 1, c + 1], x[r, c + 2]
            a = p[r, c + 1] + step * down * (x[r - 1, c + 1] - 2 * here + below)
            b = q[r, c + 1] + step * across * (x[r, c] - 2 * here + right)
            d = s[r, c + 1] + step * _ROOT2 * ((x[r + 1, c + 2] - below) - (right - here))
            shrink = min(keep, radius / np.sqrt(_square(a) + _square(b) + _square(d)))
            p[r, c + 1], q[r, c + 1], s[r, c + 1] = a * shrink, b * shrink, d * shrink
        q[r, 0], q[r, columns + 1] = q[r, 1], q[r, columns]
    for c in range(columns + 2):
        p[0, c], p[rows + 1, c] = p[1, c], p[rows, c]
    for r in range(1, rows + 1):
        for c in range(columns):
            force[r - 1, c] += (
                down * (p[r - 1, c + 1] - 2 * p[r, c + 1] + p[r + 1, c + 1])
                + across * (q[r, c] - 2 * q[r, c + 1] + q[r, c + 2])
                + _ROOT2 * (s[r, c + 1] - s[r - 1, c + 1] - s[r, c] + s[r - 1, c])
            )
