"""Total variation of first and second order, for real or complex images."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from lzoom_cli.inverse.priors.base import (
    Constants,
    aspect,
    copy_outwards,
    difference,
    laplacian_symbol,
)
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel, subroutine
from lzoom_cli.util.lines import over_rows, rows_in, slices_in
from lzoom_cli.util.threads import Span

_ROOT2, _TWO = 2**0.5, np.float32(2)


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

    def _arguments(self, lam: float, step: float, like: Array) -> tuple[Constants, Any]:
        """In the image's own precision, or the stencils would work in double."""
        radius, scales = lam * self.weight, aspect(self.grid)
        keep = radius / (radius + step * self.smoothing)
        real = like.real.dtype.type
        constants = tuple(map(real, (scales[1], scales[2], step, keep, radius)))
        return constants, real(scales[0]) if 0 in scales else None


class Gradient(_Variation):
    """K takes forward differences, which are zero past the edge."""

    @property
    def components(self) -> int:
        return len(self.grid.axes)

    def value(self, x: Array) -> float:
        return self._value(*(s * difference(x, axis) for axis, s in aspect(self.grid).items()))

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid)

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        arguments = self._arguments(lam, step, x)
        over_rows(_ascend_gradient, force, dual, x, *arguments)
        over_rows(_add_gradient_force, force, dual, force, *arguments)


class Hessian(_Variation):
    """K takes second differences, mirrored at the edge; their norm is Frobenius's."""

    @property
    def components(self) -> int:
        return 6 if self.grid.is_deep else 3

    def value(self, x: Array) -> float:
        s = aspect(self.grid)
        first = {i: s[i] * difference(x, i) for i in s}
        return self._value(
            *(s[i] * np.diff(first[i], axis=i, prepend=0) for i in s),
            *(_ROOT2 * s[j] * difference(first[i], j) for i, j in combinations(s, 2)),
        )

    def symbol(self) -> Array:
        return laplacian_symbol(self.grid) ** 2

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        arguments = self._arguments(lam, step, x)
        over_rows(_ascend_hessian, force, dual, x, *arguments)
        over_rows(_add_hessian_force, force, dual, force, *arguments)


@subroutine
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _ascend_gradient(
    span: Span, dual: Array, x: Array, constants: Constants, deep: float | None
) -> None:
    """The components are y, x and, with depth, z."""
    down, across, step, keep, radius = constants
    rows, columns = x.shape[1] - 2, x.shape[2] - 2
    for k in slices_in(span, rows):
        z = k if deep is None else k + 1
        p, q, v = dual[0, z], dual[1, z], x[z]
        for r in rows_in(span, rows, k, 1):
            for c in range(columns):
                here = v[r, c + 1]
                a = p[r, c + 1] + step * down * (v[r + 1, c + 1] - here)
                b = q[r, c + 1] + step * across * (v[r, c + 2] - here)
                size = _square(a) + _square(b)
                if deep is not None:
                    e = dual[2, z, r, c + 1] + step * deep * (x[z + 1, r, c + 1] - here)
                    size += _square(e)
                shrink = min(keep, radius / np.sqrt(size))
                p[r, c + 1], q[r, c + 1] = a * shrink, b * shrink
                if deep is not None:
                    dual[2, z, r, c + 1] = e * shrink


@kernel
def _add_gradient_force(
    span: Span, dual: Array, force: Array, constants: Constants, deep: float | None
) -> None:
    (down, across, _, _, _), (_, rows, columns) = constants, force.shape
    for k in slices_in(span, rows):
        z = k if deep is None else k + 1
        p, q, f = dual[0, z], dual[1, z], force[k]
        for r in rows_in(span, rows, k, 1):
            for c in range(columns):
                f[r - 1, c] += down * (p[r - 1, c + 1] - p[r, c + 1]) + across * (
                    q[r, c] - q[r, c + 1]
                )
                if deep is not None:
                    f[r - 1, c] += deep * (dual[2, k, r, c + 1] - dual[2, z, r, c + 1])


