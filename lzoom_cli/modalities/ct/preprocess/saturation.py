"""The reading at which a detector saturates."""

import numpy as np

from lzoom_cli.modalities.ct.preprocess.filters import robust_sigma
from lzoom_cli.util.arrays import Array

_LEAST_SHARE, _FEWEST_BINS = 0.01, 4
_FULL_SCALES = {2**bits - 2**unused for bits in (8, 10, 12, 14, 16) for unused in (0, 2, 4)}
_LEAST_NOISE = 0.3
"""As a share of that of as many photons. Exact data are level in the air too, but not clipped."""


def find_ceiling(counts: Array) -> float | None:
    """From lines x bins, with NaN for no reading. None unless many are at their highest."""
    known = counts[np.isfinite(counts)]
    if not len(known) or (ceiling := known.max()) == known.min():
        return None
    if np.count_nonzero((counts == ceiling).any(axis=0)) < _FEWEST_BINS:
        return None
    below = known[known < ceiling]
    share = 1 - len(below) / len(known)
    if share < max(_LEAST_SHARE, 2 * np.count_nonzero(below == below.max()) / len(known)):
        return None
    unclipped = np.where(counts < ceiling, counts, np.nan)
    wrinkles = np.diff(np.diff(unclipped, 4), axis=0)  # Without the pixels' own gains.
    noise = wrinkles / np.sqrt(140 * np.maximum(np.abs(unclipped[1:, 2:-2]), 1))
    if ceiling in _FULL_SCALES or robust_sigma(noise[np.isfinite(noise)]) > _LEAST_NOISE:
        return float(ceiling)
    return None
