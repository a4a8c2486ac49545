"""The first stage: the whole field of view."""

from collections.abc import Callable
from functools import partial

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.misfit import review
from lzoom_cli.inverse.objective import pose, weighted
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.cg import Cg
from lzoom_cli.inverse.solvers.driver import Solver
from lzoom_cli.inverse.solvers.imask import Imask
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.admm import Admm
from lzoom_cli.model.choices import BASELINES, WholeSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.resample import block_mean
from lzoom_cli.model.results import Choice, Result
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.solving import Objective, Pixels, Reconstruction
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent

SOLVERS: dict[WholeSolver, Callable[[Prior, Fit, Array], Solver]] = {
    WholeSolver.AUTO: PrimalDual,
    WholeSolver.FISTA: Lzfg,
    WholeSolver.ADMM: Admm,
    WholeSolver.CG: Cg,
}


def grid_for(settings: Pixels, default: Grid) -> Grid:
    grid = default.resize(settings.size, settings.pixel_size)
    check_image_shape(grid.shape, "the image asked for")
    return grid


class Whole:
    """The reconstruction of a part's whole field of view, set up and ready for any lambda."""

    def __init__(self, part: Part, objective: Objective, settings: Reconstruction) -> None:
        self._part, self._objective, self._settings = part, objective, settings
        acquisition, default, solver = part.acquisition, part.plane.grid, settings.solver
        self._grid = grid_for(settings, default)
        self.oversample = settings.oversample or acquisition.oversampling(self._grid, default)
        if solver not in (acquisition.baseline, *acquisition.solvers):
            raise InputError(
                f"--solver {solver} is not for {acquisition.modality.upper()}; leave it out. Its "
                f"solver without a prior is {acquisition.baseline}."
            )

    @lazy
    def problem(self) -> Problem:
        part, acquisition = self._part, self._part.acquisition
        grid = acquisition.support(part.measurements, self._grid).refine(self.oversample)
        check_image_shape(grid.shape, "the grid that holds the whole object")
        start = acquisition.direct(part.measurements, grid)
        fit = Fit.of(acquisition, weighted(part, self._objective), grid)
        level, solver = typical_level(start), _solver(self._settings)
        return pose(part, fit, start, level, self._objective, solver, trial_solver=PrimalDual)

    def choose(self, progress: Progress = silent) -> Choice:
        return Choice(0.0) if self._settings.solver in BASELINES else self.problem.choose(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result[Image]:
        part, grid = self._part, self._grid
        if self._settings.solver in BASELINES:
            passes = self._objective.iterations
            x, passes = part.acquisition.baseline_image(part.measurements, grid, passes)
            return Result(part.image(x, grid), lam, passes, converged=passes == 0)
        problem = self.problem
        solution, fit = problem.solve(lam, progress), problem.fit
        misfit = review(problem, solution, lam)
        inside = solution.x[fit.grid.middle(grid.refine(self.oversample).shape).slices]
        image = part.image(block_mean(inside, self.oversample), grid)
        return Result(
            image, lam, solution.iterations, solution.converged, misfit, outliers=problem.outliers
        )


def _solver(settings: Reconstruction) -> Callable[[Prior, Fit, Array], Solver]:
    if settings.solver in SOLVERS:
        return SOLVERS[settings.solver]
    sequential = settings.solver == WholeSolver.IMASK_SEQ
    return partial(Imask, levels=settings.levels, sequential=sequential, seed=settings.seed)
