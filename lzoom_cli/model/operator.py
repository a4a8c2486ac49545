"""What every operator is, and how a part of the measurements is named."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lzoom_cli.model.grid import Shape
from lzoom_cli.util.arrays import Array


class Operator(Protocol):
    """A linear map from slices x rows x columns to views x rows x bins, and its exact adjoint."""

    @property
    def image_shape(self) -> Shape: ...

    @property
    def data_shape(self) -> Shape: ...

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, data: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Rays:
    """A window of the detector in each of `views`.

    It is `width` bins from that view's `first`, by `height` rows from its `first_row`.
    """

    views: Array
    first: Array
    width: int
    first_row: Array = field(default_factory=lambda: np.zeros(1, np.int64))
    height: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "first_row", np.broadcast_to(self.first_row, len(self.views)))

    @classmethod
    def all(cls, shape: tuple[int, ...]) -> "Rays":
        views, rows, bins = shape
        return cls(np.arange(views), np.zeros(views, np.int64), bins, height=rows)

    @property
    def shape(self) -> Shape:
        return len(self.views), self.height, self.width

    @property
    def bins(self) -> Array:
        """Views x `width`."""
        return self.first[:, None] + np.arange(self.width)

    def take(self, data: Array) -> Array:
        """These measurements, out of the scan's views x rows x bins. It may be `data` itself."""
        if self.shape != data.shape or (self.views != np.arange(len(data))).any():
            windows = np.lib.stride_tricks.sliding_window_view(data, self.shape[1:], (1, 2))
            data = windows[self.views, self.first_row, self.first]
        return np.ascontiguousarray(data)

    def subset(self, chosen: Array | slice) -> "Rays":
        """The windows of some of these views."""
        views, first, first_row = self.views[chosen], self.first[chosen], self.first_row[chosen]
        return Rays(views, first, self.width, first_row, self.height)
