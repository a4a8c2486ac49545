"""The measurements of what lies outside a box, and their error."""

from functools import partial

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.model.resample import area_mean, coverage
from lzoom_cli.util.arrays import Array

# As a share of the median ray's weight.
_FAINT = 0.25


class Split:
    """An image's measurements on a box's rays: of what lies outside the box, and of all of it.

    The cut is made on the box's own finer pixels. Coarse ones that straddle a face, merely dimmed,
    would leave a groove beside it, along which every ray would be wrong. In a Fourier scan they
    would ring otherwise than fine ones, and the box would explain that by a lattice of ripples.
    """

    def __init__(self, x: Array, grid: Grid, fit: Fit) -> None:
        operator = partial(fit.acquisition.operator, rays=fit.rays)
        if fit.acquisition.modality.is_fourier:
            self.whole = operator(grid).forward(x)
            self.outside = self.whole - fit.operator.forward(_band_limited(x, grid, fit.grid))
            return
        box = grid.box_around(fit.grid)
        slab, near = fit.acquisition.crossed(grid, fit.grid).joined(box), grid.crop(box)
        within = coverage(near, fit.grid) > 0.999
        inside, rest = x[box.slices] * within, x[slab.slices].copy()
        rim = rest[box.moved((-slab.z, 0, 0)).slices]
        rim -= inside
        self.outside = operator(grid.crop(slab)).forward(rest)
        self.whole = self.outside + operator(near).forward(inside)
        if not within.all():
            self.outside -= operator(fit.grid).forward(
                area_mean(rim, near, fit.grid) * coverage(fit.grid, near).astype(rim.real.dtype)
            )


def _band_limited(x: Array, own: Grid, grid: Grid) -> Array:
    """A slice on other pixels, with no frequency lost or gained."""
    _, dy, dx = np.maximum(own.spacing_mm, grid.spacing_mm)
    down = np.sinc((grid.y_mm[:, None] - own.y_mm) / dy) * own.spacing_mm[1] / dy
    across = np.sinc((grid.x_mm[:, None] - own.x_mm) / dx) * own.spacing_mm[2] / dx
    return down @ x @ across.T


def unexplained_variance(likelihood: Likelihood, predicted: Array) -> Array | float:
    """The variance that, added to each ray's own, makes the initial image's misfit 1.

    Without it, the brightest rays would force into the box what is missing along their length.
    For very faint rays, as behind metal, it grows with their own, so that they stay faint.
    """
    if misfit(likelihood, predicted) <= 1:
        return 0.0
    weights, usable = likelihood.weights, likelihood.weights > 0
    pattern = np.maximum(1, _FAINT * np.median(weights[usable]) / np.where(usable, weights, np.inf))
    squares = (abs(predicted - likelihood.data) ** 2 / pattern)[usable]
    squares, own = squares / (1 + np.iscomplexobj(predicted)), 1 / (weights * pattern)[usable]
    variance = 0.0
    for _ in range(6):  # Newton's method on the reciprocal, which is nearly linear.
        terms = squares / (own + variance)
        variance += terms.mean() * (terms.mean() - 1) / np.mean(terms / (own + variance))
        variance = max(variance, 0.0)
    return variance * pattern
