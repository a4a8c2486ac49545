"""One part's problem: a box, a whole field, or slices of either that are coupled."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import Solution
from lzoom_cli.inverse.surroundings import BackgroundSensitivity
from lzoom_cli.modalities.ct.focus import box, telling
from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.image import Image
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.results import Choice, Result
from lzoom_cli.model.scan import Part
from lzoom_cli.tasks.problems.problem_inputs import ProblemInputs
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent


class Solvable(ABC):
    """Ready for any lambda. It is picklable, and cheap until it is first used."""

    part: Part
    grid: Grid
    """The one that is solved for."""
    inside: Box
    """The voxels of it that are wanted."""
    alignment: Alignment
    """From the result's own axes to the problem's."""
    is_direct = False
    """Whether the direct image is all that is asked for."""
    is_linear = False
    """Whether the image is linear in the data, so that no noise alters a response."""
    first_view = 0
    """Of the whole scan's, that `part` holds."""

    @abstractmethod
    def inputs(self, grid: Grid) -> ProblemInputs: ...

    @abstractmethod
    def pose(self, inputs: ProblemInputs) -> Problem: ...

    @abstractmethod
    def image(self, x: Array, grid: Grid) -> Image:
        """What is wanted of an x on `grid`."""

    def direct(self, measured: Measured, progress: Progress) -> Array:
        """FBP, or its like in another modality, on the problem's grid."""
        return self.part.acquisition.direct(measured, self.grid)

    def direct_result(self, lam: float, progress: Progress) -> Result[Image]:
        x = self.direct(self.part.measurements, progress)
        return Result(self.image(x, self.grid), lam, 0, converged=True)

    @property
    def watched(self) -> Box | None:
        """The voxels whose settling ends a solve, if not all."""
        return self.inside

    @lazy
    def _inputs(self) -> ProblemInputs:
        return self._focused[0]

    @property
    def focus(self) -> Focus | None:
        return self.part.focus if self.is_direct else self._focused[1]

    @lazy
    def _focused(self) -> tuple[ProblemInputs, Focus | None]:
        """Before lambda is chosen, which motion would lower."""
        inputs, focus = self.inputs(self.grid), self.part.focus
        if not (focus and inputs.follows and inputs.outside is not None):
            return inputs, focus
        if not (
            found := box.followed(fit := inputs.fit, inputs.start, inputs.outside, self.inside)
        ):
            return inputs, focus
        shifts_mm = found.shifts_mm @ self.part.plane.placement.axes
        telling.box_remark(shifts_mm, found.is_alone).say()
        fit, plain = replace(fit, likelihood=found(fit.likelihood)), found(inputs.plain)
        views = self.first_view + fit.rays.views
        return replace(inputs, fit=fit, plain=plain), focus.with_box(
            views, shifts_mm, found.held_out_ratio
        )

    @lazy
    def problem(self) -> Problem:
        problem = self.pose(self._inputs)
        return problem.watching(self.watched) if self.watched else problem

    @property
    def sensitivity(self) -> BackgroundSensitivity | None:
        return None if self.is_direct else self._inputs.sensitivity

    def choose(self, progress: Progress = silent) -> Choice:
        return Choice(0.0) if self.is_direct else self.problem.choose(progress)

    def solve(self, lam: float, progress: Progress = silent) -> Result[Image]:
        if self.is_direct:
            return replace(self.direct_result(lam, progress), focus=self.focus)
        return self.result(self.problem.solve(lam, progress), lam)

    def steps(self, lam: float, progress: Progress = silent) -> Iterator[Result[Image]]:
        """Each iterate, without a misfit, and then what `solve` gives."""
        if self.is_direct:
            yield self.solve(lam, progress)
            return
        for solution in self.problem.solutions(lam, progress):
            image = self.image(solution.x, self.grid)
            yield Result(image, lam, solution.iterations, converged=False)
        yield self.result(solution, lam)

    def result(self, solution: Solution, lam: float) -> Result[Image]:
        image = self.image(solution.x, self.grid)
        return replace(self._inputs.result(self.problem, solution, lam, image), focus=self.focus)

    def own_place(self, place: Shape) -> Shape:
        """One of the result's own voxels, on the problem's grid."""
        box = self.alignment.box_in(Box(place, (1, 1, 1)), self.inside.shape)
        return box.moved(self.inside.start).start

    def shown(self, values: Array) -> Array:
        """From the problem's grid to the result's own voxels."""
        return self.alignment.undo(values[self.inside.slices])
