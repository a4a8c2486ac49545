"""Small filters along the last axis, in NumPy alone: scipy.ndimage is slow to import."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lzoom_cli.util.arrays import Array


def _windows(values: Array, radius: int) -> Array:
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(radius, radius)], mode="edge")
    return sliding_window_view(padded, 2 * radius + 1, axis=-1)


def running_median(values: Array, radius: int) -> Array:
    return np.partition(_windows(values, radius), radius, axis=-1)[..., radius]


def blur(values: Array, sigma: float) -> Array:
    radius = ceil(3.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.einsum("...k,k->...", _windows(values, radius), taps / taps.sum())


def spread_out(count: int, most: int) -> Array:
    """At most `most` evenly spread indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
