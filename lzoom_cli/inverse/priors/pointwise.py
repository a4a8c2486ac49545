"""Terms that look at each pixel alone."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.jit import kernel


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
        force += dual[0, 1:-1, 1:-1]


@kernel
def ascend_nonnegative(dual: Array, x: Array, step: float, force: Array) -> None:
    """`Term.ascend` for the constraint `x >= 0`, which has no lambda; `dual` has no border."""
    for r in range(force.shape[0]):
        for c in range(force.shape[1]):
            dual[r, c] = np.minimum(dual[r, c] + step * x[r + 1, c + 1], 0.0)
            force[r, c] += dual[r, c]
