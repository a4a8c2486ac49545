"""The initial image: the whole field of view."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil, prod

import numpy as np

from lzoom_cli.inverse.background import Background
from lzoom_cli.inverse.extended_field import far_background, start_within, with_rim
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.objective import pose, weighted
from lzoom_cli.inverse.outside import Split
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.cg import Cg
from lzoom_cli.inverse.solvers.driver import Solver
from lzoom_cli.inverse.solvers.imask import Imask
from lzoom_cli.inverse.solvers.lzfg import Lzfg
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.admm import Admm
from lzoom_cli.model.acquisition import Direct, oversampling
from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.choices import BASELINES, WholeSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.resample import block_mean
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.solving import Objective, Pixels, Reconstruction
from lzoom_cli.tasks.problems.memory import check_memory, slab_bytes
from lzoom_cli.tasks.problems.problem_inputs import ProblemInputs
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import spans

SOLVERS: dict[WholeSolver, Callable[[Prior, Fit, Array], Solver]] = {
    WholeSolver.AUTO: PrimalDual,
    WholeSolver.FISTA: Lzfg,
    WholeSolver.ADMM: Admm,
    WholeSolver.CG: Cg,
}
_SLAB_VOXELS, _THINNEST_SLAB = 2**24, 32
# The slices by which a slab's rays reach past it, so that the prior leaves no seam.
_OVERLAP = 6
_ROUGH_ITERATIONS_IN_3D = 10
_TRUNCATED = 1.3
"""An object that may be this many times as wide as the field is first solved coarsely."""


def grid_for(settings: Pixels, default: Grid) -> Grid:
    grid = default.resize(settings.size, settings.pixel_size)
    check_image_shape(grid.shape, "the image asked for")
    return grid


def slabs_of(grid: Grid) -> list[Grid]:
    """A volume in pieces that are solved apart. They do not depend on the machine."""
    slices = grid.shape[0]
    count = min(ceil(prod(grid.shape) / _SLAB_VOXELS), max(1, slices // _THINNEST_SLAB))
    return [grid] if count == 1 else [grid.slab(range(*span)) for span in spans(slices, count)]


class Whole(Solvable):
    """The reconstruction of a part's field of view, or of a slab of it."""

    def __init__(
        self, part: Part, objective: Objective, settings: Reconstruction, slab: Grid | None = None
    ) -> None:
        self._objective, self._settings = objective, settings
        acquisition, default, solver = part.acquisition, part.plane.grid, settings.solver
        self._grid = grid = slab or grid_for(settings, default)
        self.alignment, self.is_direct = Alignment(grid), solver in BASELINES
        self.oversample = settings.oversample or oversampling(acquisition, grid, default)
        like, wide = None, grid
        if not (part.is_deep or settings.couple_slices or self.is_direct):
            wide = acquisition.support(part.measurements, grid)
        if part.is_heavy(wide.refine(self.oversample)) and (part.is_deep or not self.is_direct):
            self.oversample = settings.oversample or 1
            like = grid.refine(self.oversample)
        self.part = part.reduced(grid.padded((_OVERLAP, 0, 0)), like)
        modality = acquisition.modality
        if solver not in (modality.baseline, *modality.solvers):
            if part.is_deep:
                raise InputError(
                    f"--solver {solver} is not for a cone beam; give auto, fista or fbp."
                )
            raise InputError(
                f"--solver {solver} is not for {modality}; leave it out. Its "
                f"solver without a prior is {modality.baseline}."
            )

    def check_memory(self, at_once: int) -> None:
        grid, iterative = self._grid.refine(self.oversample), not self.is_direct
        remedy = "a smaller --size, a larger --pixel-size or fewer --threads"
        needed = at_once * slab_bytes(self.part, grid, iterative)
        check_memory(needed, grid, remedy + ", or --solver fbp" * iterative)

    @lazy
    def _loaded(self) -> Part:
        return replace(self.part, measurements=self.part.measurements.loaded())

    @lazy
    def _support(self) -> Grid:
        return self.part.acquisition.support(self._loaded.measurements, self._grid)

    @lazy
    def _far(self) -> Background | None:
        part, field_mm = self._loaded, max(self._grid.width_mm, self.part.plane.grid.width_mm)
        is_alone = not (part.is_deep or self._settings.couple_slices)
        if (
            is_alone
            and part.acquisition.modality.is_transmission
            and self._support.width_mm > _TRUNCATED * field_mm
        ):
            return far_background(part, self._support, self._objective.signed)
        return None

    @lazy
    def grid(self) -> Grid:
        """It holds the whole object, or else all but the far background."""
        grid = self._support
        if self._far:
            grid = with_rim(self._grid.covering(self.part.plane.grid), self._far)
        check_image_shape(
            grid.refine(self.oversample).shape, "the grid that holds the whole object"
        )
        return grid.refine(self.oversample)

    @lazy
    def inside(self) -> Box:
        return self.grid.box_around(self._grid)

    def inputs(self, grid: Grid) -> ProblemInputs:
        part = self._loaded
        start = part.acquisition.direct(part.measurements, grid)
        fit = Fit.of(part.acquisition, weighted(part, self._objective), grid)
        if far := self._far:
            start = start_within(far, start, fit)
            fit = replace(fit, likelihood=fit.likelihood.given(Split(far.x, far.grid, fit).outside))
        return ProblemInputs(fit, start, typical_level(start), fit.likelihood)

    def pose(self, inputs: ProblemInputs) -> Problem:
        solvers = _solver(self._settings), PrimalDual
        return pose(
            self.part.units, inputs.fit, inputs.start, inputs.level, self._objective, *solvers
        )

    @property
    def watched(self) -> Box:
        if not self._far:
            return self.inside
        # The field's corners are seen from few directions, and never settle.
        return self.grid.middle(self.grid.shape_near(np.multiply(self.inside.shape, 0.5**0.5)))

    def direct_result(self, lam: float, progress: Progress) -> Result[Image]:
        """On the grid that was asked for, since a direct image needs no more."""
        part, grid = self.part, self._grid
        asked = Direct.of(part.acquisition.modality, self._settings.filter, progress)
        asked = asked._replace(passes=self._objective.iterations or asked.passes)
        passes = asked.passes if self._settings.solver == WholeSolver.OSEM else 0
        x = part.acquisition.direct(part.measurements, grid, asked)
        return Result(part.image(x, grid), lam, passes, converged=passes == 0)

    def rough(self, progress: Progress = silent) -> Array:
        """With no search for lambda, and no remarks: good enough to zoom from."""
        problem = replace(self.problem, stop=self.problem.rough_stop)
        if self.part.is_deep:
            problem = replace(
                problem, stop=replace(problem.stop, iterations=_ROUGH_ITERATIONS_IN_3D)
            )
        return problem.solve(problem.first_lambda, progress).x

    def image(self, x: Array, grid: Grid) -> Image:
        inside = x[grid.box_around(self._grid).slices]
        return self.part.image(block_mean(inside, self.oversample), self._grid)


def _solver(settings: Reconstruction) -> Callable[[Prior, Fit, Array], Solver]:
    if settings.solver in SOLVERS:
        return SOLVERS[settings.solver]
    sequential = settings.solver == WholeSolver.IMASK_SEQ
    return partial(Imask, levels=settings.levels, sequential=sequential, seed=settings.seed)
