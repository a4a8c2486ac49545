"""What the solving tasks share: an objective's settings, and a problem that lacks only lambda."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from lzoom_cli.inverse.cross_validation import HeldOut
from lzoom_cli.inverse.denoisers import Denoiser
from lzoom_cli.inverse.denoising import built_in_denoiser, with_denoiser
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.likelihood import Likelihood, unweighted
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.priors.catalog import PRIORS
from lzoom_cli.inverse.solvers.driver import Solution, Solver, SolverFactory, Stopping, run
from lzoom_cli.model.choices import PriorName, Weights
from lzoom_cli.model.image import Image
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

ITERATIONS = 500
TOLERANCE = 3e-4
# Finer pixels than this predict held-out views no differently.
_TRIAL_PIXEL_IN_SAMPLES = 0.75


@dataclass(frozen=True)
class Objective:
    """None leaves a choice to the task, and lambda to the held-out views."""

    lam: float | None = None
    strength: float = 1.0
    prior: PriorName | None = None
    denoiser: Denoiser | None = None
    """In the place of `prior`. Lambda is then its sigma, in the image's units."""
    weights: Weights = Weights.STATISTICAL
    iterations: int | None = None
    tolerance: float | None = None

    def likelihood(self, scan: Scan) -> Likelihood:
        return unweighted(scan.likelihood) if self.weights == Weights.NONE else scan.likelihood


@dataclass(frozen=True, eq=False)
class Result:
    image: Image
    lam: float
    iterations: int
    converged: bool
    misfit: float | None = None
    """The RMS residual of the rays that meet the image, in standard deviations of the noise."""
    misfit_before: float | None = None
    """For a zoom, that of the first stage on the same rays."""
    held_out: float | None = None
    """For a step of a sweep, its error on held-out views."""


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

    @property
    def rough_stop(self) -> Stopping:
        """For trials: a held-out error settles long before the image does."""
        return replace(self.stop, iterations=30, tolerance=1e-3)

    def held_out(self) -> HeldOut:
        trial = self.trial() if self.trial else self
        return HeldOut(trial.fit, trial.make_solver, trial.start, self.rough_stop)

    def choose_lambda(self, progress: Progress = silent) -> float:
        """The objective's lambda, or else the held-out views', times the strength."""
        lam = self.objective.lam
        if lam is None:
            lam = self.held_out().choose(self.first_lambda, progress)
        return lam * self.objective.strength

    def solve(self, lam: float, progress: Progress = silent) -> Solution:
        return run(self.make_solver(self.fit, self.start).iterates(lam), self.stop, progress)


def pose(
    scan: Scan,
    fit: Fit,
    start: Array,
    level: float,
    objective: Objective,
    solver: Callable[[Prior, Fit, Array], Solver],
    trial_solver: Callable[[Prior, Fit, Array], Solver] | None = None,
) -> Problem:
    """`level` is the typical value of x, to which tolerances and the priors' corners are tied.

    `trial_solver` chooses lambda, so that the choice does not depend on `solver`.
    """
    denoiser = objective.denoiser or built_in_denoiser(objective.prior)
    name = PriorName.TV_HESSIAN if denoiser else objective.prior or PriorName.TV
    prior = PRIORS[name](fit, level)
    tolerance = TOLERANCE if objective.tolerance is None else objective.tolerance
    stop = Stopping(objective.iterations or ITERATIONS, tolerance, level)
    problem = Problem(objective, fit, start, partial(solver, prior), prior.first_lambda, stop)

    def trial() -> Problem:
        coarse = fit.coarsened(_TRIAL_PIXEL_IN_SAMPLES * fit.acquisition.sampling_mm)
        if coarse is fit:
            return replace(problem, make_solver=partial(trial_solver or solver, prior))
        make_solver = partial(trial_solver or solver, PRIORS[name](coarse, level))
        shrunk = bicubic(start, coarse.grid.shape)
        return replace(problem, fit=coarse, start=shrunk, make_solver=make_solver)

    posed = replace(problem, trial=trial)
    return with_denoiser(posed, denoiser, scan.units) if denoiser else posed
