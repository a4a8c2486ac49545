"""The noise of a scan whose file does not give it. Detector units are seldom photons."""

from dataclasses import dataclass

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.response import Response
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.util.arrays import Array

_GROUPS = 12
_MOST_RAYS = 2**18
_MOST_CORRELATION = 16.0
"""Along one axis of the detector."""
_SECOND_DIFFERENCE, _FEWEST_TO_DIFFERENCE = np.array([1, -2, 1]) / 6**0.5, 4
_LEAST_NOISE = 2e-4
"""As a part of the largest line integral: no model fits even exact data better."""
_RUNS, _RUN_VIEWS = 3, 5
_TILE, _BANDS = 24, 6
_MERGED = 4
_LEAST_SHARING = 1.25


def with_estimated_noise(rays: Gaussian, from_counts: bool) -> Gaussian:
    """`rays`, with weights that are inverse variances. Rays without weight stay so.

    The variance is `gain / counts` for counts, which `rays.weights` then hold. For line integrals
    p it is `scale exp(k p)`, between uniform noise (k = 0) and that of photons (k = 1).
    """
    usable = rays.weights > 0
    data = interpolate_gaps(rays.data, usable)
    darkness = -np.log(np.where(usable, rays.weights, 1)) if from_counts else data
    level, variance = _variance_by_level(data, darkness, usable)
    floor = (_LEAST_NOISE * (float(np.abs(data).max()) or 1.0)) ** 2
    noisy = variance > floor / 100
    if not noisy.any():
        return Gaussian(rays.data, usable / floor)
    level, log_variance = level[noisy], np.log(variance[noisy])
    slope = 1.0 if from_counts else _slope(level, log_variance, float(np.ptp(data)))
    # Detail in the object only ever adds to a group's variance, so lean towards the quiet groups.
    log_scale = np.quantile(log_variance - slope * level, 0.35)
    modelled = np.exp(np.minimum(log_scale + slope * darkness, 80))
    return Gaussian(rays.data, usable / np.maximum(modelled, floor))


def typical_sigma(rays: Likelihood) -> float:
    """The median standard deviation of the line integrals."""
    return float(np.median(rays.weights[rays.weights > 0])) ** -0.5


def _slope(level: Array, log_variance: Array, span: float) -> float:
    if np.ptp(level) < 0.1 * span or span == 0:
        return 0.0
    level = level - level.mean()
    slope = np.sum(level * log_variance) / np.sum(level**2)
    return float(np.clip(slope, 0, min(1, 12 / span)))


def _variance_by_level(data: Array, darkness: Array, usable: Array) -> tuple[Array, Array]:
    """The mean darkness and the noise variance of equal groups of rays, sorted by darkness.

    Differences along every axis remove the object best, but miss noise that a scintillator spreads
    over neighbouring pixels. Differences along the views alone do see it, and give that factor
    where the object disturbs them least.
    """
    starts = np.arange(0, len(data) - 4, max(1, data.size // _MOST_RAYS))
    views = starts + np.arange(5)[:, None]
    whole, level = usable[views].all(axis=0), darkness[views].mean(axis=0)
    both = along = np.diff(data[views], 4, axis=0)[0] / 70**0.5
    axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= _FEWEST_TO_DIFFERENCE]
    for axis in axes:
        both = scipy.ndimage.correlate1d(both, _SECOND_DIFFERENCE, axis)
        whole = scipy.ndimage.minimum_filter1d(whole, 3, axis, mode="constant")
    if np.count_nonzero(whole) < 2 * _GROUPS:
        return np.zeros(0), np.zeros(0)
    both, along, level = both[whole], along[whole], level[whole]
    groups = np.array_split(
        np.argsort(level, kind="stable"), np.clip(len(level) // 400, 1, _GROUPS)
    )
    white, full = (
        np.array([(1.4826 * np.median(np.abs(residual[group]))) ** 2 for group in groups])
        for residual in (both, along)
    )
    ratios = full[white > 0] / white[white > 0]
    factor = np.clip(ratios.min(), 1, _MOST_CORRELATION ** len(axes)) if len(ratios) else 1.0
    return np.array([level[group].mean() for group in groups]), white * factor


@dataclass(frozen=True)
class Noise:
    gain: float
    """As in `Calibration`, for one pixel alone."""
    photons: bool
    sigma: float
    """Of a typical line integral."""
    sharing: float = 1.0
    """The variance of a mean of 4 x 4 pixels, over what it would be if they were independent."""


def estimate_noise(views: FrameStack, order: Array, response: Response) -> Noise | None:
    """From some bands of rows in a few runs of neighbouring views. `order` is that of angle.

    Neighbouring pixels of a panel often share their noise. None if no ray there is usable.
    """
    count, rows = len(order), views.shape[1]
    height = min(_TILE, rows)
    chosen = ((spread_out(rows // height, _BANDS) * height)[:, None] + np.arange(height)).ravel()
    starts = spread_out(max(1, count - _RUN_VIEWS + 1), _RUNS)
    runs = [views.take(order[start : start + _RUN_VIEWS])[:, chosen] for start in starts]
    data = np.concatenate([response.line_integrals(run, chosen) for run in runs], axis=1)
    usable = np.isfinite(data)
    if not usable.any():
        return None
    data = np.where(usable, data, 0).astype(np.float64)
    shape = usable * 1.0
    if response.counts:
        shape *= np.tile(response.flat[chosen], (len(runs), 1)) * np.exp(-data)
    weights = with_estimated_noise(Gaussian(data, shape), response.counts).weights
    photons = response.counts or _follows_photons(data[usable], weights[usable])
    if photons and not response.counts:
        shape *= np.exp(-np.clip(data, -80, 80))
    gain = float(np.median(weights[usable] / shape[usable]))
    sigma = float(np.median(weights[usable])) ** -0.5
    return Noise(gain, photons, sigma, _sharing(data, gain * shape, height))


def _follows_photons(data: Array, weights: Array) -> bool:
    spread = data - data.mean()
    return bool(-np.sum(spread * np.log(weights)) > 0.5 * np.sum(spread**2))


def _sharing(data: Array, weights: Array, height: int) -> float:
    """Measured along the views, in the tiles where the moving object disturbs that least."""
    bins = data.shape[2] // _TILE * _TILE
    if len(data) < _RUN_VIEWS or height < 2 * _MERGED or not bins:
        return 1.0
    scores = np.diff(data, 4, axis=0)[0] * np.sqrt(weights.min(axis=0) / 70)
    tiles = scores[:, :bins].reshape(-1, height, bins // _TILE, _TILE).swapaxes(1, 2)
    tiles = tiles.reshape(-1, height, _TILE)
    tiles = tiles - tiles.mean(axis=(1, 2), keepdims=True)  # The beam's flicker.
    alone = tiles.var(axis=(1, 2))
    noisy = alone > 0.3  # Saturated pixels and exact data have no noise to share.
    if noisy.sum() < 4:
        return 1.0
    quiet = noisy & (alone <= min(1.6 * np.quantile(alone[noisy], 0.25), 3.0))
    if not quiet.any():
        return 1.0
    merged = scipy.ndimage.uniform_filter(tiles[quiet], (1, _MERGED, _MERGED))[:, 2:-1, 2:-1]
    together = np.mean(merged**2, axis=(1, 2)) * _MERGED**2 / (1 - _MERGED**2 / (height * _TILE))
    is_shared = np.median(together / alone[quiet]) > _LEAST_SHARING
    return max(1.0, float(np.median(together))) if is_shared else 1.0
