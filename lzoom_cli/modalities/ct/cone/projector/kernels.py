"""The distance-driven projector of a cone beam on an upright detector, by columns of voxels.

A column along z casts a rectangular shadow: a few bins wide, and as tall as its magnification
makes it. So it is resampled once to the detector's rows, by differencing its running sum at their
edges, and then added to each of those bins. The adjoint does the same with the roles exchanged.
Both hold z, or the rows, as the innermost axis, and are right for any size of voxel.
"""

import numpy as np

from lzoom_cli.modalities.ct.cone.projector import shadows as s
from lzoom_cli.modalities.ct.cone.projector.shadows import FUSED, TILE, Sizes
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import inlined, kernel, subroutine
from lzoom_cli.util.simd import (
    LANES,
    Floats,
    fma,
    interpolate,
    lane_numbers,
    load,
    rises,
    splat,
    store,
)

_BATCH = 8
_FORWARD, _BACK = np.True_, np.False_
"""For each of Python's own, Numba would compile `plan` again."""


@kernel
def project(
    sums: Array, xs: Array, ys: Array, depth: int, sizes: Sizes, views: Array, rows: int, out: Array
) -> None:
    """Add to `out`, views x bins x rows, the columns whose running sums are `sums`."""
    floats, integers, hits = _tables()
    line = np.zeros(out.shape[2], np.float32)
    for tile in range(len(xs)):
        for view in range(len(views)):
            s.cast(views[view], sizes, xs[tile], ys[tile], hits, floats)
            s.plan(floats, integers, depth, rows, out.shape[1] - FUSED, _FORWARD)
            _project_tile(sums[tile * TILE :], depth, floats, integers, line, out[view])


@kernel
def backproject(
    sums: Array, xs: Array, ys: Array, depth: int, sizes: Sizes, views: Array, rows: int, out: Array
) -> None:
    """Add to `out`, columns x z, the pictures whose running sums down the rows are `sums`."""
    floats, integers, hits = _tables()
    lines = np.zeros((_BATCH + 2, sums.shape[2]), np.float32)
    for tile in range(len(xs)):
        for view in range(len(views)):
            s.cast(views[view], sizes, xs[tile], ys[tile], hits, floats)
            s.plan(floats, integers, depth, rows, sums.shape[1] - FUSED, _BACK)
            picture, columns = sums[view], out[tile * TILE :]
            for start in range(0, TILE, _BATCH):
                _gather_bins(picture, floats, integers, start, lines)
                _spread(lines, rows, floats, integers, start, columns)


@subroutine
def _tables() -> tuple[Array, Array, Array]:
    floats, integers = np.empty(s.FLOATS * TILE, np.float32), np.empty(s.INTEGERS * TILE, np.int32)
    return floats, integers, np.empty((3, TILE))


@inlined
def _begin(
    sums: Array, start: int, last: int, floats: Array, i: int
) -> tuple[Floats, Floats, float]:
    """The running sum at the origin, the first vector of places, and the step."""
    origin, step = floats[np.uint64(s.ORIGIN * TILE + i)], floats[np.uint64(s.STEP * TILE + i)]
    before = interpolate(sums, start, last, splat(origin), np.float32(0))
    return before, fma(lane_numbers(), splat(step), splat(origin + step)), step


@inlined
def _fused_weights(floats: Array, i: int) -> tuple[Floats, Floats, Floats]:
    return (
        splat(floats[np.uint64(s.A * TILE + i)]),
        splat(floats[np.uint64(s.B * TILE + i)]),
        splat(floats[np.uint64(s.C * TILE + i)]),
    )


@inlined
def _weight(floats: Array, i: int, at: int) -> Floats:
    low, high = floats[np.uint64(s.LOW * TILE + i)], floats[np.uint64(s.HIGH * TILE + i)]
    return splat(floats[np.uint64(s.WEIGHT * TILE + i)] * s.share(low, high, np.float32(at)))


@subroutine
def _project_tile(
    sums: Array, depth: int, floats: Array, integers: Array, line: Array, out: Array
) -> None:
    """`line` keeps a column's rows for those of its bins that are not fused."""
    height = out.shape[1]
    for i in range(TILE):
        length = integers[s.ROWS * TILE + i] * LANES
        if length == 0:
            continue
        first, row = integers[s.FIRST * TILE + i], integers[s.ROW * TILE + i]
        start, to = i * sums.shape[1], first * height + row
        a, b, c = _fused_weights(floats, i)
        before, places, step = _begin(sums, start, depth, floats, i)
        for r in range(0, length, LANES):
            after = interpolate(sums, start, depth, places, step)
            values, at = rises(before, after), to + r
            store(line, r, values)
            store(out, at, fma(a, values, load(out, at)))
            store(out, at + height, fma(b, values, load(out, at + height)))
            store(out, at + 2 * height, fma(c, values, load(out, at + 2 * height)))
            before, places = after, fma(splat(LANES), splat(step), places)
        for other in range(first + FUSED, first + integers[s.BINS * TILE + i]):
            a, to = _weight(floats, i, other), other * height + row
            for r in range(0, length, LANES):
                store(out, to + r, fma(a, load(line, r), load(out, to + r)))


@subroutine
def _gather_bins(sums: Array, floats: Array, integers: Array, start: int, lines: Array) -> None:
    """Each of a batch of columns gets the weighted sum of its bins, as a line of its own.

    A line that was only just stored is slow to load from between two vectors; hence the batch.
    """
    height = sums.shape[1]
    for j in range(_BATCH):
        i = (start + j) & (TILE - 1)
        count = integers[s.ROWS * TILE + i]
        if count == 0:
            continue
        first, row = integers[s.FIRST * TILE + i], np.int64(integers[s.ROW * TILE + i])
        a, b, c = _fused_weights(floats, i)
        at, to, stop = first * height, j * height, row + count * LANES
        for r in range(row, stop, LANES):
            total = fma(a, load(sums, at + r), splat(0))
            total = fma(b, load(sums, at + height + r), total)
            store(lines, to + r, fma(c, load(sums, at + 2 * height + r), total))
        for other in range(first + FUSED, first + integers[s.BINS * TILE + i]):
            a = _weight(floats, i, other)
            for r in range(row, stop, LANES):
                store(lines, to + r, fma(a, load(sums, other * height + r), load(lines, to + r)))


@subroutine
def _spread(
    lines: Array, rows: int, floats: Array, integers: Array, start: int, out: Array
) -> None:
    """Resample a batch's lines to their columns' slices."""
    for j in range(_BATCH):
        i = (start + j) & (TILE - 1)
        if not integers[s.ROWS * TILE + i]:
            continue
        line, to = j * lines.shape[1], i * out.shape[1] + integers[s.SLICE * TILE + i]
        before, places, step = _begin(lines, line, rows, floats, i)
        for at in range(to, to + integers[s.SLICES * TILE + i] * LANES, LANES):
            after = interpolate(lines, line, rows, places, step)
            store(out, at, fma(splat(1), rises(before, after), load(out, at)))
            before, places = after, fma(splat(LANES), splat(step), places)
