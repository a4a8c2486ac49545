"""The surroundings of a box, where a given image cannot stand in for them.

A scan may fold distant detail onto a box. An image coarser than the scan lacks that detail, and a
magnitude lacks its phase, so the strip that folds onto the box is solved again from the data.
"""

from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.objective import pose
from lzoom_cli.inverse.outside import unexplained_variance
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.acquisition import BackgroundSensitivity, Outside, oversampling
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import misfit
from lzoom_cli.model.resample import bicubic_on, block_mean
from lzoom_cli.settings.solving import Objective
from lzoom_cli.util.arrays import Array, rms, typical_level

# A point's signal reaches along the readout as a sinc. This many samples take in most of it.
_STRIP_MARGIN_IN_SAMPLES = 6
_MOST_DIFFERENCE = 0.3


class Strip:
    """The surroundings of one box, whose fit is given."""

    def __init__(self, first: InitialImage, box: Box, own: Fit, literal: bool) -> None:
        self._box, self._fit, self._literal = box, own, literal
        part, acquisition = first.part, first.part.acquisition
        strip = strip_of(part.plane.grid, first.grid.crop(box))
        self._first, self._strip = first, strip
        self._factor = oversampling(acquisition, strip, part.plane.grid)
        self._grid = strip.refine(self._factor)
        self.level = typical_level(acquisition.direct(part.measurements, first.grid))
        fit = Fit.of(acquisition, part.measurements, self._grid)
        start = acquisition.direct(part.measurements, self._grid)
        problem = pose(
            part, fit, start, self.level, Objective(prior=PriorName.TV_HESSIAN), PrimalDual
        )
        self._problem, self._lam = problem, problem.choose().lam
        solution = problem.solve(self._lam)
        self._x, self._iterations = solution.x, solution.iterations

    @property
    def start(self) -> Array:
        own = self._own(self._box).refine(self._factor)
        return bicubic_on(self._x[own.slices], self._grid.crop(own), self._fit.grid)

    def outside(self) -> Outside:
        """The misfit is with the given magnitudes in the box.

        A cut through coarse pixels rings otherwise than one through fine pixels, and the box would
        explain the difference by a lattice of ripples. So the cut is made on the box's own pixels.
        """
        box, fit, literal = self._box, self._fit, self._literal
        first, operator = self._first, partial(self._first.part.acquisition.operator, rays=fit.rays)
        strip = operator(self._grid)
        whole = strip.forward(self._x)

        def beyond(x: Array) -> Array:
            return strip.forward(x) - fit.operator.forward(self._band_limited(x, fit.grid))

        given, own = first.x[box.slices], block_mean(self._x, self._factor)[self._own(box).slices]
        self._check(given, abs(own))
        change = operator(first.grid.crop(box)).forward(given * np.exp(1j * np.angle(own)) - own)
        variance = 0.0 if literal else unexplained_variance(fit.likelihood, whole)
        before = misfit(fit.likelihood, whole + change)
        sensitivity = BackgroundSensitivity(lambda by: beyond(self._moved(by)), self._residual())
        return Outside(beyond(self._x), before, variance, sensitivity)

    def _residual(self) -> Array:
        """The strip's, among zeros for the rest of the scan."""
        fit, residual = (
            self._problem.fit,
            np.zeros(self._first.part.measurements.shape, np.complex64),
        )
        own = fit.likelihood.data - fit.operator.forward(self._x)
        residual[fit.rays.views[:, None], 0, fit.rays.bins] = own[:, 0]
        return residual

    def _moved(self, by: Array) -> Array:
        """How the strip changes with the scan's measurements, in as many iterations."""
        problem = self._problem
        stop = replace(problem.stop, iterations=self._iterations, tolerance=0.0)
        fit = problem.fit.shifted(problem.fit.rays.take(by))
        return replace(problem, fit=fit, stop=stop).solve(self._lam).x - self._x

    def _band_limited(self, x: Array, grid: Grid) -> Array:
        """The strip on any other pixels, with no frequency lost or gained."""
        own, (_, dy, dx) = self._grid, np.maximum(self._grid.spacing_mm, grid.spacing_mm)
        down = np.sinc((grid.y_mm[:, None] - own.y_mm) / dy) * own.spacing_mm[1] / dy
        across = np.sinc((grid.x_mm[:, None] - own.x_mm) / dx) * own.spacing_mm[2] / dx
        return down @ x @ across.T

    def _own(self, box: Box) -> Box:
        """A box of the initial image, in the strip's coarse pixels."""
        grid, strip = self._first.grid, self._strip
        x = round((grid.x_mm[0] - strip.x_mm[0]) / grid.spacing_mm[2])
        y = round((strip.y_mm[0] - grid.y_mm[0]) / grid.spacing_mm[1])
        return box.moved((0, y, x))

    def _check(self, given: Array, own: Array) -> None:
        share = rms(given - own) / max(rms(own), self.level / 2)
        if share > _MOST_DIFFERENCE:
            warn(
                f"the image does not fit the scan: in the box it is {share:.0%} off. It only "
                "places the box, so check that it was made from this scan and is not flipped or "
                "shifted. The result is on the scan's own scale."
            )


def strip_of(field: Grid, grid: Grid) -> Grid:
    """Missing lines fold each column onto itself: the strip of the grid's columns."""
    _, dy, dx = grid.spacing_mm
    side = ceil(_STRIP_MARGIN_IN_SAMPLES * field.spacing_mm[2] / dx)
    beyond_mm = (field.height_mm - grid.height_mm) / 2
    shift_mm = field.center_mm[1] - grid.center_mm[1]
    above, below = (max(0, ceil((beyond_mm + s * shift_mm) / dy - 0.01)) for s in (1, -1))
    _, rows, columns = grid.shape
    return grid.crop(Box.of(-side, -above, columns + 2 * side, rows + above + below))
