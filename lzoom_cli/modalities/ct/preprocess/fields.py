"""Flat and dark fields from their frames. A zinger in one would draw a ring in every image."""

import numpy as np

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack, row_bands
from lzoom_cli.modalities.ct.preprocess.filters import robust_sigma, running_median
from lzoom_cli.modalities.ct.preprocess.values import cleaned
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_LIMIT = 7.0
"""In standard deviations."""
_LEAST_SPIKE = 0.01
_GROUP_VALUES = 2**25
_FEWEST_FRAMES = 3


def mean_field(
    frames: FrameStack | float, shape: tuple[int, ...], signal: float | None = None
) -> tuple[Array, int]:
    """The mean of a flat's or dark's frames as rows x bins, and how many readings are left out.

    Those are the outliers, which are sought if a typical `signal` is given.
    """
    if not isinstance(frames, FrameStack):
        return np.full(shape, frames, np.float32), 0
    total, used, left_out = np.zeros(shape, np.float32), np.zeros(shape, np.float32), 0
    count = frames.shape[0]
    for span in spans(count, max(1, count // max(_FEWEST_FRAMES, _GROUP_VALUES // total.size))):
        group = frames.take(range(*span))

        def add(rows: slice, group: Array = group) -> int:
            values = cleaned(group[:, rows])
            wild = np.zeros(1, bool) if signal is None else _frame_outliers(values, signal)
            good = np.isfinite(values) & ~wild
            total[rows] += values.sum(axis=0, where=good)
            used[rows] += good.sum(axis=0)
            return int(wild.sum())

        left_out += sum(parallel_map(add, row_bands(group.shape)))
    with np.errstate(invalid="ignore"):
        return total / used, left_out


def _frame_outliers(frames: Array, signal: float) -> Array:
    """Which readings of frames x ... x bins disagree with the other frames. That takes three.

    `signal` is a typical reading of the scan, beside which a departure must matter.
    """
    finite = np.isfinite(frames)
    if len(frames) < _FEWEST_FRAMES or not finite.any():
        return np.zeros(frames.shape, bool)
    frames = interpolate_gaps(frames, finite)
    usual = np.median(frames, axis=0)
    level = np.maximum(np.abs(usual), 0.1 * np.abs(usual).mean() + 1e-30)
    change = (frames - usual) / level
    change -= running_median(change, 8, "reflect")  # The beam's own, between frames.
    scores = change * np.sqrt(level)
    sigma = robust_sigma(np.diff(scores, axis=0)) / 2**0.5
    # Whole numbers that seldom change have no spread to measure by.
    step = 1.0 if np.all(frames[finite] % 1 == 0) else 0.0
    least = np.maximum(_LEAST_SPIKE * np.maximum(level, signal), _LIMIT * step) / level
    return finite & (np.abs(scores) > _LIMIT * sigma) & (np.abs(change) > least)


def mended_flat(flat: Array, counts: Array) -> Array:
    """`flat` (... x bins) with the spikes that the views of `counts` do not share interpolated.

    A bin's true gain shows in both. Both have had the dark field subtracted.
    """
    lit = flat > 0
    log_flat = interpolate_gaps(np.log(np.atleast_2d(np.where(lit, flat, 1))), np.atleast_2d(lit))
    spikes = np.abs(log_flat - running_median(log_flat, 3, "reflect"))
    sigma = robust_sigma(np.diff(log_flat, 2)) / 6**0.5
    plain = spikes <= max(_LIMIT * sigma, _LEAST_SPIKE)
    if plain.all():
        return flat
    seen = counts > 0
    log_counts = interpolate_gaps(np.log(np.where(seen, counts, 1)), seen)
    profile = np.median(log_counts, axis=0).reshape(log_flat.shape)
    spikes, shared = (each - interpolate_gaps(each, plain) for each in (log_flat, profile))
    false = np.abs(shared) < 0.4 * np.abs(spikes)
    return flat * np.exp(-spikes * false).reshape(flat.shape)
