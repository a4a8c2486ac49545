"""One box of an initial image, solved again on a finer grid: `A_z v = b - A_o x_o`."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.objective import pose, weighted
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import Solver
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.lzsg import Lzsg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.inverse.surroundings import surroundings
from lzoom_cli.inverse.undetermined import held_to_direct
from lzoom_cli.model.acquisition import Acquisition, Direct
from lzoom_cli.model.choices import Model, PriorName, ZoomSolver
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Box, Grid, as_shape
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.operator import Operator, composed
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.solving import Objective, Zoom
from lzoom_cli.tasks.problems.memory import box_bytes, check_memory
from lzoom_cli.tasks.problems.problem_inputs import ProblemInputs
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress

_MARGIN, _MARGIN_IN_3D = 12, 8


def zoomed_plane(source: Plane, box: Box, settings: Zoom) -> Plane:
    """Where the zoom of a box lies."""
    box.check_within(source.grid.shape)
    grid = _refined(source.grid, box, settings)
    asked = (
        f"--pixel-size {settings.pixel_size}"
        if settings.pixel_size
        else f"--factor {settings.across}"
    )
    check_image_shape(grid.shape, f"the box {box} at {asked}")
    return Plane(grid, source.placement)


def with_margin(box: Box, grid: Grid, settings: Zoom) -> Box:
    """The box with its margin, in whole pixels of `grid` and as far as that reaches."""
    factors = np.divide(grid.spacing_mm, _refined(grid, box, settings).spacing_mm)
    pad = as_shape(np.ceil(_margin(grid, settings) / factors - 1e-6))
    return box.padded(pad, grid.shape)


def _margin(grid: Grid, settings: Zoom) -> int:
    usual = _MARGIN_IN_3D if grid.is_deep else _MARGIN
    return max(usual, 2 * settings.across) if settings.margin is None else settings.margin


def _refined(grid: Grid, box: Box, settings: Zoom) -> Grid:
    """By the whole grid's axes, since a box of one slice is refined along z if that has depth."""
    cut, deep, side_mm = grid.crop(box), grid.is_deep, settings.pixel_size
    if not side_mm:
        along_z = settings.factor_z or settings.across
        return cut.refine((along_z if deep else 1, settings.across, settings.across))
    slices, rows, columns = np.maximum(np.rint(np.minimum(cut.size_mm / side_mm, 1e9)), 1)
    shape = as_shape((slices if deep else 1, rows, columns))
    return Grid(shape, (side_mm if deep else cut.spacing_mm[0], side_mm, side_mm), cut.center_mm)


