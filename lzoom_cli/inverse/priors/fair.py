"""Fair's edge-preserving potential on neighbours' differences, weighted by the data's certainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lzoom_cli.inverse.priors.base import Constants, aspect, difference, laplacian_symbol
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel


@dataclass(frozen=True, eq=False)
class Fair:
    """`h^(n-1) sum k_j k_l psi(x_j - x_l)` over neighbours along each of the grid's n axes.

    `psi(t) = |t| - corner log(1 + |t| / corner)` is a parabola below the corner, and TV above it.
    """

    grid: Grid
    certainty: Array
    """k^2 in each pixel."""
    corner: float
    stiffness: float

    @property
    def components(self) -> int:
        return len(self.grid.axes)

    @cached_property
    def _weights(self) -> Array:
        """`h^(n-1) k_j k_l` for each voxel and the next one along each axis; 0 past the edge."""
        k, weights = np.sqrt(self.certainty), np.zeros((self.components, *self.grid.shape))
        for weight, axis in zip(weights, self.grid.axes, strict=True):
            weight.swapaxes(0, axis)[:-1] = k.swapaxes(0, axis)[:-1] * k.swapaxes(0, axis)[1:]
        return self.grid.pixel_mm ** (self.components - 1) * weights

    def value(self, x: Array) -> float:
        total = 0.0
        for weight, (axis, scale) in zip(self._weights, aspect(self.grid).items(), strict=True):
            t = scale * np.abs(difference(x, axis))
            total += np.sum(weight * (t - self.corner * np.log1p(t / self.corner)))
        return float(total)

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid)

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        scales = aspect(self.grid)
        constants = scales[1], scales[2], step, lam, self.corner
        _ascend(dual, x, force, self._weights, constants, scales.get(0))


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
    dual: Array, x: Array, force: Array, weights: Array, constants: Constants, deep: float | None
) -> None:
    down, across, step, lam, corner = constants
    slices, rows, columns = force.shape
    bend = step * corner
    for k in range(slices):
        z = k if deep is None else k + 1
        p, q, v, f = dual[-2, z], dual[-1, z], x[z], force[k]
        below, beside = weights[-2, k], weights[-1, k]
        for r in range(rows):
            for c in range(columns):
                here = v[r + 1, c + 1]
                a = p[r + 1, c + 1] + step * down * (v[r + 2, c + 1] - here)
                b = q[r + 1, c + 1] + step * across * (v[r + 1, c + 2] - here)
                p[r + 1, c + 1] = _dual_prox(a, lam * below[r, c], bend)
                q[r + 1, c + 1] = _dual_prox(b, lam * beside[r, c], bend)
            for c in range(columns):
                f[r, c] += down * (p[r, c + 1] - p[r + 1, c + 1])
                f[r, c] += across * (q[r + 1, c] - q[r + 1, c + 1])
            if deep is not None:
                u, before = dual[0, z, r + 1], dual[0, k, r + 1]
                for c in range(columns):
                    e = u[c + 1] + step * deep * (x[z + 1, r + 1, c + 1] - v[r + 1, c + 1])
                    u[c + 1] = _dual_prox(e, lam * weights[0, k, r, c], bend)
                    f[r, c] += deep * (before[c + 1] - u[c + 1])
