"""Volumes and pictures in the order that the kernels take them: z, or the rows, innermost."""

from math import isqrt

import numpy as np

from lzoom_cli.modalities.ct.cone.projector.shadows import TILE
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array, aligned_zeros
from lzoom_cli.util.jit import kernel, subroutine
from lzoom_cli.util.simd import LANES
from lzoom_cli.util.threads import parallel_map, spans

_SIDE = isqrt(TILE)


def padded_length(count: int) -> int:
    """Whole vectors for `count` values and their running sum. An odd number spares the cache."""
    return (count // LANES + 1 | 1) * LANES


class Columns:
    """A grid's columns along z, in square tiles. Those past its edge are at no place."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        y, x = (
            np.pad(places, (0, -len(places) % _SIDE), constant_values=np.nan).reshape(-1, _SIDE)
            for places in (grid.y_mm, grid.x_mm)
        )
        places = np.broadcast_arrays(x[None, :, None, :], y[:, None, :, None])
        self.xs, self.ys = (np.ascontiguousarray(each).reshape(-1, TILE) for each in places)

    def zeros(self) -> Array:
        return aligned_zeros(self.xs.size, padded_length(self.grid.shape[0]))

    def running_sums(self, image: Array) -> Array:
        image, sums = np.ascontiguousarray(image, np.float32), self.zeros()
        parallel_map(lambda span: _sum_columns(image, *span, sums), spans(len(self.xs)))
        return sums

    def image(self, columns: Array) -> Array:
        image = np.empty(self.grid.shape, np.float32)
        parallel_map(lambda span: _lay_columns(columns, *span, image), spans(len(self.xs)))
        return image


@subroutine
def _corner(tile: int, shape: tuple[int, int, int]) -> tuple[int, int, int, int]:
    """A tile's first row and column, and how many of each lie in the image."""
    across = -(-shape[2] // _SIDE)
    row, column = tile // across * _SIDE, tile % across * _SIDE
    return row, column, min(_SIDE, shape[1] - row), min(_SIDE, shape[2] - column)


@kernel
def _sum_columns(image: Array, start: int, stop: int, sums: Array) -> None:
    for tile in range(start, stop):
        row, column, high, wide = _corner(tile, image.shape)
        for r in range(high):
            totals = np.zeros(_SIDE)
            for k in range(len(image)):
                for c in range(wide):
                    totals[c] += image[k, row + r, column + c]
                    sums[tile * TILE + r * _SIDE + c, k + 1] = totals[c]


@kernel
def _lay_columns(columns: Array, start: int, stop: int, image: Array) -> None:
    for tile in range(start, stop):
        row, column, high, wide = _corner(tile, image.shape)
        for r in range(high):
            for k in range(len(image)):
                for c in range(wide):
                    image[k, row + r, column + c] = columns[tile * TILE + r * _SIDE + c, k]


@kernel
def lay_pictures(turned: Array, views: Array, nearness: Array, out: Array) -> None:
    """From views x bins x rows to `out`, each ray lengthened by its slope along z."""
    _, rows, bins = out.shape
    for view in range(len(out)):
        picture, source, near = out[view], turned[view], nearness[view]
        for first in range(0, rows, _SIDE):
            block = range(first, min(first + _SIDE, rows))
            for b in range(bins):
                for r in block:
                    picture[np.uint64(r), np.uint64(b)] = source[np.uint64(b), np.uint64(r)]
            for r in block:
                rise = _rise(views[view], r)
                for b in range(bins):
                    picture[r, b] *= np.sqrt(np.float32(1) + rise * near[b])


@kernel
def sum_pictures(pictures: Array, views: Array, nearness: Array, out: Array) -> None:
    """The adjoint of `lay_pictures`, as running sums down the rows."""
    _, rows, bins = pictures.shape
    block = np.empty((_SIDE, bins), np.float32)
    for view in range(len(pictures)):
        picture, target, near, totals = pictures[view], out[view], nearness[view], np.zeros(bins)
        for first in range(0, rows, _SIDE):
            count = min(_SIDE, rows - first)
            for r in range(count):
                rise, values = _rise(views[view], first + r), picture[first + r]
                for b in range(bins):
                    totals[b] += values[b] * np.sqrt(np.float32(1) + rise * near[b])
                    block[r, b] = totals[b]
            for b in range(bins):
                for r in range(count):
                    target[np.uint64(b), np.uint64(first + r + 1)] = block[r, b]


@subroutine
def _rise(view: Array, row: int) -> np.float32:
    """The square of a row's height above the source."""
    return np.float32((view[10] - (row + 0.5) * view[9] - view[2]) ** 2)
