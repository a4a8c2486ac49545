"""Smooth, non-rigid registration of two images on one grid."""

from functools import partial

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, map_coordinates

from lzoom_cli.inverse.priors.base import laplacian_symbol
from lzoom_cli.inverse.solvers.normal_equations import conjugate_steps
from lzoom_cli.model.grid import Grid, as_shape
from lzoom_cli.model.operator import Linear
from lzoom_cli.util.arrays import Array

_BENDING = 3.0
_STRETCHING = _BENDING / 20**2
_BLURS_IN_PIXELS = (6.0, 4.0, 3.0, 2.0, 1.5, 1.0, 0.7, 0.7)
_INNER_STEPS = 12


def register(reference: Array, frame: Array, grid: Grid) -> Array:
    """The d, in pixels down and across, with which `reference(p + d(p))` is nearest `frame(p)`.

    Gauss-Newton on the squared difference plus d's bending and stretching, with ever less blur.
    Tissue is to be about 1 in both images. Optical flow is no substitute: it follows the streaks
    of few views, and leaves flat organs behind.
    """
    laplacian = laplacian_symbol(grid)[0]
    stiffness = _BENDING * laplacian**2 + _STRETCHING * laplacian
    cosines = np.zeros((2, *reference.shape))
    for blur in _BLURS_IN_PIXELS:
        sources = np.indices(reference.shape) + _field(cosines)
        warped = map_coordinates(gaussian_filter(reference, blur), sources, mode="nearest")
        target = gaussian_filter(frame, blur)
        slopes = np.array(np.gradient((warped + target) / 2))
        diagonal = stiffness + max(float(np.mean(slopes**2)), 1e-12)
        change = _change(slopes)
        residual = change.adjoint(target - warped) - stiffness * cosines
        precondition = partial(np.multiply, 1 / diagonal)
        cosines += conjugate_steps([change], stiffness, precondition, residual, _INNER_STEPS)[0]
    return _field(cosines)


def _field(cosines: Array) -> Array:
    return fft.idctn(cosines, axes=(1, 2), norm="ortho")


def _change(slopes: Array) -> Linear:
    """From a small displacement, as cosines, to the change that it makes in the image."""
    return Linear(
        slopes.shape,
        as_shape((1, *slopes.shape[1:])),
        lambda cosines: np.sum(slopes * _field(cosines), axis=0),
        lambda image: fft.dctn(slopes * image, axes=(1, 2), norm="ortho"),
    )
