"""Rays that saturated the detector. Each says only that its line integral is small."""

import numpy as np

from lzoom_cli.modalities.ct import ray_loops
from lzoom_cli.util.arrays import Array


def bound(data: Array, clipped: Array, weights: Array | None = None) -> None:
    """In place, lower the `clipped` line integrals as the object's outline falls towards them.

    As read, those are the largest that they can be, and the least is 0. So their variance is also
    that of any value between. The arrays must be contiguous.
    """
    arrays = data, data[:0] if weights is None else weights, np.ascontiguousarray(clipped)
    ray_loops.bound(*(each.reshape(-1, data.shape[-1]) for each in arrays))
