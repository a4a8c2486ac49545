"""Zingers and drop-outs in a picture, found at the speed at which pictures are read.

An outlier is a spot: it stands out from its neighbours in every direction, and from the same pixel
in the two nearest views. A bead or a pore is a spot too, but those views show it nearby. A foil
that is seen edge on is a line.
"""

from math import exp, sqrt

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_LIMIT = 7.0
"""In standard deviations."""
_RING = 3
_FENCE = 5
_ALIKE = 0.45
"""The part of a spot's excess that counts as the same detail."""
_FAINTEST = 0.15
_SUDDEN = 0.7


@kernel
def _excess(data: Array, row: int, bin_: int) -> float:
    """The least departure from the mean of two opposite neighbours; 0 if their signs differ."""
    rows, bins = data.shape
    low, high = np.inf, -np.inf
    for down, right in ((0, _RING), (_RING, 0), (_RING, _RING), (_RING, -_RING)):
        total, count = 0.0, 0
        for side in (-1, 1):
            r, b = row + side * down, bin_ + side * right
            if 0 <= r < rows and 0 <= b < bins and not np.isnan(data[r, b]):
                total, count = total + data[r, b], count + 1
        if count:
            departure = data[row, bin_] - total / count
            low, high = min(low, departure), max(high, departure)
    if np.isnan(data[row, bin_]) or low > high:
        return 0.0
    return low if low > 0 else high if high < 0 else 0.0


@kernel
def _alike(data: Array, row: int, bin_: int, high: int, wide: int, least: float, rim: bool) -> int:
    """How many pixels of a window, or of its `rim`, have an excess beyond `least`, of its sign."""
    count = 0
    for r in range(max(0, row - high), min(data.shape[0], row + high + 1)):
        for b in range(max(0, bin_ - wide), min(data.shape[1], bin_ + wide + 1)):
            if not rim or abs(r - row) == high or abs(b - bin_) == wide:
                count += _excess(data, r, b) / least > 1
    return count


@kernel
def find_zingers(
    data: Array,
    others: tuple[Array, Array],
    reach: tuple[int, int],
    air_sigma: Array,
    growth: float,
    floor: float,
) -> Array:
    """Which of the line integrals `data`, rows x bins with NaN for none, are outliers.

    Args:
        others: The two nearest views.
        reach: How many rows and bins a detail may have moved in those.
        air_sigma: Each pixel's noise at a line integral p of 0. Its variance grows as
            `exp(growth p)`.
        floor: The least noise to assume.
    """
    found = np.zeros(data.shape, np.bool_)
    first, second = others
    for row in range(data.shape[0]):
        for bin_ in range(data.shape[1]):
            value = data[row, bin_]
            a, b = value - first[row, bin_], value - second[row, bin_]
            least = 0.5 * _LIMIT * max(air_sigma[row, bin_], floor)
            if abs(a) < least or abs(b) < least or a * b < 0 or np.isnan(value):
                continue
            own = _excess(data, row, bin_)
            if abs(own) < least or min(a / own, b / own) < _SUDDEN:
                continue
            # Halfway to the neighbours, where photon noise has Gaussian tails.
            sigma = air_sigma[row, bin_] * sqrt(exp(min(growth * (value - own / 2), 80.0)))
            if abs(own) < _LIMIT * max(sigma, floor):
                continue
            if _alike(data, row, bin_, _FENCE, _FENCE, _ALIKE * own, True) >= 2:
                continue
            # A tiny bead is fainter where it straddles pixels, so take what the noise allows.
            trace = own * max(_FAINTEST, _ALIKE * _LIMIT * max(sigma, floor / 2) / abs(own))
            found[row, bin_] = not (
                _alike(first, row, bin_, reach[0], reach[1], trace, False)
                and _alike(second, row, bin_, reach[0], reach[1], trace, False)
            )
    return found