class Region(Solvable):
    """`exact` is the zoom's grid in the scanner's frame, if that is not the box's own.

    If it `follows`, what moves in the box is brought to rest.
    """

    def __init__(
        self,
        initial: InitialImage,
        box: Box,
        objective: Objective,
        settings: Zoom,
        exact: Grid | None = None,
        follows: bool = False,
    ) -> None:
        self._follows = follows
        self._initial, self._objective, self._settings = initial, objective, settings
        source = initial.image.plane
        self._plane = (
            Plane(exact, source.placement) if exact else zoomed_plane(source, box, settings)
        )
        self.alignment = initial.alignment
        box = initial.alignment.box(box)
        asked, self._wide = (
            exact or _refined(initial.grid, box, settings),
            with_margin(box, initial.grid, settings),
        )
        wide = initial.grid.crop(self._wide)
        if exact and not initial.part.acquisition.modality.is_fourier:
            # The object goes on past lzoom's own image, and so must the margin.
            wide = asked.padded([_margin(initial.grid, settings)] * 3)
        start, stop = asked.edges_of(wide)
        start, stop = np.minimum(np.ceil(start), 0), np.maximum(np.floor(stop), asked.shape)
        self.inside = Box(as_shape(-start), asked.shape)
        self.grid = asked.crop(Box(as_shape(start), as_shape(stop - start)))
        self.is_direct = settings.solver == ZoomSolver.FBP
        is_ridge = objective.prior == PriorName.L2 and objective.signed
        is_ct = initial.part.acquisition.modality.is_transmission
        self.is_linear = is_ct and (self.is_direct or is_ridge)
        self.completeness = initial.part.acquisition.completeness(initial.part.measurements, asked)
        if initial.part.is_deep:
            remedy = "a smaller box, --factor or --margin, or a larger --pixel-size"
            check_memory(box_bytes(initial.part, self.grid), self.grid, remedy)
            # Only the views and rows that meet the box are read, or sent to a worker.
            self._initial = copy(initial)
            self._initial.part = initial.part.reduced(read := self._region_read(initial.part))
            self.first_view = int(initial.part.acquisition.footprint(read).views[0])
        self.part = self._initial.part

    def _region_read(self, part: Part) -> Grid:
        """A helix's FBP needs half a turn on either side, which a detector's height holds."""
        if not (self.is_direct and part.acquisition.views.is_helical):
            return self.grid
        height_mm = part.measurements.shape[1] * part.acquisition.sampling_mm
        return self.grid.padded((height_mm / self.grid.spacing_mm[0], 0, 0))

    def inputs(self, grid: Grid) -> ProblemInputs:
        """The box's footprint less the outside: all that is kept of the measurements."""
        self._warn_of_caveats()
        initial, wide, part = self._initial, self._wide, self.part
        resampled = partial(_resampled, part.acquisition, initial.grid.crop(wide), grid)
        model = resampled if self._settings.model == Model.RESAMPLE else None
        fit = Fit.of(part.acquisition, weighted(part, self._objective), grid, model)
        some = fit if model else fit.thinned()
        around = surroundings(initial, wide, some, literal=model is not None)
        if some is not fit:
            around = replace(around, outside=around.outside_on(fit))
        if self.completeness.is_undetermined and model is None:
            around = held_to_direct(around, part, fit)
        plain = fit.likelihood.given(around.outside)
        fit = replace(fit, likelihood=around.variance.added_to(plain))
        follows = self._follows and not (model or self.completeness.is_undetermined)
        return ProblemInputs(
            fit,
            around.start,
            around.level,
            plain,
            around.misfit,
            around.sensitivity,
            around.outside,
            follows,
        )

    def _warn_of_caveats(self) -> None:
        for caveat in self.completeness.warnings:
            warn(caveat)

    def pose(self, inputs: ProblemInputs) -> Problem:
        objective, fit = self._objective, inputs.fit
        if not (objective.prior or objective.denoiser):
            objective = replace(objective, prior=PriorName.TV_HESSIAN)
        solvers = _solver(self._settings, fit), _solver(Zoom(), fit)
        return pose(
            self.part.units, fit, inputs.start, inputs.level, objective, *solvers, is_box=True
        )

    @property
    def watched(self) -> Box | None:
        return self.inside if self.part.is_deep else None

    @lazy
    def bicubic(self) -> Image:
        """The box as plain enlargement shows it."""
        return self.image(self._initial.enlarged(self._wide, self.grid), self.grid)

    def direct(self, measured: Measured, progress: Progress) -> Array:
        acquisition = self.part.acquisition
        asked = Direct.of(acquisition.modality, self._settings.filter, progress)
        return acquisition.direct(measured, self.grid, asked)

    def direct_result(self, lam: float, progress: Progress) -> Result[Image]:
        self._warn_of_caveats()
        return super().direct_result(lam, progress)

    def image(self, x: Array, grid: Grid) -> Image:
        """Cropped to the box, on the initial image's axes and in its study, so that it overlays."""
        image = self.part.image(x[self.inside.slices], grid.crop(self.inside))
        pixels, study = self.alignment.undo(image.voxels), self._initial.image.study or image.study
        return replace(image, pixels=pixels, plane=self._plane, study=study)


def _solver(settings: Zoom, fit: Fit) -> Callable[[Prior, Fit, Array], Solver]:
    """Gradient steps suit a likelihood of fixed curvature; any other is best taken by its prox."""
    if settings.solver == ZoomSolver.AUTO and not isinstance(fit.likelihood, Gaussian):
        return PrimalDual
    if settings.solver == ZoomSolver.LZSG:
        return partial(Lzsg, estimator=settings.estimator, seed=settings.seed)
    return partial(Lzfg, momentum=settings.momentum)


def _resampled(acquisition: Acquisition, coarse: Grid, fine: Grid, rays: Rays) -> Operator:
    """Tang's `A_z D`. With mirrored edges its enlargement U is D' over `share`."""
    share = prod(coarse.shape) / prod(fine.shape)
    return composed(
        acquisition.operator(coarse, rays),
        fine.shape,
        lambda v: bicubic(v, coarse.shape),
        lambda x: bicubic(x * share, fine.shape),
    )
