"""Small filters along the last axis, whose ends are repeated."""

from math import ceil

import numpy as np
import scipy

from lzoom_cli.util.arrays import Array


def running_median(values: Array, radius: int) -> Array:
    window = *[1] * (values.ndim - 1), 2 * radius + 1
    return scipy.ndimage.median_filter(values, window, mode="nearest")


def blur(values: Array, sigma: float) -> Array:
    return scipy.ndimage.gaussian_filter1d(values, sigma, mode="nearest", radius=ceil(3.5 * sigma))


def spread_out(count: int, most: int) -> Array:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
