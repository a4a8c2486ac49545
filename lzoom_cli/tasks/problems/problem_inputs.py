"""What a problem is posed from, and how its solution is reported."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.misfit import review
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import Solution
from lzoom_cli.inverse.surroundings import BackgroundSensitivity
from lzoom_cli.model.image import Image
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.results import Result
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class ProblemInputs:
    fit: Fit
    start: Array
    level: float
    """The typical value of x."""
    plain: Likelihood
    """That of `fit`, without the error of a box's outside among its noise."""
    misfit_before: float | None = None
    sensitivity: BackgroundSensitivity | None = None
    outside: Array | None = None
    """Of a box: what was subtracted from its rays."""
    follows: bool = False
    """Whether what moves in the box is to be brought to rest."""

    def on(self, rays: Rays) -> "ProblemInputs":
        """Of a slice, in a wider window whose further rays have no weight."""
        own = self.fit.rays
        if np.array_equal(own.bins, rays.bins):
            return self
        at = (rays.bins - own.first[:, None])[:, None]

        def wider(values: Array) -> Array:
            return np.take_along_axis(values, at.clip(0, own.width - 1), axis=2)

        def padded(each: Likelihood) -> Gaussian:
            return Gaussian(wider(each.data), wider(each.weights) * (at >= 0) * (at < own.width))

        operator = self.fit.acquisition.operator(self.fit.grid, rays)
        fit = replace(
            self.fit, rays=rays, operator=operator, likelihood=padded(self.fit.likelihood)
        )
        outside = None if self.outside is None else wider(self.outside)
        return replace(self, fit=fit, plain=padded(self.plain), outside=outside)

    def result(
        self, problem: Problem, solution: Solution, lam: float, image: Image
    ) -> Result[Image]:
        judged = problem
        if self.plain is not self.fit.likelihood:
            kept = self.plain.scaled(problem.fit.likelihood.weights > 0)
            judged = replace(problem, fit=replace(problem.fit, likelihood=kept))
        misfit = review(judged, solution, lam, 0.0 if self.outside is None else self.outside)
        ending = solution.iterations, solution.converged, misfit
        return Result(image, lam, *ending, self.misfit_before, outliers=problem.outliers)
