"""Faulty pixels and columns: thin marks that stand out in the mean line integrals of every arc.

`means` is arcs x rows x bins without holes, `least` the size from which each pixel's mark counts,
and `axis_bins` where the axis crosses each row. Each mark is what its pixel adds to every ray.
"""

from functools import partial

import numpy as np
import scipy

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.exposures import row_bands
from lzoom_cli.modalities.ct.preprocess.filters import blur, median_of_few, running_median
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_WIDEST_STRIPE, _WIDEST_SPOT, _NEAR_MIRROR = 5, 3, 1.5
"""In bins."""
_SHORTEST_WIRE = 9
"""In rows."""


def spots(means: Array, least: Array, axis_bins: Array) -> Array:
    """Pixels and small clusters that stand out along both the rows and the columns."""
    if means.shape[1] <= 2 * _WIDEST_SPOT:
        return np.zeros_like(least)

    def of_arc(mean: Array) -> Array:
        return _peaks(_peaks(mean.T, _WIDEST_SPOT).T, _WIDEST_SPOT)

    found = _lasting(np.array(parallel_map(of_arc, means)))
    size, around = np.abs(found), np.arange(9).reshape(3, 3) != 4
    is_lone = size > 3 * scipy.ndimage.maximum_filter(size, footprint=around, mode="mirror")
    return found * ((size > least) & (is_lone | ~_has_twin(found, axis_bins)))


def lines(means: Array, least: Array, axis_bins: Array) -> Array:
    """The `stripes` that no object casts.

    A wall has a twin across the axis, and its profile bends even without its mark.
    """
    marks = stripes(means)
    marks *= np.abs(marks) > least
    if not marks.any():
        return marks
    size, bends = np.abs(marks), np.abs(median_of_few(np.diff(means - marks, 2)))
    bend, twin = (
        scipy.ndimage.maximum_filter1d(each, 2 * _WIDEST_SPOT + 1)
        for each in (np.pad(bends, ((0, 0), (1, 1))), size * _has_twin(marks, axis_bins))
    )
    is_off_axis = np.abs(np.arange(marks.shape[1]) - axis_bins[:, None]) > _WIDEST_SPOT
    is_marked = (size > np.maximum(2 * bend, twin)) | (is_off_axis & (size > 10 * bend))
    bridged = interpolate_gaps(means, np.broadcast_to(~is_marked, means.shape))
    own = _lasting(means - bridged)
    return own * (np.abs(own) > least)


def twins(means: Array, least: Array, axis_bins: Array) -> Array:
    """The marks that lie on the axis or on both sides of it, as a wire's or a tube's do."""
    peaks = _lasting(np.array(parallel_map(partial(_peaks, radius=_WIDEST_STRIPE), means)))
    is_marked = (np.abs(peaks) > least) & _has_twin(peaks, axis_bins)
    return peaks * scipy.ndimage.minimum_filter1d(is_marked, _SHORTEST_WIRE, axis=0)


def stripes(means: Array) -> Array:
    """All thin marks that most arcs share, whether the detector's or the sample's.

    A mark is a step from one bin to the next that the steps around it do not share.
    """

    def of_rows(rows: slice) -> Array:
        steps = median_of_few(np.diff(means[:, rows]))
        sums = np.cumsum(steps - blur(running_median(steps, _WIDEST_STRIPE), 2.0), axis=1)
        found = np.pad(sums, ((0, 0), (1, 0)))
        return found - running_median(found, _WIDEST_STRIPE)

    return np.concatenate(parallel_map(of_rows, row_bands(means.shape)), dtype=np.float32)


def mirrored(values: Array, axis_bins: Array) -> Array:
    """Rows x bins, about the axis; NaN where that is off the detector."""
    bins = np.arange(values.shape[1])
    pairs = zip(values, axis_bins, strict=True)
    return np.array([np.interp(2 * at - bins, bins, row, np.nan, np.nan) for row, at in pairs])


def _lasting(marks: Array) -> Array:
    """The median over the arcs where they agree on it, and else 0."""
    ranks = np.array([0.25, 0.5, 0.75]) * (len(marks) - 1)
    shares = np.maximum(1 - np.abs(np.arange(len(marks)) - ranks[:, None]), 0).astype(np.float32)

    def of_rows(rows: slice) -> Array:
        low, middle, high = np.einsum("qa,arb->qrb", shares, np.sort(marks[:, rows], axis=0))
        return middle * (np.abs(middle) > 1.5 * (high - low))

    return np.concatenate(parallel_map(of_rows, row_bands(marks.shape)), dtype=np.float32)


def _peaks(values: Array, radius: int) -> Array:
    """Along the last axis. A slope or an edge has none."""
    return values - running_median(values, radius)


def _has_twin(marks: Array, axis_bins: Array) -> Array:
    """Whether a mark of about the same sign and size lies opposite."""
    areas, found = scipy.ndimage.uniform_filter1d(marks, 3), np.zeros(marks.shape, bool)
    for shift in np.linspace(-_NEAR_MIRROR, _NEAR_MIRROR, 5):
        opposite = mirrored(areas, axis_bins + shift / 2)
        found |= np.abs(opposite - areas) < 0.2 * np.abs(opposite + areas)
    return found
