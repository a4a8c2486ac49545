"""The surroundings of a box, where a given image cannot stand in for them.

A scan may fold distant detail onto a box. An image coarser than the scan lacks that detail, and a
magnitude lacks its phase, so the strip that folds onto the box is solved again from the data.
"""

import numpy as np

from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.likelihood import Likelihood, misfit
from lzoom_cli.inverse.outside import Outside
from lzoom_cli.inverse.problem import Objective, pose
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.operator import Rays
from lzoom_cli.model.resample import bicubic, block_mean
from lzoom_cli.util.arrays import Array, rms, typical_level

_MOST_DIFFERENCE = 0.3


class Strip:
    """Stands in for a `FirstStage` around one box. `strip` is on the first stage's pixels."""

    def __init__(self, first: FirstStage, strip: Grid) -> None:
        scan, acquisition = first.scan, first.scan.acquisition
        self._first, self._strip = first, strip
        self._factor = acquisition.oversampling(strip, scan.plane.grid)
        self._grid = strip.refine(self._factor)
        self.level = typical_level(acquisition.direct(scan.likelihood, first.grid))
        fit = Fit.of(acquisition, scan.likelihood, self._grid)
        start = acquisition.direct(scan.likelihood, self._grid)
        problem = pose(
            scan, fit, start, self.level, Objective(prior=PriorName.TV_HESSIAN), PrimalDual
        )
        self._x = problem.solve(problem.choose_lambda()).x

    def enlarged(self, box: Box, shape: Shape) -> Array:
        return bicubic(self._x[self._own(box).refine(self._factor).slices], shape)

    def outside(self, box: Box, rays: Rays, likelihood: Likelihood, literal: bool) -> Outside:
        """As `FirstStage.outside`. The misfit is with the given magnitudes in the box."""
        first, operator = self._first, self._first.scan.acquisition.operator
        rest = self._x.copy()
        rest[self._own(box).refine(self._factor).slices] = 0
        outside = operator(self._grid, rays).forward(rest)
        given, own = first.x[box.slices], block_mean(self._x, self._factor)[self._own(box).slices]
        self._check(given, abs(own))
        inside = operator(first.grid.crop(box), rays).forward(given * np.exp(1j * np.angle(own)))
        return Outside(outside, misfit(likelihood, outside + inside))

    def _own(self, box: Box) -> Box:
        """A box of the first stage, in the strip's coarse pixels."""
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


def surroundings(first: FirstStage, box: Box) -> FirstStage | Strip:
    strip = first.scan.acquisition.folding(first.grid.crop(box))
    return Strip(first, strip) if strip else first
