"""The object on coarse voxels, solved from the scan, to be held fixed around a finer solve."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.objective import pose
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import coverage
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.solving import Objective
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.progress import report

_ITERATIONS, _ITERATIONS_IN_3D = 8, 6


@dataclass(frozen=True, eq=False)
class Background:
    grid: Grid
    x: Array
    level: float
    """The typical value of the whole object."""
    replay: "Replay | None" = None

    @classmethod
    def solved(
        cls,
        part: Part,
        grid: Grid,
        signed: bool,
        initial: InitialImage | None = None,
        iterations: int | None = None,
        strength: float = 1.0,
    ) -> "Background":
        """From the direct image, or from `initial` if that fits better.

        Sums along lines need only the right totals from it, which a few iterations give. A Fourier
        scan folds its every detail onto the box, so there it is solved as well as a zoom is.
        """
        _report("", 0.0)
        # A box's windows have spare rows, past its own shadow. Along a helix those have no weight.
        spare = 0 if part.acquisition.views.is_helical else grid.shape[0]
        part = part.reduced(grid.padded((spare, 0, 0)), grid if part.is_heavy(grid) else None)
        part = replace(part, measurements=part.measurements.loaded())
        acquisition = part.acquisition
        if not acquisition.modality.is_fourier:
            grid = acquisition.support(part.measurements, grid)
        fit = replace(Fit.of(acquisition, part.measurements, grid), signed=signed)
        start = acquisition.direct(part.measurements, grid)
        if acquisition.modality.is_fourier:
            level = typical_level(acquisition.direct(part.measurements, part.plane.grid))
            objective = Objective(prior=PriorName.TV_HESSIAN)
            problem = pose(part.units, fit, start, level, objective, PrimalDual)
            lam = problem.choose().lam
            solution = problem.solve(lam, _report)
            stop = replace(problem.stop, iterations=solution.iterations, tolerance=0.0)
            return cls(
                grid, solution.x, level, Replay(replace(problem, stop=stop), lam, solution.x)
            )
        del part  # The solve is the peak of a zoom's memory.
        if initial:
            given = initial.on(grid) + (1 - coverage(grid, initial.grid)) * start
            start = min(given.astype(start.dtype), start, key=fit.misfit)
            del given
        iterations = iterations or (_ITERATIONS_IN_3D if grid.is_deep else _ITERATIONS)
        x = pilot(fit, start, typical_level(start), iterations, strength, _report, clips=False)
        if grid.is_deep:  # For the rows that merging left over.
            grid, x = grid.padded((1, 0, 0)), np.pad(x, ((1, 1), (0, 0), (0, 0)), "edge")
        return cls(grid, x, typical_level(x))


@dataclass(frozen=True, eq=False)
class Replay:
    """A background's solve, kept where its noise reaches the box. It runs as many iterations."""

    problem: Problem
    lam: float
    x: Array

    def change(self, by: Array) -> Array:
        """In the background, for a change in all the scan's measurements."""
        fit = self.problem.fit
        return replace(self.problem, fit=fit.shifted(fit.rays.take(by))).solve(self.lam).x - self.x

    def residual(self, shape: tuple[int, ...]) -> Array:
        """Among zeros for the rest of the scan's measurements."""
        fit, residual = self.problem.fit, np.zeros(shape, np.complex64)
        own = fit.likelihood.data - fit.operator.forward(self.x)
        residual[fit.rays.views[:, None], 0, fit.rays.bins] = own[:, 0]
        return residual


def _report(_: str, share: float) -> None:
    report("solving the background", share)
