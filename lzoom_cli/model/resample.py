"""Images, as slices x rows x columns, from one grid to another."""

import numpy as np

from lzoom_cli.model.grid import SENSES, Grid, Shape, as_shape, per_axis
from lzoom_cli.util.arrays import Array


def bicubic(image: Array, shape: tuple[int, ...]) -> Array:
    """Keys's cubic over the same field, edges mirrored, antialiased when shrinking.

    This is MATLAB's `imresize`, which Tang uses both ways.
    """
    return _cubic(image, shape, np.outer([0, 1], image.shape))


def bicubic_on(image: Array, source: Grid, target: Grid) -> Array:
    """The same, onto a grid of any field."""
    return _cubic(image, target.shape, source.edges_of(target))


def _cubic(image: Array, shape: tuple[int, ...], edges: Array) -> Array:
    for axis, (old, count, (start, stop)) in enumerate(
        zip(image.shape, shape, edges.T, strict=True)
    ):
        if old == count == 1:
            continue
        scale = (stop - start) / count
        width = max(scale, 1.0)
        centres = start + (np.arange(count) + 0.5) * scale - 0.5
        taps = np.floor(centres - 2 * width)[:, None] + np.arange(1, np.ceil(4 * width) + 1)
        weights = keys(np.abs(taps - centres[:, None]) / width)
        taps = taps.astype(np.int64) % (2 * old)
        image = _mix(image, axis, np.minimum(taps, 2 * old - 1 - taps), weights)
    return np.ascontiguousarray(image)


def coverage(grid: Grid, other: Grid) -> Array:
    """The share of each voxel that lies in another grid's field."""
    deep, down, across = (
        np.diff(np.clip(np.arange(count + 1), *ends))
        for count, ends in zip(grid.shape, grid.edges_of(other).T, strict=True)
    )
    return deep[:, None, None] * down[:, None] * across


def keys(t: Array) -> Array:
    """The cubic's weight at a distance of t samples."""
    return np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, -0.5 * (t - 1) * (t - 2) ** 2 * (t < 2))


def block_mean(image: Array, factor: int | Shape) -> Array:
    factors = per_axis(factor, len(image))
    blocks = np.transpose([np.floor_divide(image.shape, factors), factors])
    return image.reshape(blocks.ravel()).mean(axis=(1, 3, 5))


def replicate(image: Array, factor: int | Shape) -> Array:
    deep, down, across = per_axis(factor, len(image))
    return image.repeat(deep, axis=0).repeat(down, axis=1).repeat(across, axis=2)


def smooth_split(image: Array) -> Array:
    """A smooth image with voxels half the size, whose block means are exactly `image`."""
    shape = as_shape(np.multiply(image.shape, per_axis(2, len(image))))
    fine = bicubic(2 * image - block_mean(bicubic(image, shape), 2), shape)
    return fine + replicate(image - block_mean(fine, 2), 2)


def area_mean(image: Array, source: Grid, target: Grid) -> Array:
    """The mean of `image` over each voxel of `target`; past its edge, the edge goes on."""
    for axis in sorted({*source.axes, *target.axes}):
        old, new = (SENSES[axis] * grid.places_mm(axis) for grid in (source, target))
        old_step, new_step = source.spacing_mm[axis], target.spacing_mm[axis]
        low = ((new - new_step / 2 - old[0]) / old_step + 0.5)[:, None]
        high = low + new_step / old_step
        taps = np.floor(low) + np.arange(np.ceil(new_step / old_step) + 1)
        overlap = np.maximum(np.minimum(taps + 1, high) - np.maximum(taps, low), 0)
        image = _mix(image, axis, np.clip(taps, 0, len(old) - 1).astype(np.int64), overlap)
    return np.ascontiguousarray(image)


def _mix(image: Array, axis: int, taps: Array, weights: Array) -> Array:
    """Along `axis`, item i of the result is the mean of items `taps[i]` with `weights[i]`."""
    image = np.ascontiguousarray(image.swapaxes(0, axis))
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None, None]
    weights = weights.astype(np.float32) if image.dtype == np.float32 else weights
    total = weights[:, 0] * image[taps[:, 0]]
    for tap in range(1, taps.shape[1]):
        total += weights[:, tap] * image[taps[:, tap]]
    return total.swapaxes(0, axis)
