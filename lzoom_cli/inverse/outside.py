"""What lies outside a box, and the three ways in which a first stage falls short of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.likelihood import Likelihood, misfit
from lzoom_cli.inverse.problem import Objective, pose
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.composed import Composed
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator, Rays
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import Array

_EXTERIOR_PIXELS = 256
_EXTERIOR_ITERATIONS = 40
_SHARPENING_ITERATIONS = 6


@dataclass(frozen=True, eq=False)
class Outside:
    measurements: Array
    """`A_o x_o`, on the rays that meet the box."""
    misfit: float
    """That of the whole first stage, on those rays."""
    variance: float = 0.0
    """Of the error in `measurements`. To the box it is noise like any other."""


def exterior(scan: Scan, grid: Grid, x: Array, level: float) -> tuple[Grid, Array] | None:
    """It may be too small: a coarse image of the object beyond its edges, if there is any."""
    acquisition, likelihood = scan.acquisition, scan.likelihood
    support = acquisition.support(likelihood, grid)
    if support == grid:
        return None
    pixel_mm = max(
        support.pixel_mm * max(support.shape) / _EXTERIOR_PIXELS, acquisition.sampling_mm
    )
    shape = grid.shape_near(np.ceil(grid.size_mm / pixel_mm))
    wide = acquisition.support(likelihood, grid.with_shape(shape))
    mask = np.ones(wide.shape)
    mask[wide.middle(shape).slices] = 0

    def masked(rays: Rays) -> Operator:
        keep = partial(np.multiply, mask)
        return Composed(acquisition.operator(wide, rays), wide.shape, keep, keep)

    fit = Fit.of(acquisition, likelihood.given(acquisition.operator(grid).forward(x)), wide, masked)
    start = acquisition.direct(likelihood, wide)
    return wide, mask * _improve(scan, fit, start, level, _EXTERIOR_ITERATIONS)


def sharpened(scan: Scan, likelihood: Likelihood, grid: Grid, x: Array, level: float) -> Array:
    """It may be too coarse: its enlargement `x`, with the edges that a few iterations give back."""
    fit = Fit.of(scan.acquisition, likelihood, grid)
    return _improve(scan, fit, x, level, _SHARPENING_ITERATIONS)


def unexplained_variance(likelihood: Likelihood, predicted: Array) -> float:
    """It is never exact: the variance that, added to each ray's own, makes the misfit 1.

    Without it, the brightest rays would force into the box what is missing along their length.
    """
    if misfit(likelihood, predicted) <= 1:
        return 0.0
    usable = likelihood.weights > 0
    squares, own = abs(predicted - likelihood.data)[usable] ** 2, 1 / likelihood.weights[usable]
    variance = 0.0
    for _ in range(6):  # Newton's method on the reciprocal, which is nearly linear.
        terms = squares / (own + variance)
        variance += terms.mean() * (terms.mean() - 1) / np.mean(terms / (own + variance))
        variance = max(variance, 0.0)
    return float(variance)


def _improve(scan: Scan, fit: Fit, start: Array, level: float, iterations: int) -> Array:
    problem = pose(scan, fit, start, level, Objective(iterations=iterations), PrimalDual)
    return problem.solve(problem.first_lambda).x
