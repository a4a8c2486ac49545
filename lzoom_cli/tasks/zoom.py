"""One box of a first stage, solved again on a finer grid: `A_z v = b - A_o x_o`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod

from lzoom_cli.inverse.first_stage import FirstStage
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.likelihood import Gaussian
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Objective, Problem, Result, pose
from lzoom_cli.inverse.solvers.driver import Solution, Solver
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.lzsg import Lzsg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.mri.folding import surroundings
from lzoom_cli.model.choices import Estimator, Model, Momentum, PriorName, ZoomSolver
from lzoom_cli.model.composed import Composed
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.operator import Operator, Rays
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.scan import Acquisition
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent


@dataclass(frozen=True)
class Zoom:
    factor: int = 4
    margin: int | None = None
    """Fine pixels solved on each side of the box, then cropped; rounded up to coarse ones."""
    solver: ZoomSolver = ZoomSolver.AUTO
    momentum: Momentum = Momentum.FISTA
    estimator: Estimator = Estimator.SAGA
    model: Model = Model.FINE
    seed: int = 0

    def plane(self, source: Plane, box: Box) -> Plane:
        """Where the zoom of a box lies."""
        box.check_within(source.grid.shape)
        grid = source.grid.crop(box).refine(source.grid.factors(self.factor))
        check_image_shape(grid.shape, f"the box {box} at --factor {self.factor}")
        return Plane(grid, source.placement)

    def widen(self, box: Box, shape: Shape) -> Box:
        """The box with its margin, as far as an image of this shape reaches."""
        fine = max(12, 2 * self.factor) if self.margin is None else self.margin
        pad = ceil(fine / self.factor)
        return box.padded((pad, pad, pad), shape)

    def make_solver(self, fit: Fit) -> Callable[[Prior, Fit, Array], Solver]:
        if self.solver == ZoomSolver.AUTO and not _is_quadratic(fit):
            return PrimalDual
        if self.solver == ZoomSolver.LZSG:
            return partial(Lzsg, estimator=self.estimator, seed=self.seed)
        return partial(Lzfg, momentum=self.momentum)


class Region:
    """One box's problem, set up and ready for any lambda."""

    def __init__(self, first: FirstStage, box: Box, objective: Objective, settings: Zoom) -> None:
        self._first, self._objective, self._settings = first, objective, settings
        self._plane = settings.plane(first.image.plane, box)
        box = first.alignment.box(box)
        self._wide = wide = settings.widen(box, first.grid.shape)
        # The first stage's factors, since a box of one slice is refined along z if it has depth.
        factors = first.grid.factors(settings.factor)
        self.inside = box.moved(-at for at in wide.start).refine(factors)
        """The box asked for, in the pixels of the problem's grid."""
        self._grid = first.grid.crop(wide).refine(factors)

    @lazy
    def problem(self) -> Problem:
        first, objective, settings = self._first, self._objective, self._settings
        scan, wide, grid = first.scan, self._wide, self._grid
        coarse = first.grid.crop(wide)
        resampled = partial(_resampled, scan.acquisition, coarse, grid)
        model = resampled if settings.model == Model.RESAMPLE else None
        fit = Fit.of(scan.acquisition, objective.likelihood(scan), grid, model)
        around = surroundings(first, wide)
        outside = around.outside(wide, fit.rays, fit.likelihood, literal=model is not None)
        likelihood = fit.likelihood.given(outside.measurements)
        self._measured, self._misfit_before = replace(fit, likelihood=likelihood), outside.misfit
        fit = replace(
            fit, likelihood=likelihood.scaled(1 / (1 + outside.variance * likelihood.weights))
        )
        objective = replace(objective, prior=objective.prior or PriorName.TV_HESSIAN)
        start = around.enlarged(wide, grid.shape)
        solver, trial = settings.make_solver(fit), Zoom().make_solver(fit)
        return pose(scan, fit, start, around.level, objective, solver, trial)

    @property
    def bicubic(self) -> Image:
        """The box as plain enlargement shows it."""
        return self._image(self._first.enlarged(self._wide, self._grid.shape))

    def choose_lambda(self, progress: Progress = silent) -> float:
        return self.problem.choose_lambda(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result:
        return self.result(self.problem.solve(lam, progress), lam)

    def result(self, solution: Solution, lam: float) -> Result:
        misfits = self._measured.misfit(solution.x), self._misfit_before
        image = self._image(solution.x)
        return Result(image, lam, solution.iterations, solution.converged, *misfits)

    def _image(self, x: Array) -> Image:
        """Cropped to the box, on the first stage's axes and in its study, so that it overlays."""
        first = self._first
        image = first.scan.image(x[self.inside.slices], self._grid.crop(self.inside))
        pixels, study = first.alignment.undo(image.voxels), first.image.study or image.study
        return replace(image, pixels=pixels, plane=self._plane, study=study)


def zoom(
    first: FirstStage, box: Box, objective: Objective, settings: Zoom, progress: Progress = silent
) -> Result:
    region = Region(first, box, objective, settings)
    return region.solve(region.choose_lambda(progress), progress)


def _is_quadratic(fit: Fit) -> bool:
    """Gradient steps suit a likelihood of fixed curvature; any other is best taken by its prox."""
    return isinstance(fit.likelihood, Gaussian)


def _resampled(acquisition: Acquisition, coarse: Grid, fine: Grid, rays: Rays) -> Operator:
    """The paper's `A_z D`. With mirrored edges its enlargement U is D' over `share`."""
    share = prod(coarse.shape) / prod(fine.shape)
    return Composed(
        acquisition.operator(coarse, rays),
        fine.shape,
        lambda v: bicubic(v, coarse.shape),
        lambda x: bicubic(x * share, fine.shape),
    )
