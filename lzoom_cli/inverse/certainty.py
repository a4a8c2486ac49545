"""How sure the measurements are of each pixel (Fessler and Rogers's certainty)."""

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.util.arrays import Array


def certainty(fit: Fit) -> Array:
    """`k^2 = A'w / A'1`: the mean weight of the rays through each pixel.

    Where few rays pass, and where measurements are not sums along rays, it is the mean of all.
    """
    weights = fit.likelihood.weights
    usable = weights > 0
    mean = float(weights[usable].mean())
    if not fit.acquisition.nonnegative:
        return np.full(fit.grid.shape, mean)
    total, count = fit.operator.adjoint(weights), fit.operator.adjoint(usable.astype(np.float64))
    seen = count > 1e-3 * count.max()
    ratio = np.divide(total, count, out=np.full(fit.grid.shape, mean), where=seen)
    return np.clip(ratio, weights[usable].min(), weights.max())
