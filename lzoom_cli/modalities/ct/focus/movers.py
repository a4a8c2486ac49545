"""What it may be that moves in a box. Each gives, of an image, the layer that does."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from scipy import ndimage

from lzoom_cli.util.arrays import Array

Mover = Callable[[Array], Array]

_STANDS_OUT, _RIM = 0.35, 3
"""A share of the box's greatest contrast, and the voxels about it that move with what has that."""
_FADE = 0.4
"""Of a box's half side: how far past its faces its motion is taken to die away."""


def loose_part(x: Array) -> Array:
    """What stands out most from the box's level, away from its faces."""
    contrast, within = x - np.median(x), np.zeros(x.shape, bool)
    within[*(slice(count // 8, count - count // 8) for count in x.shape)] = True
    smooth = np.abs(ndimage.gaussian_filter(contrast, 1.0)) * within
    away = ndimage.distance_transform_edt(smooth < _STANDS_OUT * smooth.max())
    return contrast * np.clip(_RIM - away, 0, 1).astype(x.dtype)


def detail_within(shares: Array) -> Mover:
    """That of the middle of the image: these shares of its sides."""
    return partial(_detail_within, shares)


def _detail_within(shares: Array, x: Array) -> Array:
    """The level goes on past the faces, and so stays."""
    fades = [
        np.clip(
            (1 + _FADE - np.abs(2 * np.arange(count) + 1 - count) / (count * share)) / _FADE, 0, 1
        )
        for count, share in zip(x.shape, shares, strict=True)
    ]
    window = reduce(np.multiply.outer, fades)
    return (window * (x - np.average(x, weights=window))).astype(x.dtype)
