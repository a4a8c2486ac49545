"""Terms that look at each pixel alone."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.jit import kernel
from lzoom_cli.util.lines import over_rows, rows_in, slices_in
from lzoom_cli.util.threads import Span


@dataclass(frozen=True)
class Ridge:
    """`weight / 2 * sum |x|^2`."""

    weight: float

    components = 1

    def value(self, x: Array) -> float:
        return self.weight / 2 * inner(x, x)

    def symbol(self) -> float:
        return 1.0

    @property
    def stiffness(self) -> float:
        return self.weight

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        curvature = lam * self.weight
        dual[0] = (dual[0] + step * x) * (curvature / (curvature + step))
        force += dual[0, 1:-1, 1:-1, 1:-1] if len(x) > 1 else dual[0, :, 1:-1, 1:-1]


def ascend_nonnegative(dual: Array, x: Array, step: float, force: Array) -> None:
    """`Term.ascend` for the constraint `x >= 0`, which has no lambda; `dual` has no border."""
    over_rows(_ascend_nonnegative, force, dual, x, dual.dtype.type(step), force)


@kernel
def _ascend_nonnegative(span: Span, dual: Array, x: Array, step: float, force: Array) -> None:
    slices, rows, columns = force.shape
    for k in slices_in(span, rows):
        u, v, f = dual[k], x[k + (slices > 1)], force[k]
        for r in rows_in(span, rows, k):
            for c in range(columns):
                u[r, c] = np.minimum(u[r, c] + step * v[r + 1, c + 1], np.float32(0))
                f[r, c] += u[r, c]
