"""The loop that warps pictures."""

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

REACH = 3
_TAPS, _PHASES = 2 * REACH, 4096


def _table() -> Array:
    """Lanczos's taps at each phase, mended so that they keep a ramp as it is."""
    away = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(away) * np.sinc(away / REACH)
    taps /= taps.sum(axis=1, keepdims=True)
    taps[:, REACH - 1 : REACH + 1] += (taps * away).sum(axis=1, keepdims=True) * [1, -1]
    return taps.astype(np.float32)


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
    padded = np.pad(pictures, ((0, 0), (down, down), (REACH, REACH)), "edge")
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
    rows, bins, line = max(1, tall - _TAPS), wide - _TAPS, np.empty((2, 4))
    for view in range(len(out)):
        flat, (top, left, own_top, own_left) = padded[view].ravel(), corners[view]
        for r in range(out.shape[1]):
            s = (top + r) * steps[0] - 1
            for axis in range(2):
                for k in range(4):
                    p = powers[view, axis, :, k]
                    line[axis, k] = p[0] + s * (p[1] + s * (p[2] + s * p[3]))
            for b in range(out.shape[2]):
                t = (left + b) * steps[1] - 1
                y = line[0, 0] + t * (line[0, 1] + t * (line[0, 2] + t * line[0, 3]))
                x = line[1, 0] + t * (line[1, 1] + t * (line[1, 2] + t * line[1, 3]))
                y, x = y + (top + r - own_top), x + (left + b - own_left)
                is_inside = -0.5 <= y <= rows - 0.5 and -0.5 <= x <= bins - 0.5
                y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), bins - 1.0)
                row, at = int(y), int(x)
                down = np.uint64((y - row) * _PHASES + 0.5)
                across = np.uint64((x - at) * _PHASES + 0.5)
                total = np.float32(0)
                if tall == 1:
                    for j in range(_TAPS):
                        total += table[across, j] * flat[np.uint64(at + 1 + j)]
                else:
                    for i in range(_TAPS):
                        first, part = (row + 1 + i) * wide + at + 1, np.float32(0)
                        for j in range(_TAPS):
                            part += table[across, j] * flat[np.uint64(first + j)]
                        total += table[down, i] * part
                out[view, r, b] = total
                if weights.size == 1:
                    out_weights[view, r, b] = is_inside
                else:
                    out_weights[view, r, b] = is_inside * weights[view, int(y + 0.5), int(x + 0.5)]
