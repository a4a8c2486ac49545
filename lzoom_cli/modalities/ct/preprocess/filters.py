"""Small filters along the last axis, whose ends are repeated, and robust statistics."""

from math import ceil
from typing import Literal

import numpy as np
import scipy

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_BLOCK = 256


def running_median(values: Array, radius: int, ends: Literal["edge", "reflect"] = "edge") -> Array:
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(radius, radius)], mode=ends)
    line = _as_floats(padded)
    medians = np.empty_like(line)
    _medians(line, 1, 2 * radius + 1, medians[: len(line) - 2 * radius])
    own = medians.reshape(padded.shape)[..., : values.shape[-1]]
    return own.astype(values.dtype, copy=False)


def median_of_few(arrays: Array) -> Array:
    """Along the first axis, for a few dozen large arrays at most, without NaN."""
    line = _as_floats(arrays)
    medians = np.empty(len(line) // len(arrays), line.dtype)
    _medians(line, len(medians), len(arrays), medians)
    return medians.reshape(arrays.shape[1:])


def _as_floats(values: Array) -> Array:
    return np.ascontiguousarray(values, np.result_type(values, np.float32)).reshape(-1)


@kernel
def _medians(line: Array, stride: int, count: int, out: Array) -> None:
    """Of `count` values from each place on, `stride` apart, by swaps that vectorise."""
    block = np.empty((count, _BLOCK), line.dtype)
    for start in range(0, len(out), _BLOCK):
        length = min(_BLOCK, len(out) - start)
        for k in range(count):
            values = line[start + k * stride :]
            for i in range(length):
                block[k, i] = values[i]
        for top in range(count - 1, (count - 1) // 2 - 1, -1):
            largest = block[top]
            for k in range(top):
                for i in range(_BLOCK):
                    a, b = block[k, i], largest[i]
                    block[k, i], largest[i] = (a if a < b else b), (b if a < b else a)
        medians = out[start:]
        for i in range(length):
            medians[i] = (block[(count - 1) // 2, i] + block[count // 2, i]) / 2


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
