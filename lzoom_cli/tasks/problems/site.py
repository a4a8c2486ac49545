"""The problem whose resolution is mapped: a whole slice's, or a zoom's."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lzoom_cli.inverse.cross_validation import HeldOut
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.priors.dillon import iterative_prior
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Plane, Study
from lzoom_cli.model.scan import Part
from lzoom_cli.resolution.method import Method
from lzoom_cli.resolution.priors import matched_lambda
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import Region, zoomed_plane
from lzoom_cli.tasks.problems.whole import Whole, grid_for
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_PRECISION_IN_RANGES = 0.01
_POOR_MISFIT = 1.5


@dataclass(frozen=True, eq=False)
class Site:
    """A slice's or a zoom's problem, and the region of it that is mapped."""

    part: Part
    problem: Problem
    inside: Box
    """The region, in the pixels of the problem's grid."""
    alignment: Alignment
    """From the region's own axes to the problem's."""
    plane: Plane
    study: Study
    box: Box
    """The region as the user named it, in pixels `factor` times the problem's."""
    factor: int
    overview: Array
    """A quick x of the whole slice."""
    outside_fixed: bool

    @classmethod
    def of_slice(cls, part: Part, objective: Objective, how: Reconstruction, box: Box) -> "Site":
        part.plane.grid.check_flat("a resolution map")
        problem = Whole(part, objective, replace(how, oversample=1)).problem
        asked = grid_for(how, part.plane.grid)
        corner = problem.fit.grid.middle(asked.shape)
        inside = box.moved(corner.start)
        plane, same = Plane(asked.crop(box), part.plane.placement), Alignment(asked)
        return cls(part, problem, inside, same, plane, part.study, box, 1, problem.start, False)

    @classmethod
    def of_zoom(cls, first: InitialImage, objective: Objective, zoom: Zoom, box: Box) -> "Site":
        first.grid.check_flat("a resolution map")
        region, plane = (
            Region(first, box, objective, zoom),
            zoomed_plane(first.image.plane, box, zoom),
        )
        fixed = region.problem.fit.grid.shape != first.grid.refine(zoom.across).shape
        return cls(
            first.part, region.problem, region.inside, first.alignment, plane,
            first.image.study or first.part.study, box, zoom.across, first.x, fixed,
        )  # fmt: skip

    def default_precision(self) -> float:
        """Dillon's 1% of the range, in the image's units and to two digits."""
        x = self.overview
        values = np.abs(x) if self.part.acquisition.modality.is_complex else np.maximum(x, 0)
        low, high = np.percentile(values, [0.1, 99.9])
        span = (high - low or high or 1.0) * self.part.units.slope
        return float(f"{_PRECISION_IN_RANGES * span:.2g}")

    def choose_lambda(self, method: Method, progress: Progress = silent) -> float:
        """The objective's, or else from held-out views for TV and from the image for L2 and L1.

        Held-out views barely tell one L2 or L1 weight from another, yet that weight alone bounds
        what the data cannot see: their choice can claim single pixels in a streaked image.
        """
        objective = self.problem.objective
        if objective.lam is not None:
            lam = objective.lam
        elif method.prior != "tv":
            lam = matched_lambda(method, self.overview, self.problem.fit.grid)
        else:
            problem = self.problem_of(method)
            trials = HeldOut(problem.fit, problem.make_solver, problem.start, problem.stop)
            choice = trials.choose(problem.first_lambda, progress)
            choice.warn_if_unfinished()
            lam = choice.lam
        return lam * objective.strength

    def problem_of(self, method: Method) -> Problem:
        """The problem under the method's own prior and constraint, for the iterative solver."""
        problem = self.problem
        prior = iterative_prior(method, problem.fit, problem.stop.level)
        fit, solver = (
            replace(problem.fit, signed=not method.nonnegative),
            partial(PrimalDual, prior),
        )
        # With few views, rough trials improve from one to the next whatever their lambda.
        stop = replace(problem.stop, iterations=1000, tolerance=2e-5)
        return Problem(problem.objective, fit, problem.start, solver, prior.first_lambda, stop)

    def pull(self, method: Method, lam: float, mode: Array) -> tuple[Array, Array]:
        """How a method moves a likely image: from that image's exact data, and from the scan's."""
        rough, own = replace(self.problem, stop=self.problem.rough_stop), self.problem_of(method)
        likely, fit = rough.solve(rough.first_lambda).x, own.fit
        exact = fit.shifted(fit.operator.forward(likely) - fit.likelihood.data)
        moved = replace(own, fit=exact, start=likely, stop=self.problem.stop).solve(lam).x
        if np.iscomplexobj(likely):
            likely, moved = np.abs(likely), np.abs(moved)
        return (moved - likely).ravel(), mode[: likely.size] - likely.ravel()

    def caveats(self, mode: Array) -> list[str]:
        """What a reader of the map must be told."""
        fit, caveats = self.problem.fit, []
        if self.outside_fixed:
            caveats.append("All outside the box and its margin is held fixed, which is optimistic.")
        if self.problem.outliers:
            caveats.append(f"{self.problem.outliers} rays that no image explains are left out.")
        if not isinstance(fit.likelihood, Gaussian):
            caveats.append("The counts' Poisson noise is approximated as Gaussian.")
        if np.iscomplexobj(mode):
            caveats.append("Means are of the component along the image's own phase.")
        if (misfit := fit.misfit(mode)) > _POOR_MISFIT:
            caveats.append(
                f"The image misses the data by {misfit:.3g} times the noise, an error that the "
                "intervals leave out; finer pixels or a smaller lambda fit better."
            )
        return caveats
