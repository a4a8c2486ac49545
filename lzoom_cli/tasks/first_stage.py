"""A given image as the unknown of a scan: where it lies, its units, and what it predicts."""

from functools import cached_property, partial
from math import ceil

import numpy as np

from lzoom_cli.core.alignment import Alignment
from lzoom_cli.core.arrays import Array, inner, typical_level
from lzoom_cli.core.choices import CtUnits
from lzoom_cli.core.errors import InputError, warn
from lzoom_cli.core.fit import Fit
from lzoom_cli.core.grid import Box, Grid
from lzoom_cli.core.image import HU, PER_MM, UNKNOWN, Image, check_finite
from lzoom_cli.core.likelihood import Likelihood, misfit
from lzoom_cli.core.operators.base import Operator, Rays
from lzoom_cli.core.operators.composed import Composed
from lzoom_cli.core.resample import bicubic, smooth_split
from lzoom_cli.core.scan import Scan
from lzoom_cli.core.solvers.primal_dual import PrimalDual
from lzoom_cli.core.units import NAMES, plain_ct_units
from lzoom_cli.tasks.problem import Objective, pose

_EXTERIOR_PIXELS = 256


class FirstStage:
    """An image from any software, as `x` on `grid` in the scanner's plane. Boxes share it."""

    def __init__(self, scan: Scan, image: Image, units: CtUnits | None = None) -> None:
        check_finite(image)
        self.scan, self.image = scan, image
        self.alignment = _align(scan, image)
        self.grid = self.alignment.grid
        self.x = self.alignment.apply(_unknown(scan, image, units))
        self.level = typical_level(self.x)

    def enlarged(self, box: Box, shape: tuple[int, int]) -> Array:
        return bicubic(self.x[box.slices], shape)

    def outside(self, box: Box, rays: Rays, likelihood: Likelihood) -> tuple[Array, float]:
        """`A_o x_o` for all that lies outside a box of `grid`, and the whole image's misfit.

        `likelihood` is that of `rays`. Where the data resolves the pixels' steps, a smooth image
        with the same pixel means usually explains it better, and is then taken in their place.
        """
        outside, whole = self._predict(self.x, 1, box, rays)
        before = misfit(likelihood, whole)
        self._check(likelihood, whole, before)
        if self.grid.pixel_mm >= 2 * self.scan.acquisition.sampling_mm:
            smooth_outside, whole = self._predict(self._smooth, 2, box, rays)
            if misfit(likelihood, whole) < before:
                outside = smooth_outside
        return outside, before

    def _predict(self, x: Array, factor: int, box: Box, rays: Rays) -> tuple[Array, Array]:
        """The measurements of what lies outside the box, and of everything."""
        operator = partial(self.scan.acquisition.operator, rays=rays)
        grid, box = self.grid.refine(factor), box.refine(factor)
        rest = x.copy()
        rest[box.slices] = 0
        outside = operator(grid).forward(rest)
        if self._exterior:
            outside += operator(self._exterior[0]).forward(self._exterior[1])
        return outside, outside + operator(grid.crop(box)).forward(x[box.slices])

    @cached_property
    def _smooth(self) -> Array:
        return smooth_split(self.x)

    @cached_property
    def _exterior(self) -> tuple[Grid, Array] | None:
        """A coarse image of the object beyond the first stage's edges, if it reaches there."""
        acquisition, likelihood = self.scan.acquisition, self.scan.likelihood
        support = acquisition.support(likelihood, self.grid)
        if support == self.grid:
            return None
        step = ceil(max(support.shape) / _EXTERIOR_PIXELS)
        rows, columns = (ceil(count / step) for count in self.grid.shape)
        grid = acquisition.support(likelihood, self.grid.with_shape((rows, columns)))
        mask = np.ones(grid.shape)
        mask[grid.middle((rows, columns)).slices] = 0

        def masked(rays: Rays) -> Operator:
            keep = partial(np.multiply, mask)
            return Composed(acquisition.operator(grid, rays), grid.shape, keep, keep)

        rest = likelihood.given(acquisition.operator(self.grid).forward(self.x))
        fit, start = Fit.of(acquisition, rest, grid, masked), acquisition.direct(likelihood, grid)
        problem = pose(self.scan, fit, start, self.level, Objective(iterations=40), PrimalDual)
        return grid, mask * problem.solve(problem.first_lambda).x

    def _check(self, likelihood: Likelihood, predicted: Array, before: float) -> None:
        """Warn of a residual that neither the noise nor the pixels' size can explain."""
        weights = likelihood.weights > 0
        residual, data = weights * (predicted - likelihood.data), weights * likelihood.data
        share = (inner(residual, residual) / max(inner(data, data), 1e-300)) ** 0.5
        if before > 3 and share > 0.03 + 3 / max(self.grid.shape):
            warn(
                f"the image does not fit the scan: its projections are {share:.0%} off, "
                f"{before:.3g} times the noise. Check that it was made from this scan, in "
                f"{self.scan.units.name or 'its units'}, and is not flipped or shifted."
            )


def _align(scan: Scan, image: Image) -> Alignment:
    grid, alignment = image.plane.grid, Alignment.of(image.plane, scan.plane.placement)
    unplaced = not image.study and np.abs(image.plane.first_pixel_mm[:2]).max() < 1e-3
    if unplaced and (alignment is None or alignment.grid.center_mm != (0, 0)):
        warn("the image gives no position, so it is taken as centred on the scan's axis.")
        return Alignment(Grid(grid.shape, grid.spacing_mm))
    if alignment is None:
        raise InputError(
            "the image is tilted or turned against the scan's plane; give one made from this "
            "scan, on its axes."
        )
    return alignment


def _unknown(scan: Scan, image: Image, given: CtUnits | None) -> Array:
    """The image's pixels as the x of the objective."""
    modality, wanted = scan.acquisition.modality, scan.units.name
    if image.modality not in (UNKNOWN, modality):
        raise InputError(
            f"the image is {image.modality.upper()} but the scan is {modality.upper()}; give an "
            "image made from this scan."
        )
    units = image.units
    if wanted in (HU, PER_MM):
        units = NAMES[given] if given else plain_ct_units(image)
    if units in (UNKNOWN, wanted):
        return scan.units.from_image(image.pixels)
    if (units, wanted) == (PER_MM, HU):
        return image.pixels
    raise InputError(
        f"the image is in {units} but the scan in {wanted or 'no named unit'}; give an image in "
        "the scan's units (for HU, import the scan with --mu-water)."
    )
