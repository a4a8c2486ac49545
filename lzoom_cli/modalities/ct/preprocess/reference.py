"""The detector row on which to decide what holds for a whole scan: one that shows the object."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.filters import (
    blur,
    robust_sigma,
    running_median,
    spread_out,
)
from lzoom_cli.util.arrays import Array, rms

_PROBES = 16
_ENOUGH_VIEWS = 64


@dataclass(frozen=True)
class Content:
    """What a sinogram shows, as RMS values in its own units, whatever they are."""

    contrast: float = 0.0
    moving: float = 0.0
    """The part of the contrast that changes with the view, as a beam's profile does not."""
    noise: float = 0.0

    @property
    def is_empty(self) -> bool:
        """Noise alone leaves a contrast of a third of itself."""
        return self.contrast <= 0.5 * self.noise


def content_of(sinogram: Array) -> Content:
    """Of views x bins, with NaN for rays that say nothing."""
    views = sinogram[spread_out(len(sinogram), _ENOUGH_VIEWS)]
    views = views[np.isfinite(views).any(axis=1)]
    if views.size == 0:
        return Content()
    views = interpolate_gaps(views, np.isfinite(views))
    smooth = blur(running_median(views, 1, "reflect"), 2.5)
    smooth -= np.median(smooth, axis=1, keepdims=True)
    noise = max(robust_sigma(np.diff(views, 2)) / 6**0.5, 1e-6 * float(np.abs(views).max()))
    return Content(rms(smooth), rms(smooth - smooth.mean(axis=0)), noise)


def reference_row(read_row: Callable[[int], Array], rows: int, central: int) -> int:
    """The `central` row, unless another shows far more. Others are read only if it shows little."""
    shift = central - rows // 2
    return (_showing(lambda index: read_row((index + shift) % rows), rows) + shift) % rows


def _showing(sinogram: Callable[[int], Array], rows: int) -> int:
    middle = rows // 2
    if rows == 1:
        return middle
    contents = {middle: content_of(sinogram(middle))}
    if contents[middle].moving > 2 * contents[middle].noise:
        return middle
    for count, index in enumerate([*spread_out(rows, _PROBES).tolist(), *range(rows)]):
        if count >= _PROBES and not all(content.is_empty for content in contents.values()):
            break
        if index not in contents:
            contents[index] = content_of(sinogram(index))
    contrasts = {i: each.contrast for i, each in contents.items() if not each.is_empty}
    best = max(contrasts.values(), default=0.0)
    good = [index for index, contrast in contrasts.items() if contrast >= best / 2]
    return middle if middle in good or not good else sorted(good)[len(good) // 2]
