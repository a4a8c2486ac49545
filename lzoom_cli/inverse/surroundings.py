"""What lies around a box, and what that adds to the box's rays.

A zoom subtracts the projections of all that is outside its box, and takes for its own whatever they
lack. An initial image may be coarse, or end before the object does. If it is an FBP, its streaks
hold the box's own edges and noise, which subtracting would take away; a magnitude lacks its phase.
So the object is solved again, and an initial image serves as it is only if it is regularised and
fits the scan.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy

from lzoom_cli.inverse import background_grid, image_check
from lzoom_cli.inverse.background import Background
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage, Uncropped
from lzoom_cli.inverse.outside import Split, Unexplained
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.model.resample import area_mean, bicubic_on, coverage
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.progress import kept

# Misfits, in standard deviations of the noise.
_GOOD_FIT, _POOR_FIT = 1.05, 3.0
_FINE_IN_VOXELS = 4
_QUIET = 0.15
"""The typical step between a regularised image's pixels, as a share of FBP's noise."""


class BackgroundSensitivity(NamedTuple):
    """How a background that is solved from the scan changes with it, over all its measurements."""

    follow: Callable[[Array], Array]
    """From a change in the measurements to the change in the background's own."""
    residual: Array


@dataclass(frozen=True, eq=False)
class Surroundings:
    start: Array
    """For the box's solve."""
    level: float
    """The typical value of x."""
    outside: Array
    """`A_o x_o`, on the rays that meet the box."""
    misfit: float
    """That of the whole initial image, on those rays."""
    variance: Unexplained = field(default_factory=Unexplained)
    """Of the error in `outside`. To the box it is noise like any other."""
    sensitivity: BackgroundSensitivity | None = None
    layers: Sequence[Uncropped] = ()
    """The images that together give `outside`."""

    def outside_on(self, fit: Fit) -> Array:
        """On other rays of the same box."""
        return reduce(np.add, (Split(*layer, fit).outside for layer in self.layers))


def surroundings(initial: InitialImage, box: Box, fit: Fit, literal: bool) -> Surroundings:
    """`fit` is the box's, and `box` counts the initial image's voxels.

    With `literal`, the initial image is taken as it is, as far as it reaches.
    """
    if fit.acquisition.modality.is_complex:
        return _with_phase(initial, box, fit, literal)
    known = initial.own or initial
    given, likelihood = Split(known.x, known.grid, fit), fit.likelihood
    before = misfit(likelihood, given.whole)
    as_given = partial(Surroundings, initial.enlarged(box, fit.grid), initial.level)
    if before <= _GOOD_FIT and literal:
        return as_given(given.outside, before)
    if not literal and _serves(initial, given, fit, before):
        variance, layer = Unexplained.of(likelihood, given.whole), Uncropped(known.x, known.grid)
        return as_given(given.outside, before, variance, layers=[layer])
    beyond = _Beyond() if initial.own else _beyond_the_image(initial, fit)
    before = misfit(likelihood, completed := given.whole + beyond.whole)
    is_moved = initial.part.focus and initial.part.focus.applied  # The image may not know that.
    is_suspect = before > _POOR_FIT and not (initial.own or is_moved)
    if literal and not is_suspect:
        return as_given(given.outside + beyond.whole, before)
    background = background_of(initial, fit.grid)
    outside, whole, layers = _with_detail(background, initial, given, beyond, fit)
    if is_suspect:
        image_check.warn_if_unlike(initial, background, fit, completed, whole)
    if literal:
        return as_given(given.outside + beyond.whole, before)
    start = bicubic_on(background.x, background.grid, fit.grid)
    variance = Unexplained.of(likelihood, whole)
    return Surroundings(start, background.level, outside, before, variance, layers=layers)


