"""One box of a first stage, solved again on a finer grid: `A_z v = b - A_o x_o`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil, prod

from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.misfit import review
from lzoom_cli.inverse.objective import pose, weighted
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import Solution, Solver
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.lzsg import Lzsg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.acquisition import Acquisition, Outside, Surroundings
from lzoom_cli.model.choices import Model, PriorName, ZoomSolver
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.operator import Operator, composed
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.results import Choice, Result
from lzoom_cli.settings.solving import Objective, Zoom
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent


def zoomed_plane(source: Plane, box: Box, settings: Zoom) -> Plane:
    """Where the zoom of a box lies."""
    box.check_within(source.grid.shape)
    grid = source.grid.crop(box).refine(source.grid.factors(settings.factor))
    check_image_shape(grid.shape, f"the box {box} at --factor {settings.factor}")
    return Plane(grid, source.placement)


def with_margin(box: Box, grid: Grid, settings: Zoom) -> Box:
    """The box with its margin, in whole pixels of `grid` and as far as that reaches."""
    fine = max(12, 2 * settings.factor) if settings.margin is None else settings.margin
    pad = ceil(fine / settings.factor)
    return box.padded((pad, pad, pad), grid.shape)


class Region:
    """One box's problem, set up and ready for any lambda."""

    def __init__(self, first: FirstStage, box: Box, objective: Objective, settings: Zoom) -> None:
        self._first, self._objective, self._settings = first, objective, settings
        self._plane = zoomed_plane(first.image.plane, box, settings)
        box = first.alignment.box(box)
        self._wide = wide = with_margin(box, first.grid, settings)
        # The first stage's factors, since a box of one slice is refined along z if it has depth.
        factors = first.grid.factors(settings.factor)
        self.inside = box.moved(-at for at in wide.start).refine(factors)
        """The box asked for, in the pixels of the problem's grid."""
        self._grid = first.grid.crop(wide).refine(factors)

    @lazy
    def _measured(self) -> tuple[Fit, Surroundings, Outside]:
        """The box's footprint less the outside: all that is kept of the measurements."""
        first, wide, grid, part = self._first, self._wide, self._grid, self._first.part
        resampled = partial(_resampled, part.acquisition, first.grid.crop(wide), grid)
        model = resampled if self._settings.model == Model.RESAMPLE else None
        fit = Fit.of(part.acquisition, weighted(part, self._objective), grid, model)
        around = part.acquisition.surroundings(first, wide)
        outside = around.outside(wide, fit, literal=model is not None)
        return replace(fit, likelihood=fit.likelihood.given(outside.measurements)), around, outside

    @lazy
    def problem(self) -> Problem:
        fit, around, outside = self._measured
        trust = 1 / (1 + outside.variance * fit.likelihood.weights)
        fit = replace(fit, likelihood=fit.likelihood.scaled(trust))
        objective, start = self._objective, around.enlarged(self._wide, self._grid.shape)
        if not (objective.prior or objective.denoiser):
            objective = replace(objective, prior=PriorName.TV_HESSIAN)
        solvers = _solver(self._settings, fit), _solver(Zoom(), fit)
        return pose(self._first.part, fit, start, around.level, objective, *solvers)

    @property
    def bicubic(self) -> Image:
        """The box as plain enlargement shows it."""
        return self._image(self._first.enlarged(self._wide, self._grid.shape))

    def choose(self, progress: Progress = silent) -> Choice:
        return self.problem.choose(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result[Image]:
        return self.result(self.problem.solve(lam, progress), lam)

    def result(self, solution: Solution, lam: float) -> Result[Image]:
        fit, _, outside = self._measured
        problem, x = self.problem, solution.x
        kept = fit.likelihood.scaled(problem.fit.likelihood.weights > 0)
        misfit = review(replace(problem, fit=replace(problem.fit, likelihood=kept)), solution, lam)
        ending = solution.iterations, solution.converged, misfit, outside.misfit
        return Result(self._image(x), lam, *ending, outliers=problem.outliers)

    def _image(self, x: Array) -> Image:
        """Cropped to the box, on the first stage's axes and in its study, so that it overlays."""
        first = self._first
        image = first.part.image(x[self.inside.slices], self._grid.crop(self.inside))
        pixels, study = first.alignment.undo(image.voxels), first.image.study or image.study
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
