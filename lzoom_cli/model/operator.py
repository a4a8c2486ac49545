"""What every operator is, and how a part of the measurements is named."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lzoom_cli.util.arrays import Array


class Operator(Protocol):
    """A linear map from an image to measurements, and its exact adjoint."""

    @property
    def image_shape(self) -> tuple[int, int]: ...

    @property
    def data_shape(self) -> tuple[int, int]: ...

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, data: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Rays:
    """Some of a scan's measurements: in each of `views`, `width` bins from that view's `first`."""

    views: Array
    first: Array
    width: int

    @classmethod
    def all(cls, shape: tuple[int, ...]) -> "Rays":
        return cls(np.arange(shape[0]), np.zeros(shape[0], dtype=np.int64), shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.views), self.width

    @property
    def bins(self) -> Array:
        return self.first[:, None] + np.arange(self.width)

    def take(self, data: Array) -> Array:
        """These measurements, out of the scan's whole views x bins array."""
        return data[self.views[:, None], self.bins]

    def subset(self, rows: Array | slice) -> "Rays":
        return Rays(self.views[rows], self.first[rows], self.width)
