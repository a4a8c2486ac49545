"""Rays that no image explains: zingers, a bad frame, a spike in k-space."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.util.arrays import Array

_LEAST_DEVIATIONS = 8.0
_LEAST_ISOLATION = 4.0
_QUARTILE_IN_DEVIATIONS = 0.6745
_PILOT_ITERATIONS = 15


def without_outliers(fit: Fit, start: Array, level: float) -> Fit:
    """The fit with no weight on them; itself, if there are none.

    The residual of `start` names the suspects, at the price of one projection. A hairline crack
    that `start` lacks would be among them, so they are judged again by an image that was free to
    explain them.
    """
    if not _isolated(fit, start).any():
        return fit
    outliers = _isolated(fit, pilot(fit, start, level, _PILOT_ITERATIONS))
    return replace(fit, likelihood=fit.likelihood.scaled(~outliers)) if outliers.any() else fit


def _isolated(fit: Fit, x: Array) -> Array:
    """The rays whose residual is far above the noise, and above any near them in the next views.

    What the model misses of a real edge, it misses in a run of views.
    """
    likelihood = fit.likelihood
    residual = abs(likelihood.gradient(fit.operator.forward(x)))
    usable = likelihood.weights > 0
    residual[usable] /= np.sqrt(likelihood.weights[usable])
    spread = max(1.0, float(np.median(residual[usable])) / _QUARTILE_IN_DEVIATIONS)
    large = residual > _LEAST_DEVIATIONS * spread
    large[fit.acquisition.essential(fit.rays.views)] = False
    if not large.any() or len(residual) < 3:
        return np.zeros_like(large)
    near = np.pad(ndimage.maximum_filter(residual, (1, 3, 5)), [(1,), (0,), (0,)], mode="reflect")
    return large & (residual > _LEAST_ISOLATION * np.maximum(near[:-2], near[2:]))
