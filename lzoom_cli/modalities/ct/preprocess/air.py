"""Which rays pass beside the object, whatever the beam's brightness.

Air is level, reaches an end of the detector, and is the brightest part of its view.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
import scipy

from lzoom_cli.modalities.ct.preprocess.filters import (
    blur,
    mixed_differences,
    robust_sigma,
    running_median,
)
from lzoom_cli.util.arrays import Array

_BLOCKS = 4
"""The band at each end is level if this many parts of it agree."""
_POOLED_VIEWS = 9
_DIMMEST = 0.8
"""A level line integral above this is more likely a wide object's than a dim beam's."""


@dataclass(frozen=True)
class Air:
    rays: Array
    """Views x bins, true for air."""
    sigma: float
    """The noise of one such ray."""
    stripes: float
    """The standard deviation of the bins' own offsets, which no number of views averages out."""


def find_air(sinogram: Array, contrast: float, is_helical: bool = False) -> Air:
    """`sinogram` is views x bins in order of angle, and `contrast` the object's line integral."""
    ends = [_end(side, contrast, is_helical) for side in (sinogram, sinogram[:, ::-1])]
    rays = ends[0].rays | ends[1].rays[:, ::-1]
    seen = [end for end in ends if end.rays.any()] or ends
    return Air(rays, max(end.sigma for end in seen), max(end.stripes for end in seen))


def _end(sinogram: Array, contrast: float, is_helical: bool) -> Air:
    """The air that reaches bin 0."""
    views, bins = sinogram.shape
    width = max(1, bins // (40 * _BLOCKS))
    band = sinogram[:, : _BLOCKS * width]
    sigma, stripes = _noise(sinogram, width)
    blocks = band.reshape(views, _BLOCKS, width).mean(axis=2)
    level = blocks.mean(axis=1)
    pooled = scipy.ndimage.uniform_filter1d(blocks, _POOLED_VIEWS, axis=0)

    def tolerance(rays: float, pooled_views: int = 1) -> float:
        return sqrt((sigma**2 / pooled_views + stripes**2) / rays) + 3e-4 * contrast

    is_air = np.ptp(blocks, axis=1) < 5.5 * tolerance(width)
    # Beside a view that is plainly not level, the pooled ones are not either.
    gentle = np.ptp(blocks, axis=1) < 20 * tolerance(width)
    plain = scipy.ndimage.minimum_filter1d(gentle, _POOLED_VIEWS)
    is_air &= ~plain | (np.ptp(pooled, axis=1) < 5.5 * tolerance(width, _POOLED_VIEWS // 2))
    above = blur(sinogram, 1.5 * width) - level[:, None]
    margin = 4 * tolerance(2 * width)
    is_air &= np.quantile(above, 0.03, axis=1) > -margin - 0.005 * contrast
    # A view that would be left without the object shows a wide slab, face on.
    mass = above.mean(axis=1)
    pooled_mass = scipy.ndimage.median_filter(mass, _POOLED_VIEWS, mode="reflect")
    if not is_helical:  # Along a helix the object itself comes and goes.
        is_air &= pooled_mass > np.where(level > margin, 0.5, 0.2) * mass.max() - margin / 3
    if is_air.any():
        is_air &= ~_grazed(blocks, mass, is_air, margin, tolerance(width))
    # A sudden change of the beam shows in the whole view, and not at its end alone.
    jump, lost = (each - running_median(each, 3, "reflect") for each in (level, mass))
    is_air &= (np.abs(jump) < 2 * margin) | (np.abs(lost) < 0.5 * np.abs(jump))
    run = np.argmax(np.c_[np.abs(above) > margin, np.ones(views, bool)], axis=1)
    run = np.maximum(run * 0.8, _BLOCKS * width).astype(np.int64) * is_air
    if run.any() and not _is_open_beam(sinogram[is_air], run[is_air], sigma, stripes, contrast):
        run[:] = 0
    return Air(np.arange(bins) < run[:, None], sigma, stripes)


def _grazed(blocks: Array, mass: Array, is_air: Array, margin: float, sigma: float) -> Array:
    """The views whose end is darker than others' because the object reaches it.

    One view's slope may be lost in the noise, but together they slope, which a dimmer beam does
    not. Or else their `mass`, the mean above the end's level, falls short of the others'.
    """
    level, slope = blocks.mean(axis=1), np.diff(blocks.reshape(-1, 2, _BLOCKS // 2).mean(axis=2))
    above = level - np.quantile(level[is_air], 0.1)
    darker = is_air & (above > margin)
    if not darker.any():
        return darker
    own, other = slope[darker], slope[is_air & ~darker]
    if abs(own.mean() - other.mean()) > 4 * sigma * sqrt(1 / len(own) + 1 / len(other)):
        return darker
    usual = np.median(mass[is_air & ~darker])
    return darker & (usual - mass > np.maximum(0.3 * usual, 0.5 * above))


def _noise(sinogram: Array, width: int) -> tuple[float, float]:
    """The noise and the stripes at bin 0, as they count in a mean of `width` bins."""
    band = sinogram[:, : _BLOCKS * width]
    blocks = band.reshape(len(band), _BLOCKS, width).mean(axis=2)
    sigma = max(
        robust_sigma(mixed_differences(band)), robust_sigma(mixed_differences(blocks)) * width**0.5
    )
    # Stripes are what the two halves of the scan share. The object's edges move.
    halves = np.stack([half.mean(axis=0) for half in np.array_split(sinogram, 2)])
    count = halves.shape[1] // width
    first, second = np.diff(halves[:, : count * width].reshape(2, count, width).mean(axis=2), 4)
    shared = (robust_sigma(first + second) ** 2 - robust_sigma(first - second) ** 2) / 4
    return sigma, sqrt(max(shared, 0) * width / 70)


def _is_open_beam(views: Array, run: Array, sigma: float, stripes: float, contrast: float) -> bool:
    """Whether the first `run` bins of these views see air, rather than a wide tube or bath.

    They do if they ever read about 0 or less. Otherwise they must not slope, in all views together.
    """
    half = run // 2
    sums, each = np.cumsum(views, axis=1), np.arange(len(views))
    outer = sums[each, half - 1] / half
    inner = sums[each, 2 * half - 1] / half - outer
    lowest = float(np.quantile((outer + inner) / 2, 0.05))
    if lowest < 0.01 * contrast:
        return True
    error = sqrt(2 * (sigma**2 / len(views) + stripes**2) * np.mean(1 / half))
    slope = abs(float(np.mean(inner - outer)))
    return lowest < _DIMMEST and slope < 3.5 * error + 0.02 * lowest * half.mean() / views.shape[1]
