"""The first stage: a whole slice."""

from dataclasses import dataclass
from functools import cached_property

from lzoom_cli.core.arrays import Array, typical_level
from lzoom_cli.core.choices import WholeSolver
from lzoom_cli.core.fit import Fit
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.image import Image
from lzoom_cli.core.limits import check_image_shape
from lzoom_cli.core.progress import Progress, silent
from lzoom_cli.core.resample import block_mean
from lzoom_cli.core.scan import Scan
from lzoom_cli.core.solvers.lzfg import Lzfg
from lzoom_cli.core.solvers.primal_dual import PrimalDual
from lzoom_cli.tasks.problem import Objective, Problem, Result, pose

SOLVERS = {WholeSolver.AUTO: PrimalDual, WholeSolver.FISTA: Lzfg}
_COARSE_PIXEL_IN_SAMPLES = 3.5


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
        self.oversample = settings.oversample or _oversampling(scan, self._grid)

    @cached_property
    def problem(self) -> Problem:
        scan, acquisition = self._scan, self._scan.acquisition
        grid = acquisition.support(scan.likelihood, self._grid).refine(self.oversample)
        check_image_shape(grid.shape, "the grid that holds the whole object")
        start = acquisition.direct(scan.likelihood, grid)
        fit = Fit.of(acquisition, self._objective.likelihood(scan), grid)
        return pose(scan, fit, start, typical_level(start), self._objective, SOLVERS[self._solver])

    def choose_lambda(self, progress: Progress = silent) -> float:
        return 0.0 if self._solver == WholeSolver.FBP else self.problem.choose_lambda(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result:
        scan = self._scan
        if self._solver == WholeSolver.FBP:
            x = scan.acquisition.direct(scan.likelihood, self._grid)
            return Result(scan.image(x, self._grid), lam, iterations=0, converged=True)
        solution = self.problem.solve(lam, progress)
        misfit = self.problem.fit.misfit(solution.x)
        return Result(self._image(solution.x), lam, solution.iterations, solution.converged, misfit)

    def _image(self, x: Array) -> Image:
        inside = self.problem.fit.grid.middle(self._grid.refine(self.oversample).shape)
        return self._scan.image(block_mean(x[inside.slices], self.oversample), self._grid)


def reconstruct(
    scan: Scan, objective: Objective, settings: Reconstruction, progress: Progress = silent
) -> Result:
    task = Slice(scan, objective, settings)
    return task.solve(task.choose_lambda(progress), progress)


def _oversampling(scan: Scan, grid: Grid) -> int:
    """Pixels far coarser than the data cannot fit it, and the misfit comes back as aliasing."""
    coarse = grid.pixel_mm >= _COARSE_PIXEL_IN_SAMPLES * scan.acquisition.sampling_mm
    return 2 if coarse and grid.pixel_mm >= 1.99 * scan.plane.grid.pixel_mm else 1