@kernel
def _ascend_hessian(
    span: Span, dual: Array, x: Array, constants: Constants, deep: float | None
) -> None:
    """The components are yy, xx, yx and, with depth, zz, zy and zx."""
    down, across, step, keep, radius = constants
    rows, columns = x.shape[1] - 2, x.shape[2] - 2
    (yy, xx, yx), root2 = _second_scales(down, across, deep), type(down)(_ROOT2)
    for k in slices_in(span, rows):
        z = k if deep is None else k + 1
        p, q, s, v = dual[0, z], dual[1, z], dual[2, z], x[z]
        for r in rows_in(span, rows, k, 1):
            for c in range(columns):
                here, below, right = v[r, c + 1], v[r + 1, c + 1], v[r, c + 2]
                a = p[r, c + 1] + step * yy * (v[r - 1, c + 1] - _TWO * here + below)
                b = q[r, c + 1] + step * xx * (v[r, c] - _TWO * here + right)
                d = s[r, c + 1] + step * yx * ((v[r + 1, c + 2] - below) - (right - here))
                size = _square(a) + _square(b) + _square(d)
                if deep is not None:
                    rise, mixed = x[z + 1, r, c + 1] - here, step * root2 * deep
                    zy = x[z + 1, r + 1, c + 1] - below - rise
                    zx = x[z + 1, r, c + 2] - right - rise
                    e = dual[3, z, r, c + 1] + step * deep * deep * (
                        x[z - 1, r, c + 1] - here + rise
                    )
                    g = dual[4, z, r, c + 1] + mixed * down * zy
                    h = dual[5, z, r, c + 1] + mixed * across * zx
                    size += _square(e) + _square(g) + _square(h)
                shrink = min(keep, radius / np.sqrt(size))
                p[r, c + 1], q[r, c + 1], s[r, c + 1] = a * shrink, b * shrink, d * shrink
                if deep is not None:
                    dual[3, z, r, c + 1], dual[4, z, r, c + 1] = e * shrink, g * shrink
                    dual[5, z, r, c + 1] = h * shrink
            q[r, 0], q[r, columns + 1] = q[r, 1], q[r, columns]
            copy_outwards(p, r)


@kernel
def _add_hessian_force(
    span: Span, dual: Array, force: Array, constants: Constants, deep: float | None
) -> None:
    (down, across, _, _, _), (slices, rows, columns) = constants, force.shape
    (yy, xx, yx), root2 = _second_scales(down, across, deep), type(down)(_ROOT2)
    for k in slices_in(span, rows):
        z = k if deep is None else k + 1
        p, q, s, f = dual[0, z], dual[1, z], dual[2, z], force[k]
        for r in rows_in(span, rows, k, 1):
            for c in range(columns):
                f[r - 1, c] += (
                    yy * (p[r - 1, c + 1] - _TWO * p[r, c + 1] + p[r + 1, c + 1])
                    + xx * (q[r, c] - _TWO * q[r, c + 1] + q[r, c + 2])
                    + yx * (s[r, c + 1] - s[r - 1, c + 1] - s[r, c] + s[r - 1, c])
                )
            if deep is not None:
                u, t, w, before, after = dual[3], dual[4], dual[5], max(k, 1), min(z + 1, slices)
                for c in range(columns):
                    zz = u[before, r, c + 1] - _TWO * u[z, r, c + 1] + u[after, r, c + 1]
                    zy = t[z, r, c + 1] - t[k, r, c + 1] - t[z, r - 1, c + 1] + t[k, r - 1, c + 1]
                    zx = w[z, r, c + 1] - w[k, r, c + 1] - w[z, r, c] + w[k, r, c]
                    f[r - 1, c] += deep * (deep * zz + root2 * (down * zy + across * zx))


@subroutine
def _second_scales(down: float, across: float, deep: float | None) -> tuple[float, float, float]:
    """Of yy, xx and yx. The scales multiply to 1, so for a slice that of yx drops out."""
    root2 = type(down)(_ROOT2)
    return down * down, across * across, root2 if deep is None else root2 / deep
