"""What lies around a box, solved from the scan.

A zoom subtracts the projections of all that is outside its box, and takes for its own whatever they
lack. An initial image may be coarse, or end before the object does. If it is an FBP, its streaks
hold the box's own edges and noise, which subtracting would take away. So the object is solved again
under TV, and an initial image serves as it is only if it is regularised and fits the scan.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lzoom_cli.inverse import background_grid
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.misfit import LowFrequencyResidual
from lzoom_cli.inverse.outside import split, unexplained_variance
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.model.acquisition import Outside
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.model.resample import area_mean, bicubic_on, coverage
from lzoom_cli.util.arrays import Array, inner, rms, typical_level
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import report

_ITERATIONS = 8
# Misfits, in standard deviations of the noise.
_GOOD_FIT, _POOR_FIT = 1.05, 3.0
_QUIET = 0.15
"""The typical step between a regularised image's pixels, as a share of FBP's noise."""
# An image is another scan's, or misplaced, if it misses the projections and the object by these.
_MOST_RESIDUAL, _MOST_DIFFERENCE = 0.02, 0.1


class Background:
    """The whole of a slice, or of a volume the slab that one box's rays cross."""

    def __init__(self, initial: InitialImage, grid: Grid) -> None:
        _report("", 0.0)
        part = initial.part
        like = grid if part.is_heavy(grid) else None
        part = part.reduced(grid, like)
        part = replace(part, measurements=part.measurements.loaded())
        self.grid = grid = part.acquisition.support(part.measurements, grid)
        fit = replace(Fit.of(part.acquisition, part.measurements, grid), signed=initial.signed)
        direct = part.acquisition.direct(part.measurements, grid)
        del part  # The solve is the peak of a zoom's memory.
        given = resampled(initial, grid) + (1 - coverage(grid, initial.grid)) * direct
        start = min(given.astype(direct.dtype), direct, key=fit.misfit)
        del given, direct
        self.x = pilot(fit, start, typical_level(start), _ITERATIONS, progress=_report)


def _report(_: str, share: float) -> None:
    report("solving the background", share)


