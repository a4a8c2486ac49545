"""The loop that warps pictures."""

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import inlined, kernel
from lzoom_cli.util.simd import LANES, dot, fma, load, splat

REACH = 3
_TAPS, _PHASES = 2 * REACH, 4096


def _table() -> Array:
    """Lanczos's taps at each phase, mended so that they keep a ramp as it is."""
    away = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(away) * np.sinc(away / REACH)
    taps /= taps.sum(axis=1, keepdims=True)
    taps[:, REACH - 1 : REACH + 1] += (taps * away).sum(axis=1, keepdims=True) * [1, -1]
    return np.pad(taps, ((0, 1), (0, 8 - _TAPS))).astype(np.float32)  # Whole vectors are loaded.


_TABLE = _table()


def sample(
    pictures: Array,
    weights: Array,
    powers: Array,
    steps: Array,
    corners: Array,
    out: Array,
    out_weights: Array,
) -> None:
    """`corners` are the first row and bin of each view of `out`, and then of `pictures`.

    `weights` may be a single number.
    """
    down = REACH if pictures.shape[1] > 1 else 0
    padded = np.pad(pictures, ((0, 0), (down, down), (REACH, REACH + LANES)), "edge")
    _sample(padded, weights, powers, steps, corners, _TABLE, out, out_weights)


@kernel
def _sample(
    padded: Array,
    weights: Array,
    powers: Array,
    steps: Array,
    corners: Array,
    table: Array,
    out: Array,
    out_weights: Array,
) -> None:
    _, tall, wide = padded.shape
    rows, bins, count = max(1, tall - _TAPS), wide - _TAPS - LANES, out.shape[2]
    places, inside = np.empty((4, count), np.int32), np.empty(count, np.float32)
    firsts, downs, rights, nearest = places[0], places[1], places[2], places[3]
    for view in range(len(out)):
        picture, p = padded[view], powers[view]
        own = weights[view if weights.size > 1 else 0].reshape(-1)
        top, left, own_top, own_left = (
            corners[view, 0],
            corners[view, 1],
            corners[view, 2],
            corners[view, 3],
        )
        for r in range(out.shape[1]):
            s = (top + r) * steps[0] - 1
            ys, xs, step = _along_row(p[0], s), _along_row(p[1], s), steps[1]
            # Two loops, so that the arithmetic vectorises although the look-up does not.
            for b in range(count):
                t = (left + b) * step - 1
                y = ys[0] + t * (ys[1] + t * (ys[2] + t * ys[3])) + (top + r - own_top)
                x = xs[0] + t * (xs[1] + t * (xs[2] + t * xs[3])) + (left + b - own_left)
                inside[b] = (y >= -0.5) & (y <= rows - 0.5) & (x >= -0.5) & (x <= bins - 0.5)
                y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), bins - 1.0)
                row, at = np.floor(y), np.floor(x)
                firsts[b] = np.int32((row + (rows > 1)) * wide + at + 1)
                downs[b] = np.int32((y - row) * _PHASES + 0.5)
                rights[b] = np.int32((x - at) * _PHASES + 0.5)
                nearest[b] = np.int32(
                    (np.floor(y + 0.5) * bins + np.floor(x + 0.5)) * (len(own) > 1)
                )
            values, kept = out[view, r], out_weights[view, r]
            for b in range(count):
                first = np.int64(firsts[b])
                if rows > 1:
                    column = splat(0)
                    for i in range(_TAPS):
                        tap = splat(table[np.uint32(downs[b]), i])
                        column = fma(tap, load(picture, first + i * wide), column)
                else:
                    column = load(picture, first)
                values[b] = dot(column, load(table, 8 * rights[b]))
                kept[b] = inside[b] * own[np.uint32(nearest[b])]


@inlined
def _along_row(p: Array, s: float) -> tuple[float, ...]:
    """A bicubic as a cubic in the bin."""
    return (
        p[0, 0] + s * (p[1, 0] + s * (p[2, 0] + s * p[3, 0])),
        p[0, 1] + s * (p[1, 1] + s * (p[2, 1] + s * p[3, 1])),
        p[0, 2] + s * (p[1, 2] + s * (p[2, 2] + s * p[3, 2])),
        p[0, 3] + s * (p[1, 3] + s * (p[2, 3] + s * p[3, 3])),
    )
