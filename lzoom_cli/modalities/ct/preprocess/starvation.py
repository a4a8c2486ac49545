"""Rays that a dense part of the object, such as metal, stops altogether."""

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.util.arrays import Array

_FEWEST_RAYS = 12
_DARK = 4.0
"""A line integral beside which a count of 0 is no surprise."""
_LEAST_WEIGHT = 10.0
"""That of a ray of ten photons."""


def find_starved(unlit: Array, rays: Gaussian) -> Array:
    """Which of the `unlit` rays (views x ... x bins) lie in a shadow, and are no detector's fault.

    A shadow is a patch or a trace of such rays, or has very dark rays beside it.
    """
    unlit = unlit & ~unlit.all(axis=0) & ~unlit.all(axis=-1, keepdims=True)
    if not unlit.any():
        return unlit
    patches = scipy.ndimage.label(unlit, np.ones((3,) * unlit.ndim))[0]
    is_large = np.bincount(patches.ravel())[patches] >= _FEWEST_RAYS
    return unlit & (is_large | (scipy.ndimage.maximum_filter(rays.data, 3) > _DARK))


def levelled(rays: Gaussian, starved: Array) -> Gaussian:
    """`rays` cut off at the darkest value that is measured well, which the starved ones take.

    Opposite rays then agree again. They do not when a shadow is bridged from its noisy rims.
    `rays.weights` are inverse variances.
    """
    sound, dark = rays.weights >= _LEAST_WEIGHT, rays.data > _DARK
    if not sound.any() or not (starved.any() or (dark & ~sound).any()):
        return rays
    ceiling = np.quantile(rays.data[sound], 0.98)
    data = np.where(starved, ceiling, np.minimum(rays.data, ceiling))
    return Gaussian(data, np.where(starved, _LEAST_WEIGHT, rays.weights))
