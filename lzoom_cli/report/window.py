"""The grey window: which values are shown from black to white."""

from collections.abc import Iterable
from math import floor, log10
from typing import TypeAlias

import numpy as np

from lzoom_cli.util.arrays import Array

Window: TypeAlias = tuple[float, float]
"""Level and width, in the image's units."""

_CLIPPED_PERCENT = 0.25


def robust_window(images: Iterable[Array], top: float | None = None) -> Window:
    """One window for all the images, in round numbers, that a few extreme pixels do not widen.

    It reaches up to `top` in any case.
    """
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if values.size == 0:
        return 0.0, 1.0
    low, high = np.percentile(values, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
    # Of the object alone, or a small one in much air would saturate.
    high = np.percentile(values[values >= (low + high) / 2], 100 - _CLIPPED_PERCENT)
    if top is not None:
        high = max(high, top)
    if low == high:  # The few extreme pixels are all there is to see.
        low, high = values.min(), values.max()
    level, width = (float(low) + float(high)) / 2, float(high) - float(low)
    width = width or abs(level) or 1.0
    digits = 2 - floor(log10(width))
    if top is not None:  # Rounding must not take it out again.
        width += 2 * 10.0**-digits
    return round(level, digits), round(width, digits)


def describe_window(window: Window, units: str) -> str:
    level, width = window
    return f"Grey window: level {level:g}, width {width:g} {units}".rstrip()
