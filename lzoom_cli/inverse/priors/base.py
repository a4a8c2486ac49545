"""What a prior is: a sum of terms `phi(K x)`, each with a cheap proximal map."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array


class Term(Protocol):
    """`phi(K x)`, with K'K diagonal in the cosine transform: differences, or the identity."""

    @property
    def components(self) -> int:
        """The number of images in `K x`."""

    def value(self, x: Array) -> float: ...

    def symbol(self) -> Array | float:
        """The eigenvalues of K'K, in the layout of a two-dimensional DCT-II."""

    @property
    def stiffness(self) -> float:
        """The curvature of `phi` at a typical `K x`. It sets the solvers' speed, not the answer."""

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        """`dual = prox of step (lam phi)* at (dual + step K x)`, then `force += K' dual`.

        For the sake of stencils, `x` and the images in `dual` have a border of one pixel. That of
        `x` copies its edge; that of `dual` starts as zeros.
        """


@dataclass(frozen=True)
class Prior:
    """R(x), the sum of its terms."""

    terms: tuple[Term, ...]
    first_lambda: float
    """Where the search for lambda starts."""

    def value(self, x: Array) -> float:
        return sum(term.value(x) for term in self.terms)


def aspect(grid: Grid) -> tuple[float, float]:
    """What turns differences down and across into differences over the grid's mean pixel side."""
    return grid.pixel_mm / grid.spacing_mm[0], grid.pixel_mm / grid.spacing_mm[1]


def laplacian_symbol(grid: Grid) -> Array:
    """The eigenvalues of `grad' grad` for forward differences that are zero past the edge."""
    down, across = (
        (2 * scale * np.sin(np.pi * np.arange(count) / (2 * count))) ** 2
        for scale, count in zip(aspect(grid), grid.shape, strict=True)
    )
    return down[:, None] + across
