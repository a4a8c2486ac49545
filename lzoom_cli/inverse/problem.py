"""A problem that lacks only lambda."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from lzoom_cli.inverse.cross_validation import HeldOut
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.solvers.driver import Solution, SolverFactory, Stopping, run, solutions
from lzoom_cli.model.grid import Box
from lzoom_cli.model.results import Choice
from lzoom_cli.settings.solving import Objective
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Problem:
    objective: Objective
    fit: Fit
    start: Array
    make_solver: SolverFactory
    first_lambda: float
    stop: Stopping
    trial: Callable[[], "Problem"] | None = None
    """A cheaper problem in which lambda means the same, on which held-out views are scored."""
    floored: bool = False
    """Whether the choice of lambda allows for the model's error."""
    outliers: int = 0
    """The rays that `fit` leaves out."""

    @property
    def rough_stop(self) -> Stopping:
        """For trials: a held-out error settles long before the image does."""
        return replace(self.stop, iterations=30, tolerance=1e-3, with_tail=False)

    def watching(self, box: Box) -> "Problem":
        """Stopping by the wanted part, as what few rays see around it settles slowly."""
        return replace(self, stop=replace(self.stop, watched=box.slices))

    def held_out(self) -> HeldOut:
        """A fresh one each time, since each lambda's trial starts from the one before."""
        trial = self._trial
        # On counts, rough trials go on improving whatever their lambda, and so choose it too small.
        stop = trial.rough_stop if isinstance(trial.fit.likelihood, Gaussian) else trial.stop
        return HeldOut(trial.fit, trial.make_solver, trial.start, stop)

    @lazy
    def _trial(self) -> "Problem":
        return self.trial() if self.trial else replace(self)

    def choose(self, progress: Progress = silent) -> Choice:
        """The objective's lambda, or else the held-out views', times the strength."""
        lam = self.objective.lam
        return (self.search(progress) if lam is None else Choice(lam)).times(
            self.objective.strength
        )

    def search(self, progress: Progress = silent) -> Choice:
        return self.held_out().choose(self.first_lambda, progress, self.floored)

    def solutions(self, lam: float, progress: Progress = silent) -> Iterator[Solution]:
        return solutions(self._iterates(lam), self.stop, progress)

    def solve(self, lam: float, progress: Progress = silent) -> Solution:
        return run(self._iterates(lam), self.stop, progress)

    def _iterates(self, lam: float) -> Iterator[Array]:
        return self.make_solver(self.fit, self.start).iterates(lam)
