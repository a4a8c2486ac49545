"""Fair's edge-preserving potential on neighbours' differences, weighted by the data's certainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lzoom_cli.inverse.priors.base import aspect, laplacian_symbol
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel


@dataclass(frozen=True, eq=False)
class Fair:
    """`h sum k_j k_l psi(x_j - x_l)` over neighbours down and across.

    `psi(t) = |t| - corner log(1 + |t| / corner)` is a parabola below the corner, and TV above it.
    """

    grid: Grid
    certainty: Array
    """k^2 in each pixel."""
    corner: float
    stiffness: float

    components = 2

    @cached_property
    def _weights(self) -> Array:
        """`h k_j k_l` for each pixel and the next one down, then across; 0 past the edge."""
        k, weights = np.sqrt(self.certainty), np.zeros((2, *self.grid.shape))
        weights[0, :-1], weights[1, :, :-1] = k[:-1] * k[1:], k[:, :-1] * k[:, 1:]
        return self.grid.pixel_mm * weights

    def value(self, x: Array) -> float:
        total = 0.0
        for axis, scale in enumerate(aspect(self.grid)):
            t = scale * np.abs(np.diff(x, axis=axis, append=x.take([-1], axis=axis)))
            total += np.sum(self._weights[axis] * (t - self.corner * np.log1p(t / self.corner)))
        return float(total)

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid)

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        _ascend(dual, x, force, self._weights, (*aspect(self.grid), step, lam, self.corner))


@kernel
def _dual_prox(v: complex, radius: float, bend: float) -> complex:
    """The closed-form step: the root y of `y = radius t / (corner + t)` and `y + step t = |v|`.

    `bend` is step times corner. This form of the quadratic's root loses no digits.
    """
    size = abs(v)
    total = size + radius + bend
    return v * (2 * radius / (total + np.sqrt(max(total * total - 4 * size * radius, 0.0))))


@kernel
def _ascend(
    dual: Array, x: Array, force: Array, weights: Array, constants: tuple[float, ...]
) -> None:
    down, across, step, lam, corner = constants
    p, q, bend = dual[0], dual[1], step * corner
    for r in range(force.shape[0]):
        for c in range(force.shape[1]):
            here = x[r + 1, c + 1]
            a = p[r + 1, c + 1] + step * down * (x[r + 2, c + 1] - here)
            b = q[r + 1, c + 1] + step * across * (x[r + 1, c + 2] - here)
            p[r + 1, c + 1] = _dual_prox(a, lam * weights[0, r, c], bend)
            q[r + 1, c + 1] = _dual_prox(b, lam * weights[1, r, c], bend)
        for c in range(force.shape[1]):
            force[r, c] += down * (p[r, c + 1] - p[r + 1, c + 1])
            force[r, c] += across * (q[r + 1, c] - q[r + 1, c + 1])
