"""A cone-beam detector's pictures, as they were recorded and with their outliers marked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.ordering import is_identity
from lzoom_cli.model.grid import Shape
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_LARGEST_VALUE = 1e15


@dataclass(frozen=True)
class FrameStack:
    """Frames x rows x bins, upright and as seen from the source."""

    shape: Shape
    read: Callable[[slice, slice, slice], Array]
    """Takes a rising run along each axis, none of them empty."""

    def take(
        self, numbers: Iterable[int], rows: slice = slice(None), bins: slice = slice(None)
    ) -> Array:
        """These frames, decoded on all threads, as a new array."""
        wanted = np.fromiter(numbers, np.int64)
        runs = [
            slice(int(run[0]), int(run[-1]) + 1)
            for share in (wanted[slice(*span)] for span in spans(len(wanted)))
            for run in np.split(share, np.flatnonzero(np.diff(share) != 1) + 1)
        ]
        return np.concatenate(parallel_map(lambda run: self.read(run, rows, bins), runs))

    def reordered(self, order: Array) -> "FrameStack":
        """Frame k is then this one's frame `order[k]`."""
        if is_identity(order):
            return self
        return FrameStack(self.shape, lambda run, rows, bins: self.take(order[run], rows, bins))


@dataclass(frozen=True)
class Exposures:
    views: FrameStack
    flat: FrameStack | float | None = None
    dark: FrameStack | float | None = None


def as_single(values: Array) -> Array:
    """A copy in float32, with NaN for all that cannot be a measurement."""
    with np.errstate(all="ignore"):
        single = values.astype(np.float32, order="C")
        if values.dtype.kind == "f":
            single[np.abs(single) >= _LARGEST_VALUE] = np.nan
    return single


def row_bands(shape: tuple[int, ...], most_values: int = 2**19) -> list[slice]:
    """Bands of the rows of frames x rows x bins that are small enough to copy freely."""
    frames, rows, bins = shape
    height = max(1, most_values // (frames * bins))
    return [slice(start, start + height) for start in range(0, rows, height)]


@dataclass(frozen=True, eq=False)
class Marked:
    """The views, read where they are sliced, with 0 or NaN for each outlier.

    It is hashed by the digest that was taken as the views were surveyed.
    """

    shape: Shape
    digest: str
    dtype: str
    outliers: Array
    """Indices into the flattened views, rising."""
    frames: FrameStack = field(compare=False)

    def __getitem__(self, index: Any) -> Array:
        index = (*index, *[slice(None)] * 3)[:3] if isinstance(index, tuple) else (index,)
        index += (slice(None),) * (3 - len(index))
        views, rows, bins = (np.arange(n)[at] for n, at in zip(self.shape, index, strict=True))
        shape = (*views.shape, *rows.shape, *bins.shape)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        top, left = int(rows.min()), int(bins.min())
        window = slice(top, int(rows.max()) + 1), slice(left, int(bins.max()) + 1)
        block = self.frames.take(views.ravel(), *window)
        is_float = self.dtype == "float32"
        block = as_single(block) if is_float else np.ascontiguousarray(block, self.dtype)
        pixels = self.shape[1] * self.shape[2]
        for picture, view in zip(block, views.ravel(), strict=True):
            first, last = np.searchsorted(self.outliers, [view * pixels, (view + 1) * pixels])
            row, bin_ = np.divmod(self.outliers[first:last] - view * pixels, self.shape[2])
            row, bin_ = row - top, bin_ - left
            inside = (row >= 0) & (row < len(picture)) & (bin_ >= 0) & (bin_ < picture.shape[1])
            picture[row[inside], bin_[inside]] = np.nan if is_float else 0
        for axis, chosen in ((1, rows.ravel() - top), (2, bins.ravel() - left)):
            if not np.array_equal(chosen, np.arange(block.shape[axis])):
                block = block.take(chosen, axis)
        return block.reshape(shape)
