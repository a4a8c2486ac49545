"""Images from one grid to another."""

import numpy as np

from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array


def bicubic(image: Array, shape: tuple[int, int]) -> Array:
    """Keys's cubic over the same field, edges mirrored, antialiased when shrinking.

    This is MATLAB's `imresize`, which Tang uses both ways.
    """
    for count in shape:
        scale = len(image) / count
        width = max(scale, 1.0)
        centres = (np.arange(count) + 0.5) * scale - 0.5
        taps = np.floor(centres - 2 * width)[:, None] + np.arange(1, np.ceil(4 * width) + 1)
        weights = keys(np.abs(taps - centres[:, None]) / width)
        taps = taps.astype(np.int64) % (2 * len(image))
        image = _mix_rows(image, np.minimum(taps, 2 * len(image) - 1 - taps), weights).T
    return np.ascontiguousarray(image)


def keys(t: Array) -> Array:
    """The cubic's weight at a distance of t samples."""
    return np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, -0.5 * (t - 1) * (t - 2) ** 2 * (t < 2))


def block_mean(image: Array, factor: int) -> Array:
    rows, columns = image.shape
    return image.reshape(rows // factor, factor, columns // factor, factor).mean(axis=(1, 3))


def replicate(image: Array, factor: int) -> Array:
    return image.repeat(factor, axis=0).repeat(factor, axis=1)


def smooth_split(image: Array) -> Array:
    """A smooth image with pixels half the size, whose 2 x 2 means are exactly `image`."""
    shape = 2 * image.shape[0], 2 * image.shape[1]
    fine = bicubic(2 * image - block_mean(bicubic(image, shape), 2), shape)
    return fine + replicate(image - block_mean(fine, 2), 2)


def area_mean(image: Array, source: Grid, target: Grid) -> Array:
    """The mean of `image` over each pixel of `target`; past its edge, the edge goes on."""
    axes = zip(
        (-source.y_mm, source.x_mm),
        source.spacing_mm,
        (-target.y_mm, target.x_mm),
        target.spacing_mm,
        strict=True,
    )
    for old, old_step, new, new_step in axes:
        low = ((new - new_step / 2 - old[0]) / old_step + 0.5)[:, None]
        high = low + new_step / old_step
        taps = np.floor(low) + np.arange(np.ceil(new_step / old_step) + 1)
        overlap = np.maximum(np.minimum(taps + 1, high) - np.maximum(taps, low), 0)
        image = _mix_rows(image, np.clip(taps, 0, len(old) - 1).astype(np.int64), overlap).T
    return np.ascontiguousarray(image)


def _mix_rows(image: Array, taps: Array, weights: Array) -> Array:
    """Row i of the result is the mean of the rows `taps[i]`, weighted by `weights[i]`."""
    image, weights = np.ascontiguousarray(image), weights / weights.sum(axis=1, keepdims=True)
    total = weights[:, :1] * image[taps[:, 0]]
    for tap in range(1, taps.shape[1]):
        total += weights[:, tap, None] * image[taps[:, tap]]
    return total
