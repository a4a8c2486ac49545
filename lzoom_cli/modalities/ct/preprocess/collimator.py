"""The detector's borders that the beam never reaches: behind a collimator, or blacked out."""

import numpy as np

from lzoom_cli.modalities.ct.preprocess.filters import running_median, spread_out
from lzoom_cli.util.arrays import Array

_VIEWS = 32
_DARK, _LIT = 0.15, 0.85
"""As shares of the counts just inside the border."""
_PENUMBRA_SHARE, _LEAST_PENUMBRA = 32, 4
_WIDEST, _WIDEST_ALONE = 0.45, 0.25
"""As shares of a line. A wider shadow at one end only may be an object, on an offset detector."""


def shadowed(views: Array, dark: Array | float = 0.0) -> Array:
    """Which of rows x bins, from what each pixel counts in its brighter views.

    A shadow starts at an edge, and ends abruptly. At the top and the bottom it must darken whole
    rows, and do so at both, since a dense pin or a turntable would look the same.
    """
    some = np.nan_to_num(views[spread_out(len(views), _VIEWS)])
    rank = len(some) - 1 - len(some) // 8  # Not the highest, which may be a zinger.
    brightest = np.nan_to_num(np.partition(some, rank, axis=0)[rank] - dark)
    rows = np.quantile(brightest, 0.98, axis=1)[None]
    return _at_ends(brightest, _WIDEST_ALONE) | _at_ends(rows, 0.0).T


def _at_ends(lines: Array, widest_alone: float) -> Array:
    count = lines.shape[1]
    if count < 6 * _LEAST_PENUMBRA:
        return np.zeros(lines.shape, bool)
    lines = running_median(lines, 1, "reflect")
    widths = np.array([_width(lines), _width(lines[:, ::-1])])
    widths *= widths.all(axis=0) | (widths <= widest_alone * count)
    first, last = running_median(widths, 2)[..., None]
    return (np.arange(count) < first) | (np.arange(count) >= count - last)


def _width(lines: Array) -> Array:
    """Of the shadow with which each line begins, and of its penumbra."""
    reach = max(_LEAST_PENUMBRA, lines.shape[1] // _PENUMBRA_SHARE)
    most, each = int(_WIDEST * lines.shape[1]), np.arange(len(lines))
    inner = lines[:, reach : most + reach]
    is_dark = np.maximum.accumulate(np.maximum(lines[:, :most], 0), axis=1) < _DARK * inner
    last = most - 1 - is_dark[:, ::-1].argmax(axis=1)
    rising = lines[each[:, None], last[:, None] + np.arange(reach + 1)]
    penumbra = (rising >= _LIT * rising[:, -1:]).argmax(axis=1)
    return (last + penumbra + penumbra // 2) * is_dark.any(axis=1)
