"""The distance-driven projector of a cone beam on an upright detector, by columns of voxels.

A column along z casts a rectangular shadow: a few bins wide, and as tall as its magnification
makes it. So it is resampled once to the detector's rows, by differencing its running sum at their
edges, and then added to each of those bins. The adjoint does the same with the roles exchanged.
Both hold z, or the rows, as the innermost axis, and are right for any size of voxel.
"""

import numpy as np

from lzoom_cli.modalities.ct.cone.projector import shadows as s
from lzoom_cli.modalities.ct.cone.projector.shadows import FUSED, POINT, TILE, Sizes
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel, subroutine
from lzoom_cli.util.simd import (
    LANES,
    SPAN,
    Floats,
    clip,
    fma,
    interpolate,
    lane_numbers,
    load,
    rises,
    splat,
    store,
)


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
            s.plan(floats, integers, depth, rows, out.shape[1] - FUSED, True)
            if _is_plain(integers):
                _project_plain(sums[tile * TILE :], depth, floats, integers, out[view])
            else:
                _project_any(sums[tile * TILE :], depth, floats, integers, line, out[view])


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
            s.plan(floats, integers, depth, rows, sums.shape[1] - FUSED, False)
            picture, columns, plain = sums[view], out[tile * TILE :], _is_plain(integers)
            for start in range(0, TILE, _BATCH):
                _gather_bins(picture, floats, integers, start, lines)
                if plain:
                    _spread_plain(lines, rows, floats, integers, start, columns)
                    continue
                for i in range(start, start + _BATCH):
                    if integers[s.ROWS * TILE + i]:
                        at = i * out.shape[1] + integers[s.SLICE * TILE + i]
                        count = integers[s.SLICES * TILE + i]
                        _resample(
                            lines,
                            (i - start) * lines.shape[1],
                            rows,
                            floats,
                            integers,
                            i,
                            count,
                            columns,
                            at,
                            1,
                        )


_BATCH = 8


@subroutine
def _tables() -> tuple[Array, Array, Array]:
    floats, integers = np.empty(s.FLOATS * TILE, np.float32), np.empty(s.INTEGERS * TILE, np.int32)
    return floats, integers, np.empty((3, TILE))


@subroutine
def _is_plain(integers: Array) -> bool:
    """Whether voxels and pixels are so alike in size that every column takes the short way."""
    plain = True
    for i in range(TILE):
        short = (integers[s.BINS * TILE + i] <= FUSED) & (integers[s.LOADS * TILE + i] == 1)
        plain &= short | (integers[s.ROWS * TILE + i] == 0)
    return plain


@subroutine
def _begin(
    sums: Array, start: int, last: int, floats: Array, i: int
) -> tuple[Floats, Floats, Floats]:
    """The running sum at the origin, the first vector of places, and the step."""
    origin, step = (
        floats[np.uint64(s.ORIGIN * TILE + i)],
        splat(floats[np.uint64(s.STEP * TILE + i)]),
    )
    cell = min(max(int(origin), 0), last)
    before = interpolate(sums, start, cell, clip(splat(origin), splat(last)), None)
    return before, fma(lane_numbers(), step, fma(step, splat(1), splat(origin))), step


@subroutine
def _project_plain(sums: Array, depth: int, floats: Array, integers: Array, out: Array) -> None:
    height, end = out.shape[1], splat(depth)
    for i in range(TILE):
        count = integers[s.ROWS * TILE + i]
        if count == 0:
            continue
        start, to = (
            i * sums.shape[1],
            integers[s.FIRST * TILE + i] * height + integers[s.ROW * TILE + i],
        )
        a, b, c = (
            splat(floats[s.A * TILE + i]),
            splat(floats[s.B * TILE + i]),
            splat(floats[s.C * TILE + i]),
        )
        place, stride = np.int64(integers[s.PLACE * TILE + i]), integers[s.STRIDE * TILE + i]
        before, places, step = _begin(sums, start, depth, floats, i)
        stop = to + count * LANES
        while to < stop:
            base = min(max(place >> POINT, 0), depth)
            after = interpolate(sums, start, base, clip(places, end), None)
            values = rises(before, after)
            store(out, to, fma(a, values, load(out, to)))
            store(out, to + height, fma(b, values, load(out, to + height)))
            store(out, to + 2 * height, fma(c, values, load(out, to + 2 * height)))
            before, places, place, to = (
                after,
                fma(splat(LANES), step, places),
                place + stride,
                to + LANES,
            )


@subroutine
def _project_any(
    sums: Array, depth: int, floats: Array, integers: Array, line: Array, out: Array
) -> None:
    for i in range(TILE):
        count = integers[s.ROWS * TILE + i]
        if count == 0:
            continue
        _resample(sums, i * sums.shape[1], depth, floats, integers, i, count, line, 0, 0)
        first = integers[s.FIRST * TILE + i]
        for at in range(first, first + integers[s.BINS * TILE + i]):
            weight, to = _weight(floats, i, at), at * out.shape[1] + integers[s.ROW * TILE + i]
            for row in range(0, count * LANES, LANES):
                store(out, to + row, fma(weight, load(line, row), load(out, to + row)))


@subroutine
def _weight(floats: Array, i: int, at: int) -> Floats:
    low, high = floats[np.uint64(s.LOW * TILE + i)], floats[np.uint64(s.HIGH * TILE + i)]
    return splat(floats[np.uint64(s.WEIGHT * TILE + i)] * s.share(low, high, np.float32(at)))


@subroutine
def _resample(
    sums: Array,
    start: int,
    last: int,
    floats: Array,
    integers: Array,
    i: int,
    count: int,
    out: Array,
    to: int,
    kept: float,
) -> None:
    """`out = kept out +` the rises of a running sum, for `count` vectors, at any step."""
    place, stride = np.int64(integers[s.PLACE * TILE + i]), integers[s.STRIDE * TILE + i]
    before, places, step = _begin(sums, start, last, floats, i)
    loads = integers[s.LOADS * TILE + i]
    for at in range(to, to + count * LANES, LANES):
        base, inside = min(max(int(place >> POINT), 0), last), clip(places, splat(last))
        after = interpolate(sums, start, base, inside, None)
        for _ in range(1, loads):
            base += SPAN
            if base > last:
                break
            after = interpolate(sums, start, base, inside, after)
        store(out, at, fma(splat(kept), load(out, at), rises(before, after)))
        before, places, place = after, fma(splat(LANES), step, places), place + stride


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
        a, b, c = (
            splat(floats[s.A * TILE + i]),
            splat(floats[s.B * TILE + i]),
            splat(floats[s.C * TILE + i]),
        )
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
def _spread_plain(
    lines: Array, rows: int, floats: Array, integers: Array, start: int, out: Array
) -> None:
    end = splat(rows)
    for j in range(_BATCH):
        i = (start + j) & (TILE - 1)
        if not integers[s.ROWS * TILE + i]:
            continue
        line, to = j * lines.shape[1], i * out.shape[1] + integers[s.SLICE * TILE + i]
        place, stride = np.int64(integers[s.PLACE * TILE + i]), integers[s.STRIDE * TILE + i]
        before, places, step = _begin(lines, line, rows, floats, i)
        stop = to + integers[s.SLICES * TILE + i] * LANES
        while to < stop:
            after = interpolate(
                lines, line, min(max(place >> POINT, 0), rows), clip(places, end), None
            )
            store(out, to, fma(splat(1), rises(before, after), load(out, to)))
            before, places, place, to = (
                after,
                fma(splat(LANES), step, places),
                place + stride,
                to + LANES,
            )
