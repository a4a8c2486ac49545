"""Each view's misfit as a quadratic in its own few unknowns, on two halves of its rays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_BAND = 4.0
"""From the finest detail that is compared to the coarsest."""
_SQUARE = 4
"""The side, in filtered pixels, of a chequerboard's squares. Its two colours are the folds."""


class BandPass:
    """Keeps the detail that shows a shift: neither what voxels cannot model, nor shading.

    `fine` is in rows and bins. The result has no more pixels than it needs.
    """

    def __init__(
        self, weights: Array, fine: tuple[float, float] = (1.0, 1.0), band: float = _BAND
    ) -> None:
        self._root = np.sqrt(weights, dtype=np.float32)
        sides = list(zip(weights.shape[1:], fine, strict=True))
        self._blurs = [
            [_blur(count, sigma * wider, max(1, int(2 * sigma))) for count, sigma in sides]
            for wider in (1, band)
        ]

    def __call__(self, pictures: Array) -> Array:
        weighted = np.multiply(self._root, pictures, dtype=np.float32)

        def run(span: tuple[int, int]) -> Array:
            fine, coarse = (
                down @ (weighted[slice(*span)] @ across.T) for down, across in self._blurs
            )
            return fine - coarse

        return np.concatenate(parallel_map(run, spans(len(pictures), 4)))


@lru_cache(16)
def _blur(count: int, sigma: float, step: int) -> Array:
    places = np.arange(count)
    away = (places[(count - 1) % step // 2 :: step, None] - places) / sigma
    taps = np.exp(-0.5 * away**2) * (np.abs(away) < 4)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Equations:
    """After steps s, of views x unknowns, a fold's error is `sum(error - 2 g.s + s.H.s)`."""

    curvature: Array
    """H: folds x views x unknowns x unknowns."""
    slope: Array
    """g: folds x views x unknowns."""
    error: Array
    """Folds x views."""

    @classmethod
    def of(cls, residual: Array, derivatives: Iterable[Array]) -> "Equations":
        """All are views x rows x bins, and weighted already."""
        views, rows, bins = residual.shape
        columns = np.stack([*derivatives, residual], axis=1).reshape(views, -1, rows * bins)
        colours = ((np.arange(rows)[:, None] // _SQUARE + np.arange(bins) // _SQUARE) % 2).ravel()
        halves = (columns[..., colours == fold].astype(np.float64) for fold in (0, 1))
        gram = np.array([half @ half.swapaxes(1, 2) for half in halves])
        return cls(gram[..., :-1, :-1], gram[..., :-1, -1], gram[..., -1, -1])

    @property
    def total(self) -> float:
        return float(self.error.sum())

    def fold(self, index: int) -> "Equations":
        cut = slice(index, index + 1)
        return Equations(self.curvature[cut], self.slope[cut], self.error[cut])

    def first(self, count: int) -> "Equations":
        """With the other unknowns held."""
        return Equations(self.curvature[..., :count, :count], self.slope[..., :count], self.error)

    def after(self, steps: Array) -> "Equations":
        pulled = np.einsum("fvij,vj->fvi", self.curvature, steps)
        error = self.error - np.einsum("fvi,vi->fv", 2 * self.slope - pulled, steps)
        return Equations(self.curvature, self.slope - pulled, error)

    def turned(self, axes: Array) -> "Equations":
        """For unknowns u, where these are for `axes @ u`."""
        curvature = axes.swapaxes(1, 2) @ self.curvature @ axes
        return Equations(curvature, np.einsum("fvi,vij->fvj", self.slope, axes), self.error)

    def scaled(self, factor: float) -> "Equations":
        return Equations(factor * self.curvature, factor * self.slope, factor * self.error)