def _serves(initial: InitialImage, given: Split, fit: Fit, before: float) -> bool:
    """Whether a background would be no better.

    What lzoom's own image misses broadly, such as scatter, finer voxels would miss as well.
    """
    if not initial.own:
        return before <= _GOOD_FIT and _roughness(initial, fit) < _QUIET
    if before <= _GOOD_FIT or not fit.acquisition.views.row_mm:
        return before <= _GOOD_FIT
    weights, voxel = fit.likelihood.weights, given.grid.pixel_mm / fit.acquisition.sampling_mm
    residual = np.sqrt(weights) * (given.whole - fit.likelihood.data)
    residual -= scipy.ndimage.uniform_filter(residual, round(_FINE_IN_VOXELS * voxel), axes=(1, 2))
    return inner(residual, residual) <= _GOOD_FIT**2 * int(np.count_nonzero(weights))


def background_of(initial: InitialImage, box: Grid) -> Background:
    """A slice's serves every box. A slab's is solved from one box's rays."""
    grid = background_grid.grid_for(initial.part, box)
    solved = partial(Background.solved, initial.part, grid, initial.signed, initial)
    if box.is_deep:
        return initial.remembered(box, partial(kept, "background", solved))
    return initial.remembered(grid, solved)


def _with_phase(initial: InitialImage, box: Box, fit: Fit, literal: bool) -> Surroundings:
    """The misfit is with the given magnitudes in the box, and the background's phase."""
    background, likelihood = background_of(initial, fit.grid), fit.likelihood
    solved, coarse = Split(background.x, background.grid, fit), initial.grid.crop(box)
    given, own = initial.x[box.slices], area_mean(background.x, background.grid, coarse)
    image_check.warn_if_other_magnitude(given, abs(own), background.level)
    change = fit.acquisition.operator(coarse, fit.rays).forward(
        given * np.exp(1j * np.angle(own)) - own
    )
    sensitivity = None
    if replay := background.replay:
        sensitivity = BackgroundSensitivity(
            lambda by: Split(replay.change(by), background.grid, fit).outside,
            replay.residual(initial.part.measurements.shape),
        )
    return Surroundings(
        bicubic_on(background.x, background.grid, fit.grid),
        background.level,
        solved.outside,
        misfit(likelihood, solved.whole + change),
        Unexplained() if literal else Unexplained.of(likelihood, solved.whole),
        sensitivity,
    )


class _Beyond(NamedTuple):
    """What the initial image's field lacks of the object."""

    x: Array | float = 0.0
    """On the background's grid."""
    whole: Array | float = 0.0


def _beyond_the_image(initial: InitialImage, fit: Fit) -> _Beyond:
    part, grid = initial.part, initial.grid
    if part.acquisition.support(part.measurements, grid) == grid:
        return _Beyond()
    background = background_of(initial, fit.grid)
    x = background.x * (1 - coverage(background.grid, grid)).astype(background.x.dtype)
    return _Beyond(x, fit.acquisition.operator(background.grid, fit.rays).forward(x))


def _with_detail(
    background: Background, initial: InitialImage, given: Split, beyond: _Beyond, fit: Fit
) -> tuple[Array, Array, list[Uncropped]]:
    """The outside, the whole and their layers.

    To a coarse background, the image adds its detail. Where that still leaves a misfit, as when the
    coarse voxels have taken up sharp edges, the image itself takes their place as far as it helps.
    """
    grid, likelihood = background.grid, fit.likelihood
    solved = Split(background.x, grid, fit)
    finest_mm = background_grid.PIXEL_IN_SAMPLES * fit.acquisition.sampling_mm
    if initial.own or grid.spacing_mm[2] < 1.2 * max(finest_mm, initial.grid.spacing_mm[2]):
        return solved.outside, solved.whole, [Uncropped(solved.x, grid)]
    coarse = Split(initial.on(grid), grid, fit)
    detail = given.whole - coarse.whole
    share = _needed_share(likelihood, solved.whole, detail)
    whole = solved.whole + share * detail
    towards_image = given.whole + beyond.whole - whole
    trust = _needed_share(likelihood, whole, towards_image)
    rest = Split((1 - trust) * (solved.x - share * coarse.x) + trust * beyond.x, grid, fit)
    share += trust * (1 - share)
    layers = [Uncropped(rest.x, grid)]
    if share > 0:
        layers.append(Uncropped(share * given.x, given.grid))
    return rest.outside + share * given.outside, whole + trust * towards_image, layers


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
