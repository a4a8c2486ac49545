"""Where a tile of voxel columns falls on an upright detector, worked out in vectorised loops."""

from typing import Any

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import subroutine
from lzoom_cli.util.simd import LANES

TILE = 256
"""The columns that are taken together: a square of them, which stays in a core's cache."""
FUSED = 3
"""The bins that a column serves in one pass. Pictures have this many spare ones."""

Sizes = tuple[float, float, float, float, float]
"""In mm: a voxel's depth, height and width, the z of the grid's top, and the detector's radius."""

# A tile's table of floats. Bins and rows count from the detector's corner. The shadow lies between
# bins LOW and HIGH, begins at row TOP, and has SCALE rows a voxel. Its first three bins have the
# weights A, B and C. The running sum is looked up at ORIGIN, and then at every STEP.
LOW, HIGH, WEIGHT, TOP, SCALE, A, B, C, ORIGIN, STEP = range(10)
FLOATS = 10
# Its table of integers: the FIRST of so many BINS; the first ROW and the vectors of ROWS, which are
# 0 if it misses; and the same for its SLICE and SLICES.
FIRST, BINS, ROW, ROWS, SLICE, SLICES = range(6)
INTEGERS = 6

_ZERO: Any = np.float32(0)
_ONE: Any = np.float32(1)


@subroutine
def _atan(t: float) -> float:
    """To 1e-7 below 60 degrees, in arithmetic that vectorises."""
    t /= 1 + np.sqrt(1 + t * t)
    t /= 1 + np.sqrt(1 + t * t)
    s = t * t
    return 4 * t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9 - s / 11)))))


@subroutine
def cast(view: Array, sizes: Sizes, xs: Array, ys: Array, hits: Array, floats: Array) -> None:
    """Fill LOW to SCALE. `view` is a row of `operator.view_table`; `hits` is room to work in."""
    dz, dy, dx, top, radius = sizes
    sx, sy, sz, ex, ey, aside, distance = (
        view[0],
        view[1],
        view[2],
        view[3],
        view[4],
        view[5],
        view[6],
    )
    per_bin, half, per_row, ceiling = 1 / view[7], view[8], 1 / view[9], view[10]
    # Each ray's magnification, its place in mm, and the mm of detector for each mm^2 beside it.
    scales, places, spreads = hits[0], hits[1], hits[2]
    if radius > 0:
        behind = radius - distance
        for i in range(TILE):
            x, y = xs[i] - sx, ys[i] - sy
            across, depth, square = x * ex + y * ey, y * ex - x * ey, x * x + y * y
            along = across * aside + depth * behind
            root = np.sqrt(along * along + square * (radius**2 - aside**2 - behind**2))
            scales[i] = scale = (root - along) / square
            places[i] = radius * _atan((aside + scale * across) / (behind + scale * depth))
            spreads[i] = scale * radius / root
    else:
        for i in range(TILE):
            x, y = xs[i] - sx, ys[i] - sy
            scales[i] = scale = distance / (y * ex - x * ey)
            places[i], spreads[i] = aside + scale * (x * ex + y * ey), scale * scale / distance
    for i in range(TILE):
        x, y = xs[i] - sx, ys[i] - sy
        side = max(abs(y) * dx, abs(x) * dy)
        middle, reach = half + places[i] * per_bin, 0.5 * per_bin * spreads[i] * side
        ahead = y * ex - x * ey > dx + dy  # False for a column at no place, too.
        floats[LOW * TILE + i] = middle - reach if ahead else -2.0
        floats[HIGH * TILE + i] = middle + reach if ahead else -1.0
        length = np.sqrt(np.float32(x * x + y * y)) / np.float32(side)
        floats[WEIGHT * TILE + i] = np.float32(dx * dy) * length
        floats[TOP * TILE + i] = (ceiling - sz - scales[i] * (top - sz)) * per_row if ahead else 0.0
        floats[SCALE * TILE + i] = scales[i] * dz * per_row if ahead else 1.0


@subroutine
def share(low: float, high: float, at: float) -> float:
    """How much of bin `at` lies between `low` and `high`."""
    return max(min(high, at + _ONE) - max(low, at), _ZERO)


@subroutine
def plan(floats: Array, integers: Array, depth: int, rows: int, bins: int, forward: bool) -> None:
    """Fill the rest. Going forward the columns' sums are looked up; going back, the pictures'."""
    slices, height, width = np.float32(depth), np.float32(rows), np.float32(bins)
    lanes = np.float32(LANES)
    for i in range(TILE):
        low, high = floats[LOW * TILE + i], floats[HIGH * TILE + i]
        top, scale = floats[TOP * TILE + i], floats[SCALE * TILE + i]
        first, bottom = np.floor(min(max(low, _ZERO), width)), min(top + slices * scale, height)
        seen = (high > _ZERO) & (low < width) & (top < height) & (bottom > _ZERO)
        weight = floats[WEIGHT * TILE + i] * (scale if forward else _ONE)
        floats[WEIGHT * TILE + i] = weight
        floats[A * TILE + i] = weight * share(low, high, first)
        floats[B * TILE + i] = weight * share(low, high, first + _ONE)
        floats[C * TILE + i] = weight * share(low, high, first + np.float32(2))
        integers[FIRST * TILE + i] = np.int32(first)
        integers[BINS * TILE + i] = np.int32(np.ceil(min(high, width)) - first)

        row, inverse = np.floor(max(top, _ZERO) / lanes) * lanes, _ONE / scale
        # Going back, the sum is also needed at the edge below the last row.
        end = bottom if forward else min(bottom + np.float32(2), height + _ONE)
        k = np.floor(max(-top * inverse, _ZERO) / lanes) * lanes
        last = min((height - top) * inverse, slices)
        integers[ROW * TILE + i], integers[SLICE * TILE + i] = np.int32(row), np.int32(k)
        integers[ROWS * TILE + i] = np.int32(np.ceil((end - row) / lanes) if seen else _ZERO)
        integers[SLICES * TILE + i] = np.int32(np.ceil((last - k) / lanes))

        origin, step = ((row - top) * inverse, inverse) if forward else (top + k * scale, scale)
        floats[ORIGIN * TILE + i], floats[STEP * TILE + i] = origin, step
