"""Small filters along the last axis, whose ends are repeated, and robust statistics."""

from math import ceil
from typing import Literal

import numpy as np
import scipy

from lzoom_cli.util.arrays import Array


def running_median(values: Array, radius: int, ends: Literal["edge", "reflect"] = "edge") -> Array:
    """Filtered as one long line, for which SciPy has a much faster method."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(radius, radius)], mode=ends)
    medians = scipy.ndimage.median_filter(padded.ravel(), 2 * radius + 1)
    return medians.reshape(padded.shape)[..., radius:-radius]


def blur(values: Array, sigma: float) -> Array:
    return scipy.ndimage.gaussian_filter1d(values, sigma, mode="nearest", radius=ceil(3.5 * sigma))


def spread_out(count: int, most: int) -> Array:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def robust_sigma(values: Array) -> float:
    """The standard deviation of zero-mean Gaussian values, of which a few may be wild."""
    return 1.4826 * float(np.median(np.abs(values))) if values.size else 0.0


def mixed_differences(data: Array) -> Array:
    """Second differences along the first and the last axis, scaled to keep white noise's size.

    They hold little of the object, and nothing of a view's or a bin's offset.
    """
    return np.diff(np.diff(data, 2, axis=0), 2) / 6
