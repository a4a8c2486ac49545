"""A box that lacks views, in a sample that is wider than the field."""

from dataclasses import replace

import numpy as np
import scipy

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.surroundings import Surroundings
from lzoom_cli.model.scan import Part

_SMOOTHING_IN_BINS = 0.7


def held_to_direct(solved: Surroundings, part: Part, fit: Fit) -> Surroundings:
    """Surroundings under which the box is fitted to FBP's projections, but for fine detail.

    The data cannot tell such a box from what lies beside it, and a prior fills both with voids and
    blobs. FBP's smooth extension of each view errs less. So whatever FBP's box leaves of the data,
    but for the changes from one bin to the next, is put down to the outside.
    """
    direct, likelihood = part.acquisition.direct(part.measurements, fit.grid), fit.likelihood
    start = np.maximum(direct, 0) if direct.mean() > 0 else direct
    residual = likelihood.data - solved.outside - fit.operator.forward(start)
    usable = (likelihood.weights > 0).astype(residual.dtype)
    total, count = (
        scipy.ndimage.gaussian_filter(each, _SMOOTHING_IN_BINS, axes=(1, 2))
        for each in (usable * residual, usable)
    )
    return replace(solved, start=start, outside=solved.outside + total / np.maximum(count, 1e-6))
