"""The loops that every ray passes through as it is read: calibration, bounds and merging."""

from typing import Any

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.elementary import exp, log
from lzoom_cli.util.jit import inlined, kernel

_F: Any = np.float32
_LARGEST = 3e38
_LONGEST_FALL = 8
"""In bins: how far an object is taken to go on among clipped rays, at most."""


@kernel
def calibrate(
    data: Array,
    weights: Array,
    flat: Array,
    dark: Array,
    corners: Array,
    offsets: Array,
    gain: float,
    counts: bool,
    photons: bool,
) -> None:
    """As `Calibration` describes. `data` holds the values of windows at `corners`."""
    views, rows, bins = data.shape
    for view in range(views):
        top, left, offset = corners[view, 0], corners[view, 1], offsets[view]
        for r in range(rows):
            p, w = data[view, r], weights[view, r]
            beam, unlit = flat[top + r, left : left + bins], dark[top + r, left : left + bins]
            if counts:
                for b in range(bins):
                    net = p[b] - unlit[b]
                    ratio = beam[b] / net
                    is_usable = (net > 0) & (ratio > 0) & (ratio < _F(_LARGEST))
                    p[b] = log(ratio) - offset if is_usable else _F(0)
                    w[b] = _F(gain) * (net if photons else _F(1)) if is_usable else _F(0)
            else:
                for b in range(bins):
                    value = p[b] - unlit[b] - offset
                    weight = beam[b] * exp(-value if photons else _F(0))
                    is_usable = (abs(value) < _F(87 if photons else _LARGEST)) & (weight > 0)
                    is_usable &= weight < _F(_LARGEST)
                    p[b] = value if is_usable else _F(0)
                    w[b] = _F(gain) * weight if is_usable else _F(0)


@kernel
def bound(lines: Array, weights: Array, clipped: Array) -> None:
    """See `bounds`. In a run of clipped bins, the outline falls on as a round object's does."""
    bins = lines.shape[1]
    for k in range(len(lines)):
        line, lost, stop = lines[k], clipped[k], 0
        if len(weights):
            w = weights[k]
            for b in range(bins):
                most = max(line[b], _F(0)) if lost[b] else _F(0)
                w[b] /= _F(1) + w[b] * most * most / _F(12)
        while stop < bins:
            start = stop
            while start < bins and not lost[np.uint64(start)]:
                start += 1
            stop = start
            while stop < bins and lost[np.uint64(stop)]:
                stop += 1
            left, left_fall = _edge(line, start - 1, max(start - 3, 0))
            right, right_fall = _edge(line, stop, min(stop + 2, bins - 1))
            run = line[start:stop]
            for b in range(len(run)):
                square = max(left - left_fall * _F(b + 1), right - right_fall * _F(len(run) - b))
                height = np.sqrt(max(square, _F(0)))
                run[b] = height if height < run[b] else run[b]


@inlined
def _edge(line: Array, at: int, inside: int) -> tuple[float, float]:
    """The square of the last line integral before a run, and by how much that falls a bin."""
    if at < 0 or at >= len(line) or np.isnan(line[at]):
        return _F(0), _F(0)
    edge, before = _F(line[at] ** 2), _F(0 if np.isnan(line[inside]) else line[inside] ** 2)
    return edge, max((before - edge) / _F(2), edge / _F(_LONGEST_FALL))


@kernel
def merge(data: Array, weights: Array, means: Array, merged_weights: Array) -> None:
    """The plain mean of each block's usable rays, and its inverse variance."""
    views, rows, bins = means.shape
    deep, high, wide = len(data) // views, data.shape[1] // rows, data.shape[2] // bins
    sums = np.empty((3, data.shape[2]), np.float32)
    totals, counts, variances = sums[0], sums[1], sums[2]
    for view in range(views):
        for r in range(rows):
            for b in range(len(totals)):
                totals[b] = counts[b] = variances[b] = 0
            for k in range(deep * high):
                at = view * deep + k // high, r * high + k % high
                p, w = data[at], weights[at]
                for b in range(len(totals)):
                    totals[b] += p[b] if w[b] > 0 else _F(0)
                    counts[b] += _F(w[b] > 0)
                    variances[b] += _F(1) / w[b] if w[b] > 0 else _F(0)
            for b in range(bins):
                total = count = variance = _F(0)
                for j in range(b * wide, (b + 1) * wide):
                    total += totals[np.uint64(j)]
                    count += counts[np.uint64(j)]
                    variance += variances[np.uint64(j)]
                means[view, r, b] = total / max(count, _F(1))
                merged_weights[view, r, b] = count * count / variance if count else _F(0)
