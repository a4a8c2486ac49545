"""Block matching: for each reference block, the nearby blocks that look most like it."""

from functools import cache

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

BLOCK = 8
"""The side of a block, in pixels. A block is named by its top left pixel."""


def match_blocks(image: Array, rows: Array, columns: Array, radius: int, count: int) -> Array:
    """Up to `count` blocks within `radius` of each block of `rows` x `columns`, best first.

    Likeness is the sum of squared differences. The result has the shape (rows, columns, count),
    and holds flat indices into the array of all blocks, then -1 where the image has too few.
    """
    shape = len(rows), len(columns), count
    matches = np.full(shape, -1, np.int32)
    distances = np.full(shape, np.inf, np.float32)
    scratch = np.empty((2, image.shape[1]), np.float32)
    _search(image, rows, columns, _offsets(radius), matches, distances, *scratch)
    return matches


@cache
def _offsets(radius: int) -> Array:
    """The shifts in a disc, shortest first: a block leads its own group, and few are displaced."""
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    lengths = (offsets**2).sum(axis=1)
    return offsets[np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= radius**2)]]


@kernel
def _search(
    image: Array,
    rows: Array,
    columns: Array,
    offsets: Array,
    matches: Array,
    distances: Array,
    strips: Array,
    sums: Array,
) -> None:
    """One shift is tried on a whole row of references at once, since they share most pixels.

    Indices are unsigned where a loop must be vectorised: Numba tests signed ones for wrapping.
    """
    u = np.uintp
    height, width = image.shape[0] - BLOCK + 1, image.shape[1] - BLOCK + 1
    last = matches.shape[2] - 1
    for row in range(len(rows)):
        y = rows[row]
        for shift in range(len(offsets)):
            dy, dx = offsets[shift, 0], offsets[shift, 1]
            start, stop = max(columns[0], -dx), min(columns[-1] + 1, width - dx)
            if y + dy < 0 or y + dy >= height or start >= stop:
                continue
            for n in range(stop - start + BLOCK - 1):
                total = np.float32(0)
                for i in range(BLOCK):
                    step = image[u(y + i), u(start + n)] - image[u(y + dy + i), u(start + dx + n)]
                    total += step * step
                strips[n] = total
            for n in range(stop - start):
                total = np.float32(0)
                for j in range(BLOCK):
                    total += strips[u(n + j)]
                sums[n] = total
            for column in range(len(columns)):
                x = columns[column]
                if start <= x < stop and sums[u(x - start)] < distances[row, column, u(last)]:
                    distance, rank = sums[u(x - start)], last
                    while rank > 0 and distances[row, column, u(rank - 1)] > distance:
                        distances[row, column, u(rank)] = distances[row, column, u(rank - 1)]
                        matches[row, column, u(rank)] = matches[row, column, u(rank - 1)]
                        rank -= 1
                    distances[row, column, u(rank)] = distance
                    matches[row, column, u(rank)] = (y + dy) * width + x + dx
