"""Line integrals and weights that do not bias the image when photons are few.

Of y photons, `log(open / y)` is too large by 1 / 2y on average. A weight of y then favours the
rays that happened to be bright, which errs twice as far the other way. So the line integral becomes
`log(open / (y + 1/2))`, and the weight becomes the mean count of the neighbouring rays. A count of
zero is then a measurement like any other.
"""

from typing import Any

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.model.measurements import Measurements, Readings
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.elementary import exp
from lzoom_cli.util.jit import kernel, subroutine

MANY = 1000.0
"""From this count on the bias is under 0.1 HU, and rays are left as they are."""
_F: Any = np.float32
_REACH, _FAINT = 2, 4
# A weight stays within this many standard deviations of the ray's own count, as at an edge.
_MOST_DEVIATIONS = 3.5
_MOST_BESIDE_ZERO = 8.0
"""Beside a higher mean count, a ray without a value is faulty rather than dark."""


def of_slice(measured: Readings) -> Readings:
    """Unchanged, unless its weights are the very counts that gave its line integrals."""
    rays = measured.take(Rays.all(measured.shape))
    if not isinstance(rays, Gaussian) or not are_counts(rays.data[:, 0], rays.weights[:, 0]):
        return measured
    usable = rays.weights > 0
    alive = np.logical_and(usable.any(axis=0, keepdims=True), usable.any(axis=2, keepdims=True))
    # A view's neighbours stand in for a row's.
    data, weights = (each.swapaxes(0, 1).astype(np.float32) for each in (rays.data, rays.weights))
    refine(data, weights, np.ascontiguousarray(np.swapaxes(alive, 0, 1)))
    return Measurements(data.swapaxes(0, 1), (weights.swapaxes(0, 1),), Gaussian)


def are_counts(data: Array, weights: Array) -> bool:
    """Whether `weights exp(data)`, the open beam, is free of the noise that the data have."""
    with np.errstate(divide="ignore", invalid="ignore"):
        beam, own = (abs(np.diff(np.diff(each), axis=0)) for each in (np.log(weights) + data, data))
    known = np.isfinite(beam)
    return bool(known.any() and np.median(beam[known]) < 0.1 * np.median(own[known]))


@kernel
def refine(data: Array, weights: Array, alive: Array) -> None:
    """In place, a picture at a time. `alive` marks the working pixels, of each or of all."""
    _, rows, bins = data.shape
    padded = rows + 2 * _REACH, bins + 2 * _REACH
    # Unpacked from one array they would not count as contiguous, and no loop would vectorise.
    counts, known = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    sums, has_few = np.empty((3, bins + 2 * _REACH), np.float32), np.empty(rows, np.bool_)
    for view in range(len(data)):
        p, w, works = data[view], weights[view], alive[min(view, len(alive) - 1)]
        for r in range(rows):
            own, marks = counts[r + _REACH, _REACH:], known[r + _REACH, _REACH:]
            line, is_alive, count = w[r], works[r], 0
            for b in range(bins):
                own[b], marks[b] = line[b], _F(is_alive[b])
                count += (line[b] < _F(MANY)) & is_alive[b]
            has_few[r] = count > 0
        faint = 0
        for r in range(rows):
            if not has_few[r]:
                continue
            _sum_around(counts, r, sums[2], sums[0])
            _sum_around(known, r, sums[2], sums[1])
            faint += _refine_row(p[r], w[r], known[r + _REACH, _REACH:], sums[0], sums[1])
        if not faint:
            continue
        _fill_zeros(p, w, counts)
        for r in range(rows):
            for b in range(bins):  # The bias that the half leaves, as fitted down to 1/2.
                is_faint = (w[r, b] > 0) & (w[r, b] < _FAINT)
                p[r, b] += _F(1.2) * exp(_F(-2) * w[r, b]) if is_faint else _F(0)


@subroutine
def _sum_around(padded: Array, r: int, columns: Array, out: Array) -> None:
    """Over five rows from r, and five bins."""
    one, two, three, four, five = (
        padded[r],
        padded[r + 1],
        padded[r + 2],
        padded[r + 3],
        padded[r + 4],
    )
    for b in range(len(columns)):
        columns[b] = one[b] + two[b] + three[b] + four[b] + five[b]
    for b in range(len(columns) - 4):
        out[b] = columns[b] + columns[b + 1] + columns[b + 2] + columns[b + 3] + columns[b + 4]


@subroutine
def _refine_row(p: Array, w: Array, works: Array, nearby: Array, number: Array) -> int:
    """A ray that counted nothing gets a negative weight. Returns how many rays are faint."""
    faint = 0
    for b in range(len(p)):
        y = w[b]
        mean = (nearby[b] - y) / max(number[b] - _F(1), _F(1))
        reach, t = _F(_MOST_DEVIATIONS) * np.sqrt(y + _F(2)), _F(1) / (_F(4) * y + _F(1))
        is_few = (y > 0) & (y < _F(MANY))
        is_dark = (y == 0) & (works[b] > 0) & (mean < _F(_MOST_BESIDE_ZERO))
        steady = min(max(mean, max(y - reach, y / _F(8))), y + reach)
        w[b] = weight = steady if is_few else (-mean if is_dark else y)
        p[b] -= _F(2) * t + _F(2 / 3) * t * t * t if is_few else _F(0)  # log(1 + 1 / 2y)
        faint += (weight != 0) & (weight < _FAINT)
    return faint


@subroutine
def _fill_zeros(p: Array, w: Array, counts: Array) -> None:
    """Those marked by a negative weight get their open beam from the nearest ray that has one."""
    rows, bins = p.shape
    for r in range(rows):
        for b in range(bins):
            if w[r, b] >= 0:
                continue
            nearest, w[r, b] = np.inf, -w[r, b]
            for i in range(max(0, r - _REACH), min(rows, r + _REACH + 1)):
                for j in range(max(0, b - _REACH), min(bins, b + _REACH + 1)):
                    y, away = counts[i + _REACH, j + _REACH], abs(i - r) + 3 * abs(j - b)
                    if y > 0 and away < nearest:
                        nearest, p[r, b] = away, p[i, j] + np.log(2 * y + 1)
