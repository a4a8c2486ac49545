"""Rays that no image explains: zingers, a bad frame, a spike in k-space."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.blockwise import mapped

_LEAST_DEVIATIONS = 8.0
_LEAST_ISOLATION = 2.5
# A ray this many times too large need stand out from one side only, as outliers can touch.
_GROSS = 4.0
_QUARTILE_IN_DEVIATIONS = 0.6745
_PILOT_ITERATIONS = 12
_MOST_PASSES = 3
_ENOUGH_RAYS = 2**19


def without_outliers(fit: Fit, start: Array, level: float) -> Fit:
    """The fit with no weight on them; itself, if there are none.

    The residual of `start` names the suspects, at the price of one projection. A hairline crack
    that `start` lacks would be among them, so they are judged again by an image that was free to
    explain them.
    """
    if not _isolated(fit, start).any():
        return fit
    for _ in range(_MOST_PASSES):  # One outlier can hide another.
        outliers = _isolated(fit, pilot(fit, start, level, _PILOT_ITERATIONS))
        if not outliers.any():
            break
        fit = replace(fit, likelihood=fit.likelihood.scaled(~outliers))
    return fit


def _isolated(fit: Fit, x: Array) -> Array:
    """The rays whose residual is far above the noise, and is not shared by the next views.

    What the model misses of a real edge, it misses with one sign in a run of views. An image that
    chases an outlier errs beside it with the other sign.
    """
    weights = fit.likelihood.weights
    residual = mapped(_in_deviations, fit.likelihood.gradient(fit.operator.forward(x)), weights)
    sizes = abs(residual)
    some = slice(None, None, sizes.size // _ENOUGH_RAYS | 1)
    usual = sizes.ravel()[some][weights.ravel()[some] > 0]
    spread = max(1.0, float(np.median(usual)) / _QUARTILE_IN_DEVIATIONS) if usual.size else 1.0
    # Among N views, a ray must be off by about sqrt(N) deviations to draw a streak above the noise.
    least = spread * max(_LEAST_DEVIATIONS, len(residual) ** 0.5)
    # Where views are few, the next ones miss an edge at another place, and are weak witnesses.
    least *= max(1.0, fit.grid.shape[2] * min(1.0, fit.pixel_in_samples) / len(residual))
    found = sizes > least
    found[fit.acquisition.views.is_calibration(fit.rays.views)] = False
    if not found.any():
        return found
    views, rows, bins = at = np.nonzero(found)
    near = sliding_window_view(np.pad(residual, 1), (3, 3, 3))[views, rows, bins]
    sides = near[:, ::2].reshape(len(near), 2, -1)
    size = sizes[at]
    shared = (sides * (residual[at].conj() / size)[:, None, None]).real.max(axis=2)
    shared[views == 0, 0] = shared[views == len(residual) - 1, 1] = np.inf
    alone = size > _LEAST_ISOLATION * shared.max(axis=1)
    gross = size > _GROSS * np.maximum(least, shared.min(axis=1))
    found[at] = (alone | gross) & (size >= abs(sides).max(axis=(1, 2))) & ~_is_face(near[:, 1])
    return found


def _in_deviations(slope: Array, weights: Array) -> Array:
    return slope / np.sqrt(np.where(weights > 0, weights, 1))


def _is_face(patches: Array) -> Array:
    """Whether each 3 x 3 patch of a view's residuals shows a flat face, edge on and misplaced.

    That is a pair of lines down the detector, of opposite signs, which no other view need share.
    """
    shares = (patches / patches[:, 1:2, 1:2]).real
    return (shares[:, ::2, 1].max(axis=1) > 0.5) & (shares[:, 1, ::2].min(axis=1) < -0.5)