class SolvedSurroundings:
    """The object around one box. `fit` is the box's, and `box` counts the initial image's voxels.

    With `literal`, the initial image is taken as it is, as far as it reaches.
    """

    def __init__(self, initial: InitialImage, box: Box, fit: Fit, literal: bool) -> None:
        self._initial, self._box, self._fit = initial, box, fit
        self._given = split(initial.x, initial.grid, fit)
        self._literal, self._misfit = literal, misfit(fit.likelihood, self._given[1])
        self._is_given = literal or (
            self._misfit <= _GOOD_FIT and _roughness(initial, fit) < _QUIET
        )

    @lazy
    def _background(self) -> Background:
        initial, box = self._initial, self._fit.grid
        grid = background_grid.grid_for(initial.part, box)
        # A slice's serves every box. A slab's is solved from one box's rays.
        return initial.remembered(box if box.is_deep else grid, partial(Background, initial, grid))

    @property
    def level(self) -> float:
        return self._initial.level if self._is_given else typical_level(self._background.x)

    @property
    def start(self) -> Array:
        """For the box's solve."""
        if self._is_given:
            return self._initial.enlarged(self._box, self._fit.grid)
        return bicubic_on(self._background.x, self._background.grid, self._fit.grid)

    def outside(self) -> Outside:
        likelihood, (outside, whole) = self._fit.likelihood, self._given
        if self._literal and self._misfit <= _GOOD_FIT:
            return Outside(outside, self._misfit)
        if self._is_given and not self._literal:
            return Outside(outside, self._misfit, unexplained_variance(likelihood, whole))
        beyond = self._beyond_the_image()
        before = misfit(likelihood, whole + beyond)
        is_suspect = before > _POOR_FIT and not self._initial.is_own
        if self._literal and not is_suspect:
            return Outside(outside + beyond, before)
        solved = self._solved()
        if is_suspect:
            self._warn_if_unlike(whole + beyond, solved[1])
        if self._literal:
            return Outside(outside + beyond, before)
        return Outside(solved[0], before, unexplained_variance(likelihood, solved[1]))

    def _beyond_the_image(self) -> Array | float:
        """The measurements of what the initial image's field lacks of the object."""
        part, grid = self._initial.part, self._initial.grid
        if part.acquisition.support(part.measurements, grid) == grid:
            return 0.0
        background = self._background
        beyond = background.x * (1 - coverage(background.grid, grid)).astype(background.x.dtype)
        return self._fit.acquisition.operator(background.grid, self._fit.rays).forward(beyond)

    def _solved(self) -> tuple[Array, Array]:
        """As `split`. Where memory keeps the background coarse, the image may add finer detail."""
        background, initial, fit = self._background, self._initial, self._fit
        outside, whole = split(background.x, background.grid, fit)
        finest_mm = background_grid.PIXEL_IN_SAMPLES * fit.acquisition.sampling_mm
        if background.grid.spacing_mm[2] < 1.2 * max(finest_mm, initial.grid.spacing_mm[2]):
            return outside, whole
        coarse = split(resampled(initial, background.grid), background.grid, fit)
        detail = self._given[1] - coarse[1]
        share = _needed_share(fit.likelihood, whole, detail)
        return outside + share * (self._given[0] - coarse[0]), whole + share * detail

    def _warn_if_unlike(self, given: Array, solved: Array) -> None:
        """Of a broad residual that is the image's fault: one that the background lacks."""
        initial, background, fit = self._initial, self._background, self._fit
        coarseness = initial.grid.pixel_mm / fit.acquisition.sampling_mm
        own, better = (
            LowFrequencyResidual.of(fit.likelihood, each, coarseness).share
            for each in (given, solved)
        )
        if own <= max(_MOST_RESIDUAL, 2 * better):
            return
        # In blocks, so that neither image's noise or sharpness counts.
        both = initial.grid.crop(initial.grid.box_around(background.grid))
        side_mm = 4 * max(initial.grid.pixel_mm, background.grid.pixel_mm)
        blocks = both.with_shape(both.shape_near(both.size_mm / side_mm))
        found = area_mean(background.x, background.grid, blocks)
        if rms(area_mean(initial.x, initial.grid, blocks) - found) > _MOST_DIFFERENCE * rms(found):
            warn(
                f"the image does not fit the scan: its projections are {own:.0%} off, "
                f"{misfit(fit.likelihood, given):.3g} times the noise. Check that it was made from "
                f"this scan, in {initial.part.units.name or 'its units'}, and is not flipped or "
                "shifted."
            )


def resampled(initial: InitialImage, grid: Grid) -> Array:
    """The image on another grid, and zero past its own field."""
    near = initial.grid.box_around(grid)
    x, source = initial.x[near.slices], initial.grid.crop(near)
    resample = area_mean if grid.spacing_mm[2] > source.spacing_mm[2] else bicubic_on
    return (coverage(grid, initial.grid) * resample(x, source, grid)).astype(x.dtype)


def _roughness(initial: InitialImage, fit: Fit) -> float:
    """The median step between the object's pixels, as a share of FBP's noise on such pixels."""
    x, acquisition = initial.x[len(initial.x) // 2], fit.acquisition
    steps = np.abs(np.diff(x))[np.abs(x[:, 1:]) > initial.level / 2]
    pixel_mm = max(initial.grid.spacing_mm[2], acquisition.sampling_mm)
    rays = (
        acquisition.views.seeing_a_point(len(fit.rays.views)) * pixel_mm / acquisition.sampling_mm
    )
    noise = 1 / (pixel_mm * (fit.typical_weight * rays) ** 0.5)
    return float(np.median(steps)) / noise if steps.size else 0.0


def _needed_share(likelihood: Likelihood, predicted: Array, detail: Array) -> float:
    """The least share of `detail` that explains the data to within its noise, or else best.

    More would be the image's copy of that noise.
    """
    weights, residual = likelihood.weights, likelihood.data - predicted
    size, overlap = inner(detail, weights * detail), inner(detail, weights * residual)
    excess = inner(residual, weights * residual) - np.count_nonzero(weights)
    if excess <= 0 or overlap <= 0:
        return 0.0
    return min(1.0, (overlap - max(overlap**2 - size * excess, 0.0) ** 0.5) / size)
