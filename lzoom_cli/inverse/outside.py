"""The measurements of what lies outside a box, and their error."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.model.resample import area_mean, coverage
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.blockwise import mapped
from lzoom_cli.util.lazy import lazy

# As a share of the median ray's weight.
_FAINT = 0.25
_ENOUGH_RAYS = 2**20


class Split:
    """An image's measurements on a box's rays: of what lies outside the box, and of all of it.

    The cut is made on the box's own finer pixels. Coarse ones that straddle a face, merely dimmed,
    would leave a groove beside it, along which every ray would be wrong. In a Fourier scan they
    would ring otherwise than fine ones, and the box would explain that by a lattice of ripples.
    """

    def __init__(self, x: Array, grid: Grid, fit: Fit) -> None:
        self.x, self.grid, self._fit = x, grid, fit
        self._operator = partial(fit.acquisition.operator, rays=fit.rays)

    @lazy
    def whole(self) -> Array:
        if self._fit.acquisition.modality.is_fourier:
            return self._operator(self.grid).forward(self.x)
        near, within = self._near
        return self._rest + self._operator(near).forward(self.x[self._box.slices] * within)

    @lazy
    def outside(self) -> Array:
        fit = self._fit
        if fit.acquisition.modality.is_fourier:
            return self.whole - fit.operator.forward(_band_limited(self.x, self.grid, fit.grid))
        near, within = self._near
        if within.all():
            return self._rest
        rim = self.x[self._box.slices] * ~within
        rim = area_mean(rim, near, fit.grid) * coverage(fit.grid, near).astype(rim.real.dtype)
        return self._rest - self._operator(fit.grid).forward(rim)

    @lazy
    def _box(self) -> Box:
        return self.grid.box_around(self._fit.grid)

    @lazy
    def _near(self) -> tuple[Grid, Array]:
        """The pixels that meet the box, and which of them lie wholly within it."""
        near = self.grid.crop(self._box)
        return near, coverage(near, self._fit.grid) > 0.999

    @lazy
    def _rest(self) -> Array:
        slab = self._fit.acquisition.crossed(self.grid, self._fit.grid).joined(self._box)
        rest = self.x[slab.slices].copy()
        rest[self._box.moved((-slab.z, 0, 0)).slices] *= ~self._near[1]
        return self._operator(self.grid.crop(slab)).forward(rest)


def _band_limited(x: Array, own: Grid, grid: Grid) -> Array:
    """A slice on other pixels, with no frequency lost or gained."""
    _, dy, dx = np.maximum(own.spacing_mm, grid.spacing_mm)
    down = np.sinc((grid.y_mm[:, None] - own.y_mm) / dy) * own.spacing_mm[1] / dy
    across = np.sinc((grid.x_mm[:, None] - own.x_mm) / dx) * own.spacing_mm[2] / dx
    return down @ x @ across.T


@dataclass(frozen=True)
class Unexplained:
    """The variance that, added to each ray's own, makes the initial image's misfit 1.

    Without it, the brightest rays would force into the box what is missing along their length.
    For very faint rays, as behind metal, it grows with their own, so that they stay faint.
    """

    variance: float = 0.0
    faint: float = 0.0
    """The weight below which it grows."""

    @classmethod
    def of(cls, likelihood: Likelihood, predicted: Array) -> "Unexplained":
        if misfit(likelihood, predicted) <= 1:
            return cls()
        usable = np.flatnonzero(likelihood.weights)
        usable = usable[:: -(-len(usable) // _ENOUGH_RAYS) | 1]
        weights, data = (each.ravel()[usable] for each in (likelihood.weights, likelihood.data))
        pattern = np.maximum(1, (faint := _FAINT * float(np.median(weights))) / weights)
        squares = abs(predicted.ravel()[usable] - data) ** 2 / pattern
        squares, own = squares / (1 + np.iscomplexobj(predicted)), 1 / (weights * pattern)
        variance = 0.0
        for _ in range(6):  # Newton's method on the reciprocal, which is nearly linear.
            terms = squares / (own + variance)
            variance += terms.mean() * (terms.mean() - 1) / np.mean(terms / (own + variance))
            variance = max(variance, 0.0)
        return cls(float(variance), faint)

    def added_to(self, likelihood: Likelihood) -> Likelihood:
        def share(weights: Array) -> Array:
            return 1 / (1 + self.variance * np.maximum(weights, self.faint))

        return likelihood.scaled(mapped(share, likelihood.weights) if self.variance else 1.0)
