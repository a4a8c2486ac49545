"""Rays that saturated the detector. Each says only that its line integral is small."""

import numpy as np

from lzoom_cli.util.arrays import Array

_LONGEST_FALL = 8
"""In bins: how far an object is taken to go on among clipped rays, at most."""


def within_bounds(data: Array, clipped: Array) -> Array:
    """Line integrals, with the `clipped` ones lowered as the object's outline falls towards them.

    As read, those are the largest that they can be. The least is 0.
    """
    filled, lines = data.copy(), clipped.any(axis=-1)
    own, lost = np.nan_to_num(data[lines]), clipped[lines]
    ahead, back = _continued(own, lost), _continued(own[:, ::-1], lost[:, ::-1])[:, ::-1]
    filled[lines] = np.minimum(data[lines], np.where(lost, np.maximum(ahead, back), np.inf))
    return filled


def loosened(weights: Array, data: Array, clipped: Array) -> Array:
    """A clipped ray's variance is also that of any value between 0 and its `data`, as read."""
    return np.where(clipped, weights / (1 + weights * np.maximum(data, 0) ** 2 / 12), weights)


def _continued(lines: Array, lost: Array) -> Array:
    bins = np.arange(lines.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(lost, -1, bins), axis=1)
    edge, inside = (np.take_along_axis(lines, np.maximum(last - k, 0), 1) ** 2 for k in (0, 2))
    fall = np.maximum((inside - edge) / 2, edge / _LONGEST_FALL)
    return np.sqrt(np.maximum(edge - fall * (bins - last), 0)) * (last >= 0)
