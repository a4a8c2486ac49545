"""From the settings of an objective to its problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lzoom_cli.inverse.denoising import built_in_denoiser, with_denoiser
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import unweighted
from lzoom_cli.inverse.outliers import without_outliers
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.priors.catalog import PRIORS
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import TOLERANCE, Solver, Stopping
from lzoom_cli.model.choices import PriorName, Weights
from lzoom_cli.model.grid import as_shape
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.resample import bicubic
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.solving import Objective
from lzoom_cli.util.arrays import Array

ITERATIONS = 500
# Finer pixels than this predict held-out views no differently.
_TRIAL_PIXEL_IN_SAMPLES = 0.75


def weighted(part: Part, objective: Objective) -> Measured:
    return unweighted(part.likelihood) if objective.weights == Weights.NONE else part.measurements


def pose(
    units: Units,
    fit: Fit,
    start: Array,
    level: float,
    objective: Objective,
    solver: Callable[[Prior, Fit, Array], Solver],
    trial_solver: Callable[[Prior, Fit, Array], Solver] | None = None,
    is_box: bool = False,
) -> Problem:
    """`level` is the typical value of x, to which tolerances and the priors' corners are tied.

    `trial_solver` chooses lambda, so that the choice does not depend on `solver`. A box's start
    is as good as its surroundings, so part of it may be held fixed while lambda is chosen.
    """
    given = fit = replace(fit, signed=objective.signed)
    if not objective.keep_outliers:
        fit = without_outliers(fit, start, level)
    dropped = np.count_nonzero(given.likelihood.weights) - np.count_nonzero(fit.likelihood.weights)
    denoiser = objective.denoiser or built_in_denoiser(objective.prior)
    name = PriorName.TV_HESSIAN if denoiser else objective.prior or PriorName.TV
    prior = PRIORS[name](fit, level)
    tolerance = TOLERANCE if objective.tolerance is None else objective.tolerance
    stop = Stopping(objective.iterations or ITERATIONS, tolerance, level, prior.convexity > 0)
    problem = Problem(objective, fit, start, partial(solver, prior), prior.first_lambda, stop)

    def trial() -> Problem:
        narrow, seen = fit.narrowed(start)
        coarse = narrow.coarsened(_TRIAL_PIXEL_IN_SAMPLES * fit.acquisition.sampling_mm)
        shrunk = seen if coarse is narrow else bicubic(seen, coarse.grid.shape)
        if is_box:
            coarse, shrunk = coarse.column(shrunk)
        if coarse is fit:
            return replace(problem, make_solver=partial(trial_solver or solver, prior))
        make_solver = partial(trial_solver or solver, PRIORS[name](coarse, level))
        thin = replace(problem, fit=coarse, start=shrunk, make_solver=make_solver)
        slices, *face = coarse.grid.shape
        return thin.watching(coarse.grid.middle(as_shape((max(1, slices // 3), *face))))

    floored = not (objective.trust_model or prior.convexity)
    posed = replace(problem, trial=trial, outliers=int(dropped), floored=floored)
    return with_denoiser(posed, denoiser, units) if denoiser else posed
