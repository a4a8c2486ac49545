"""The warp T of an image into one frame: Keys's cubic interpolation, and its exact adjoint."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

# With this many zeros around the image, a point two pixels outside it has all its taps in memory.
_BORDER = 4


@dataclass(frozen=True, eq=False)
class Warp:
    """From an image, taken as zero past its edges, to its frame on `grid`."""

    image_shape: Shape
    grid: Grid
    sources: Array
    """The row and column of the image that each pixel of `grid` shows."""

    @classmethod
    def of(cls, motion: Motion, frame: int, grid: Grid) -> "Warp":
        """For an image on `grid`. The frame has pixels of the same size, wherever content goes."""
        box = motion.reach(grid, frame)
        check_image_shape(box.shape, "the grid that holds the moving image")
        sources = motion.sources(grid, frame, box)
        last = np.reshape(grid.shape[1:], (2, 1, 1)) - 1
        # The cubic reaches two pixels out, and is zero at one: a frame at rest keeps the grid.
        beyond = np.maximum(-sources, sources - last)
        inside = ((beyond < 2) & (beyond != 1)).min(axis=0)
        (top, bottom), (left, right) = _ends(inside.max(axis=1)), _ends(inside.max(axis=0))
        box = Box.of(box.x + left, box.y + top, right - left, bottom - top)
        return cls(grid.shape, grid.crop(box), _single(sources[:, top:bottom, left:right]))

    @classmethod
    def back(cls, motion: Motion, frame: int, grid: Grid) -> "Warp":
        """About the inverse: from a frame on `grid` to the reference, on the same."""
        whole = grid.middle(grid.shape)
        return cls(grid.shape, grid, _single(motion.inverse(frame).sources(grid, 0, whole)))

    @property
    def data_shape(self) -> Shape:
        return self.grid.shape

    def forward(self, image: Array) -> Array:
        frame = np.empty(self.grid.shape)
        _gather(np.pad(np.asarray(image[0], dtype=np.float64), _BORDER), self.sources, frame[0])
        return frame

    def adjoint(self, data: Array) -> Array:
        return self._spread(data, 1)

    def diagonal(self) -> Array:
        """That of T'T."""
        return self._spread(np.ones(self.grid.shape), 2)

    def _spread(self, frame: Array, power: int) -> Array:
        bordered = np.zeros(np.add(self.image_shape[1:], 2 * _BORDER))
        _scatter(np.ascontiguousarray(frame[0], dtype=np.float64), self.sources, power, bordered)
        return bordered[None, _BORDER:-_BORDER, _BORDER:-_BORDER]


def _single(sources: Array) -> Array:
    return np.ascontiguousarray(sources, dtype=np.float32)


def _ends(flags: Array) -> tuple[int, int]:
    """The first true flag, and one past the last; all of them if none is."""
    return int(flags.argmax()), len(flags) - int(flags[::-1].argmax())


@kernel
def _taps(place: float, bordered_count: int) -> tuple[int, tuple[float, ...]]:
    """The first of four pixels of the bordered image, and their weights."""
    at = min(max(np.float64(place) + _BORDER, _BORDER - 2.0), bordered_count - _BORDER + 1.0)
    whole = int(at)
    t = at - whole
    s = 1 - t
    inner = (1.5 * t - 2.5) * t * t + 1, (1.5 * s - 2.5) * s * s + 1
    return whole - 1, (-0.5 * t * s * s, inner[0], inner[1], -0.5 * s * t * t)


@kernel
def _gather(bordered: Array, sources: Array, frame: Array) -> None:
    for r in range(frame.shape[0]):
        for c in range(frame.shape[1]):
            top, down = _taps(sources[0, r, c], bordered.shape[0])
            left, across = _taps(sources[1, r, c], bordered.shape[1])
            total = 0.0
            for i in range(4):
                for j in range(4):
                    total += down[i] * across[j] * bordered[np.uint32(top + i), np.uint32(left + j)]
            frame[r, c] = total


@kernel
def _scatter(frame: Array, sources: Array, power: int, bordered: Array) -> None:
    """The transpose of `_gather`, with each weight raised to the first or second power."""
    for r in range(frame.shape[0]):
        for c in range(frame.shape[1]):
            top, down = _taps(sources[0, r, c], bordered.shape[0])
            left, across = _taps(sources[1, r, c], bordered.shape[1])
            for i in range(4):
                for j in range(4):
                    weight = down[i] * across[j]
                    if power == 2:
                        weight *= weight
                    bordered[np.uint32(top + i), np.uint32(left + j)] += weight * frame[r, c]
