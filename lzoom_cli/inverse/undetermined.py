"""A box that lacks views, in a sample that is wider than the field."""

from dataclasses import replace

import numpy as np
import scipy

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.acquisition import Outside, Surroundings
from lzoom_cli.model.scan import Part

_SMOOTHING_IN_BINS = 0.7


class HeldToDirect:
    """Surroundings under which the box is fitted to FBP's projections, but for fine detail.

    The data cannot tell such a box from what lies beside it, and a prior fills both with voids and
    blobs. FBP's smooth extension of each view errs less. So whatever FBP's box leaves of the data,
    but for the changes from one bin to the next, is put down to the outside.
    """

    def __init__(self, solved: Surroundings, part: Part, fit: Fit) -> None:
        self._solved, self._fit = solved, fit
        direct = part.acquisition.direct(part.measurements, fit.grid)
        self.start = np.maximum(direct, 0) if direct.mean() > 0 else direct

    @property
    def level(self) -> float:
        return self._solved.level

    def outside(self) -> Outside:
        outside, likelihood = self._solved.outside(), self._fit.likelihood
        residual = likelihood.data - outside.measurements - self._fit.operator.forward(self.start)
        usable = (likelihood.weights > 0).astype(residual.dtype)
        total, count = (
            scipy.ndimage.gaussian_filter(each, _SMOOTHING_IN_BINS, axes=(1, 2))
            for each in (usable * residual, usable)
        )
        return replace(outside, measurements=outside.measurements + total / np.maximum(count, 1e-6))
