"""How a part of a scan's measurements is named, and picked out of them."""

from dataclasses import dataclass, field
from math import prod
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lzoom_cli.model.grid import Shape
from lzoom_cli.util.arrays import Array

_BLOCK_VALUES = 2**24
_RUN_VALUES, _CHUNK_VIEWS = 2**19, 8


class RayStore(Protocol):
    """Views x rows x bins: an array, or a file that reads only what is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Array: ...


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

    def take(self, store: RayStore) -> Array:
        """These measurements, read a block of views at a time. The result may be a view."""
        views, rows, bins = store.shape
        if self.shape == store.shape and (self.views == np.arange(views)).all():
            return np.ascontiguousarray(store[:])
        if len(self.views) and self._is_block:
            start = self.views[0], self.first_row[0], self.first[0]
            return np.array(store[*map(slice, start, np.add(start, self.shape))], order="C")
        taken = np.empty(self.shape, store[:0].dtype)
        block_of = self.views // max(1, _BLOCK_VALUES // (rows * bins))
        for block in np.unique(block_of):
            chosen = block_of == block
            corners = np.array([self.views, self.first_row, self.first])[:, chosen]
            start, stop = corners.min(axis=1), corners.max(axis=1) + np.array([1, *self.shape[1:]])
            windows = sliding_window_view(store[*map(slice, start, stop)], self.shape[1:], (1, 2))
            taken[chosen] = windows[*(corners - start[:, None])]
        return taken

    def put(self, values: Array, store: Array) -> None:
        """The inverse of `take`."""
        rows = self.first_row[:, None] + np.arange(self.height)
        store[self.views[:, None, None], rows[..., None], self.bins[:, None]] = values

    @property
    def _is_block(self) -> bool:
        is_run = (np.diff(self.views) == 1).all()
        return bool(is_run and not (np.ptp(self.first) or np.ptp(self.first_row)))

    def subset(self, chosen: Array | slice) -> "Rays":
        """The windows of some of these views."""
        views, first, first_row = self.views[chosen], self.first[chosen], self.first_row[chosen]
        return Rays(views, first, self.width, first_row, self.height)

    def rows_of(self, other: "Rays") -> "Rays":
        """Those of these rays that lie in the other's views and rows, counted among these."""
        _, own, theirs = np.intersect1d(self.views, other.views, return_indices=True)
        height = min(other.height, self.height)
        first_row = np.clip(other.first_row[theirs] - self.first_row[own], 0, self.height - height)
        return Rays(own, np.zeros_like(own), self.width, first_row, height)

    def bins_of(self, other: "Rays") -> "Rays":
        """The same for the other's views and bins."""
        _, own, theirs = np.intersect1d(self.views, other.views, return_indices=True)
        width = min(other.width, self.width)
        first = np.clip(other.first[theirs] - self.first[own], 0, self.width - width)
        return Rays(own, first, width, height=self.height)

    def part(self, own: "Rays") -> "Rays":
        """Rays that are counted among these, as rays of the whole scan."""
        chosen = self.subset(own.views)
        first, first_row = chosen.first + own.first, chosen.first_row + own.first_row
        return Rays(chosen.views, first, own.width, first_row, own.height)


def view_blocks(rays: Rays, merged: Shape = (1, 1, 1)) -> list[tuple[int, int]]:
    """Runs of the rays' views that are small enough for a cache, and suit a file's chunks."""
    views, height, width = rays.shape
    least = max(1, _CHUNK_VIEWS // merged[0])
    length = least * max(1, _RUN_VALUES // (least * height * width * prod(merged)))
    return [(start, min(start + length, views)) for start in range(0, views, length)]
