"""Pictures with their pixels merged."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Binning:
    """Cells of `factors` pixels. The last rows and bins are left out if they fill no cell."""

    shape: tuple[int, ...]
    factors: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], most: tuple[int, int]) -> "Binning":
        return cls(shape, tuple(ceil(n / limit) for n, limit in zip(shape, most, strict=True)))

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(n // factor for n, factor in zip(self.shape, self.factors, strict=True))

    @property
    def centers(self) -> list[Array]:
        """The fractional row of each row of cells, and the bin of each column."""
        return [
            (np.arange(n) + 0.5) * f - 0.5 for n, f in zip(self.cells, self.factors, strict=True)
        ]

    def cell_of(self, place: Array, axis: int) -> Array:
        """The inverse of `centers`."""
        return (place + 0.5) / self.factors[axis] - 0.5

    def apply(self, picture: Array) -> Array:
        """Each cell's mean, NaN left out."""
        known = np.isfinite(picture)
        if known.all():
            return self._sums(picture) / np.float32(np.prod(self.factors))
        with np.errstate(invalid="ignore"):
            return self._sums(np.where(known, picture, 0)) / self._sums(known)

    def spread(self, cells: Array) -> Array:
        """Each pixel's nearest cell."""
        rows, bins = (
            np.minimum(np.arange(n) // factor, count - 1)
            for n, factor, count in zip(self.shape, self.factors, self.cells, strict=True)
        )
        return cells[np.ix_(rows, bins)]

    def _sums(self, picture: Array) -> Array:
        (rows, bins), (high, wide) = self.cells, self.factors
        whole = picture[: rows * high, : bins * wide]
        bands = whole.reshape(rows, high, -1).sum(axis=1, dtype=np.float32)
        return bands.reshape(rows, bins, wide).sum(axis=2)
