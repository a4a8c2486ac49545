"""The first stage: a whole slice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Objective, Problem, Result, pose
from lzoom_cli.inverse.solvers.cg import Cg
from lzoom_cli.inverse.solvers.driver import Solver
from lzoom_cli.inverse.solvers.imask import Imask
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.admm import Admm
from lzoom_cli.modalities.pet.osem import PASSES, osem
from lzoom_cli.model.choices import BASELINES, Modality, WholeSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.resample import block_mean
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent

SOLVERS: dict[WholeSolver, Callable[[Prior, Fit, Array], Solver]] = {
    WholeSolver.AUTO: PrimalDual,
    WholeSolver.FISTA: Lzfg,
    WholeSolver.ADMM: Admm,
    WholeSolver.CG: Cg,
}
_SKETCHING = WholeSolver.IMASK, WholeSolver.IMASK_SEQ
_FOR_CT = (*_SKETCHING, WholeSolver.ADMM, WholeSolver.CG)


@dataclass(frozen=True)
class Reconstruction:
    size: int | None = None
    pixel_mm: float | None = None
    solver: WholeSolver = WholeSolver.AUTO
    oversample: int | None = None
    """Solve on pixels this many times finer, and average them. None chooses."""
    levels: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.levels and self.solver not in _SKETCHING:
            raise InputError("--levels is for --solver imask and imask-seq; give one of them.")

    def make_solver(self) -> Callable[[Prior, Fit, Array], Solver]:
        if self.solver in _SKETCHING:
            sequential = self.solver == WholeSolver.IMASK_SEQ
            return partial(Imask, levels=self.levels, sequential=sequential, seed=self.seed)
        return SOLVERS[self.solver]

    def grid(self, default: Grid) -> Grid:
        grid = default.resize(self.size, self.pixel_mm)
        check_image_shape(grid.shape, "the image asked for")
        return grid


class Slice:
    """One slice's reconstruction, set up and ready for any lambda."""

    def __init__(self, scan: Scan, objective: Objective, settings: Reconstruction) -> None:
        self._scan, self._objective, self._solver = scan, objective, settings.solver
        self._settings = settings
        self._grid = settings.grid(scan.plane.grid)
        acquisition = scan.acquisition
        self.oversample = settings.oversample or acquisition.oversampling(
            self._grid, scan.plane.grid
        )
        if self._solver in _FOR_CT and acquisition.modality != Modality.CT:
            raise InputError(f"--solver {self._solver} is for CT; leave it out.")
        if self._solver in BASELINES and self._solver != acquisition.baseline:
            raise InputError(
                f"--solver {self._solver} is not for {acquisition.modality.upper()}; its solver "
                f"without a prior is {acquisition.baseline}."
            )

    @lazy
    def problem(self) -> Problem:
        scan, acquisition = self._scan, self._scan.acquisition
        grid = acquisition.support(scan.likelihood, self._grid).refine(self.oversample)
        check_image_shape(grid.shape, "the grid that holds the whole object")
        start = acquisition.direct(scan.likelihood, grid)
        fit = Fit.of(acquisition, self._objective.likelihood(scan), grid)
        level, solver = typical_level(start), self._settings.make_solver()
        return pose(scan, fit, start, level, self._objective, solver, trial_solver=PrimalDual)

    def choose_lambda(self, progress: Progress = silent) -> float:
        return 0.0 if self._solver in BASELINES else self.problem.choose_lambda(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result:
        scan = self._scan
        if self._solver == WholeSolver.OSEM:
            return self._osem(self._objective.iterations or PASSES)
        if self._solver in BASELINES:
            x = scan.acquisition.direct(scan.likelihood, self._grid)
            return Result(scan.image(x, self._grid), lam, iterations=0, converged=True)
        solution = self.problem.solve(lam, progress)
        misfit = self.problem.fit.misfit(solution.x)
        return Result(self._image(solution.x), lam, solution.iterations, solution.converged, misfit)

    def _osem(self, passes: int) -> Result:
        scan = self._scan
        grid = scan.acquisition.support(scan.likelihood, self._grid)
        x = osem(Fit.of(scan.acquisition, scan.likelihood, grid), passes)
        image = scan.image(x[grid.middle(self._grid.shape).slices], self._grid)
        return Result(image, 0.0, passes, converged=True)

    def _image(self, x: Array) -> Image:
        inside = self.problem.fit.grid.middle(self._grid.refine(self.oversample).shape)
        return self._scan.image(block_mean(x[inside.slices], self.oversample), self._grid)


def reconstruct(
    scan: Scan, objective: Objective, settings: Reconstruction, progress: Progress = silent
) -> Result:
    task = Slice(scan, objective, settings)
    return task.solve(task.choose_lambda(progress), progress)
