"""The first stage: a whole slice."""

from dataclasses import dataclass
from functools import cached_property

from lzoom_cli.core.arrays import Array, typical_level
from lzoom_cli.core.choices import BASELINES, WholeSolver
from lzoom_cli.core.errors import InputError
from lzoom_cli.core.fit import Fit
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.image import Image
from lzoom_cli.core.limits import check_image_shape
from lzoom_cli.core.progress import Progress, silent
from lzoom_cli.core.resample import block_mean
from lzoom_cli.core.scan import Scan
from lzoom_cli.core.solvers.lzfg import Lzfg
from lzoom_cli.core.solvers.osem import PASSES, osem
from lzoom_cli.core.solvers.primal_dual import PrimalDual
from lzoom_cli.tasks.problem import Objective, Problem, Result, pose

SOLVERS = {WholeSolver.AUTO: PrimalDual, WholeSolver.FISTA: Lzfg}


@dataclass(frozen=True)
class Reconstruction:
    size: int | None = None
    pixel_mm: float | None = None
    solver: WholeSolver = WholeSolver.AUTO
    oversample: int | None = None
    """Solve on pixels this many times finer, and average them. None chooses."""

    def grid(self, default: Grid) -> Grid:
        grid = default.resize(self.size, self.pixel_mm)
        check_image_shape(grid.shape, "the image asked for")
        return grid


class Slice:
    """One slice's reconstruction, set up and ready for any lambda."""

    def __init__(self, scan: Scan, objective: Objective, settings: Reconstruction) -> None:
        self._scan, self._objective, self._solver = scan, objective, settings.solver
        self._grid = settings.grid(scan.plane.grid)
        acquisition = scan.acquisition
        self.oversample = settings.oversample or acquisition.oversampling(
            self._grid, scan.plane.grid
        )
        if self._solver in BASELINES and self._solver != acquisition.baseline:
            raise InputError(
                f"--solver {self._solver} is not for {acquisition.modality.upper()}; its solver "
                f"without a prior is {acquisition.baseline}."
            )

    @cached_property
    def problem(self) -> Problem:
        scan, acquisition = self._scan, self._scan.acquisition
        grid = acquisition.support(scan.likelihood, self._grid).refine(self.oversample)
        check_image_shape(grid.shape, "the grid that holds the whole object")
        start = acquisition.direct(scan.likelihood, grid)
        fit = Fit.of(acquisition, self._objective.likelihood(scan), grid)
        return pose(scan, fit, start, typical_level(start), self._objective, SOLVERS[self._solver])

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
