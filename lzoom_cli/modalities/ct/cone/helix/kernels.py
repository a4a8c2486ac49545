"""The inner loops of the weighted helical backprojection. z is their innermost axis."""

import numpy as np

from lzoom_cli.modalities.ct.cone.projector.shadows import TILE
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel, subroutine
from lzoom_cli.util.simd import (
    LANES,
    Floats,
    clip,
    divide,
    fma,
    interpolate,
    lane_numbers,
    load,
    splat,
    store,
)

_FADING_SHARE = 0.15
"""Of the rows, at each end of the detector."""
_STAND_IN_WEIGHT = 1e-4


@kernel
def spread(
    pictures: Array,
    heights: Array,
    angles: Array,
    weight: float,
    rays: Array,
    across: tuple[float, float, float],
    down: tuple[float, int, float, float, int],
    xs: Array,
    ys: Array,
    out: Array,
) -> None:
    """Add to `out`, columns x z, each direction's weighted mean over its half-turns.

    Args:
        pictures: Directions x half-turns x offsets x rows.
        heights: The same without rows: of the first slice above the source; NaN if there is no ray.
        rays: For each offset, the mm from source to axis, and the row pitches to the detector.
        across: The first offset, their step and the field's radius, in mm.
        down: The row level with the source; the rows; the spare rows past each end, for which
            the last stands in; the slices' spacing; and the slices.
    """
    (first, step, radius), (level, rows, spare, dz, depth) = across, down
    turns, offsets, stride = pictures.shape[1:]
    sums, weights = np.zeros(out.shape[1], np.float32), np.zeros(out.shape[1], np.float32)
    for tile in range(len(xs)):
        for direction in range(len(angles)):
            cos, sin = np.cos(angles[direction]), np.sin(angles[direction])
            picture, height = pictures[direction], heights[direction]
            for i in range(TILE):
                x, y = xs[tile, i], ys[tile, i]
                if not x * x + y * y <= radius * radius:
                    continue
                aside, ahead = x * cos + y * sin, y * cos - x * sin
                for k in range(turns):
                    place = min(max((aside - first) / step, 0.0), offsets - 1.001)
                    at = int(place)
                    scale = rays[at, 1] / max(rays[at, 0] + ahead, 1e-3)
                    row, rate = level - height[k, at] * scale, dz * scale
                    low, high = (-spare - row) / rate, (rows - 1 + spare - row) / rate
                    if high >= 0 and low < depth:
                        slices = int(max(low, 0)) // LANES * LANES, int(min(high + 1, depth))
                        line = (k * offsets + at) * stride, stride, place - at
                        _add_line(picture, line, row, rate, rows, spare, slices, sums, weights)
                    aside, ahead = -aside, -ahead
                _add_means(sums, weights, np.float32(weight), depth, out[tile * TILE + i])


@subroutine
def _add_line(
    picture: Array,
    line: tuple[int, int, float],
    row: float,
    rate: float,
    rows: int,
    spare: float,
    slices: tuple[int, int],
    sums: Array,
    weights: Array,
) -> None:
    """Slice j falls on `row + j rate`, a fraction of the way from one offset to the next."""
    start, stride, fraction = line
    for j in range(slices[0], slices[1], LANES):
        places = fma(lane_numbers(), splat(rate), splat(row + j * rate))
        left = interpolate(picture, start, rows - 1, places, rate)
        right = interpolate(picture, start + stride, rows - 1, places, rate)
        values = fma(splat(fraction), right, _times(splat(1 - fraction), left))
        fade = _plateau(places, -0.5, rows - 0.5, _FADING_SHARE * rows)
        weight = _times(_times(fade, fade), fma(splat(-2), fade, splat(3)))
        weight = fma(
            splat(_STAND_IN_WEIGHT), _plateau(places, -spare, rows - 1 + spare, spare), weight
        )
        store(sums, j, fma(weight, values, load(sums, j)))
        store(weights, j, fma(weight, splat(1), load(weights, j)))


@subroutine
def _times(left: Floats, right: Floats) -> Floats:
    return fma(left, right, splat(0))


@subroutine
def _plateau(places: Floats, low: float, high: float, slope: float) -> Floats:
    """0 outside `low` to `high`, and 1 from `slope` inside them."""
    rising = clip(fma(places, splat(1 / slope), splat(-low / slope)), splat(1))
    return _times(rising, clip(fma(places, splat(-1 / slope), splat(high / slope)), splat(1)))


@subroutine
def _add_means(sums: Array, weights: Array, weight: float, depth: int, out: Array) -> None:
    """Also clears both for the next column."""
    for j in range(0, depth, LANES):
        means = divide(load(sums, j), fma(load(weights, j), splat(1), splat(1e-20)))
        store(out, j, fma(splat(weight), means, load(out, j)))
        store(sums, j, splat(0))
        store(weights, j, splat(0))
