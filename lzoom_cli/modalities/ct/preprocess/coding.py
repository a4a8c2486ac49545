"""Pictures that were made for the eye: inverted, or gamma-coded. Their noise gives them away."""

from math import log

import numpy as np

from lzoom_cli.modalities.ct.preprocess.filters import robust_sigma
from lzoom_cli.util.arrays import Array

_FULL_SCALES = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]
_FEWEST_RAYS = 100
_PLAINLY = 1.3
"""A ratio of variances."""


def full_scale(raw: Array, is_inverted: bool) -> float:
    """The largest value that the pictures could hold. `raw` is some of their lines x bins."""
    highest = float(np.nanmax(raw, initial=0))
    scales = [float(each) for each in (1, *_FULL_SCALES) if each >= highest] or [highest]
    if not (is_inverted and (noise := _noise_by_level(raw))):
        return scales[0]
    return min(scales, key=lambda scale: abs(_misfit(scale - noise[0], noise[1])))


def seems_inverted(raw: Array) -> bool:
    """Whether the low values are the noisier, as those of more photons are."""
    if not (noise := _noise_by_level(raw)) or noise[1][0] < _PLAINLY * noise[1][1]:
        return False
    levels, variances = noise
    return abs(_misfit(full_scale(raw, True) - levels, variances)) < log(2)


def seems_linear(raw: Array) -> bool:
    """Whether the noise's variance plainly rises with the values, as it does with photons."""
    if not (noise := _noise_by_level(raw)) or noise[0][0] <= 0:
        return False
    levels, variances = noise
    return bool(variances[1] / variances[0] > max(_PLAINLY, (levels[1] / levels[0]) ** 0.6))


def _misfit(photons: Array, variances: Array) -> float:
    gains = variances / np.maximum(photons, 1e-9)
    return log(gains[0] / gains[1])


def _noise_by_level(raw: Array) -> tuple[Array, Array] | None:
    """The means and the variances of the lowest and of the highest values."""
    if min(raw.shape) < 5:
        return None
    noise = np.diff(np.diff(raw, 4), axis=0) / 140**0.5
    nearby = np.lib.stride_tricks.sliding_window_view(raw, (2, 5))
    level = nearby.mean(axis=(2, 3))
    known = np.isfinite(noise) & (nearby.max(axis=(2, 3)) < np.nanmax(raw, initial=0))
    if known.sum() < 2 * _FEWEST_RAYS:
        return None
    noise, level = noise[known], level[known]
    low, high = np.quantile(level, [0.005, 0.995])
    groups = level < 0.7 * low + 0.3 * high, level > 0.3 * low + 0.7 * high
    variances = np.array([robust_sigma(noise[group]) ** 2 for group in groups])
    if min(map(np.count_nonzero, groups)) < _FEWEST_RAYS or not variances.all():
        return None
    return np.array([level[group].mean() for group in groups]), variances
