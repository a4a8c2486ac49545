"""A detector's numbers as views x rows x bins, as recorded and with their outliers marked."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.ordering import is_identity
from lzoom_cli.modalities.ct.preprocess.values import LARGEST_VALUE
from lzoom_cli.model.grid import Shape, as_shape
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.threads import parallel_map, spans

_BAND_VALUES = 2**26


@dataclass(frozen=True)
class FrameStack:
    """Frames x rows x bins, upright and as seen from the source."""

    shape: Shape
    read: Callable[[slice, slice, slice], Array]
    """Takes a rising run along each axis, none of them empty."""
    is_packed: bool = False
    """Whether reading one row costs as much as reading whole frames."""

    @classmethod
    def of(cls, frames: Array) -> "FrameStack":
        return cls(as_shape(frames.shape), lambda *runs: frames[runs])

    @classmethod
    def of_rows(cls, shape: Shape, row: Callable[[int], Array]) -> "FrameStack":
        """`row` gives each detector row as frames x bins."""

        def read(frames: slice, rows: slice, bins: slice) -> Array:
            return np.stack([row(index)[frames, bins] for index in range(shape[1])[rows]], axis=1)

        return cls(shape, read)

    def row(self, index: int) -> Array:
        """Frames x bins. Of packed frames, the band of rows about it is kept for the next call."""
        height = max(1, _BAND_VALUES // (self.shape[0] * self.shape[2])) if self.is_packed else 1
        return self._band(index - index % height, height)[:, index % height]

    @lazy
    def _band(self) -> Callable[[int, int], Array]:
        read, every = self.read, slice(None)
        return lru_cache(1)(lambda top, height: read(every, slice(top, top + height), every))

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

    def mapped(self, change: Callable[[Array], Array]) -> "FrameStack":
        """With each value changed as it is read."""
        return replace(self, read=lambda *runs: change(self.read(*runs)))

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
    names: Sequence[str] = ()
    """What the user knows each view by: its file's name, or its number as it was listed."""

    @property
    def has_fields(self) -> bool:
        return self.flat is not None or self.dark is not None

    def row(self, index: int) -> "Exposures":
        """Those of one detector row, in memory."""

        def cut(frames: FrameStack) -> FrameStack:
            return FrameStack.of(frames.row(index)[:, None])

        flat, dark = (cut(x) if isinstance(x, FrameStack) else x for x in (self.flat, self.dark))
        return Exposures(cut(self.views), flat, dark, self.names)

    def reordered(self, order: Array) -> "Exposures":
        names = [self.names[view] for view in order] if self.names else ()
        return replace(self, views=self.views.reordered(order), names=names)


def as_single(values: Array) -> Array:
    """A copy in float32, with NaN for all that cannot be a measurement."""
    with np.errstate(all="ignore"):
        single = values.astype(np.float32, order="C")
        if values.dtype.kind == "f":
            single[~(np.abs(single) < LARGEST_VALUE)] = np.nan  # Signalling NaN too.
    return single


def row_bands(shape: tuple[int, ...], most_values: int = 2**19) -> list[slice]:
    """Bands of the rows of frames x rows x bins that are small enough to copy freely."""
    frames, rows, bins = shape
    height = max(1, most_values // (frames * bins))
    return [slice(start, start + height) for start in range(0, rows, height)]


@dataclass(frozen=True, eq=False)
class Marked:
    """The views, read where they are sliced, with 0 or NaN for each outlier.

    It is hashed by the digest that was taken in the pass over the views.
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
        firsts, lasts = np.searchsorted(self.outliers, (views.ravel() + np.c_[[0, 1]]) * pixels)
        for at in np.flatnonzero(lasts > firsts):
            picture, spots = block[at], self.outliers[firsts[at] : lasts[at]] % pixels
            row, bin_ = np.divmod(spots, self.shape[2])
            row, bin_ = row - top, bin_ - left
            inside = (row >= 0) & (row < len(picture)) & (bin_ >= 0) & (bin_ < picture.shape[1])
            picture[row[inside], bin_[inside]] = np.nan if is_float else 0
        for axis, chosen in ((1, rows.ravel() - top), (2, bins.ravel() - left)):
            if not np.array_equal(chosen, np.arange(block.shape[axis])):
                block = block.take(chosen, axis)
        return block.reshape(shape)
