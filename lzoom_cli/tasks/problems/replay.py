"""A zoom, solved again from measurements with other noise, or with something added."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from lzoom_cli.assessment.scatter import own_scatter
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import from_cosines, to_cosines
from lzoom_cli.inverse.solvers.driver import Solver, run
from lzoom_cli.inverse.solvers.state import restore, state_of
from lzoom_cli.model.grid import as_shape
from lzoom_cli.model.rays import Rays
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.progress import Progress

KEPT = 0.4
"""The share of the scan's own noise that a draw keeps. Fresh noise makes up the variance.

Adding fresh noise to all of it would show the slope of this one zoom, which under TV is up to 1.5
times the scatter of many. Keeping none would lose the detail that the prior has smoothed away.
"""
FRESH = (1 - KEPT**2) ** 0.5
_FEWEST_FURTHER = 8


class Replay:
    """Each solve starts where the zoom did and makes as many iterations, so what the solver leaves
    unfinished cancels in a difference. A solver without a prior makes none. In a cone beam, whose
    iterations are dear, each goes on from the zoom's end instead, for half as many.
    """

    def __init__(
        self,
        region: Solvable,
        lam: float,
        iterations: int,
        is_measured: bool,
        progress: Progress,
    ) -> None:
        self._region, self._lam, self._iterations = region, lam, iterations
        self._part, self.grid = region.part, region.grid
        is_local = iterations and not region.sensitivity
        self._rays = (
            region.problem.fit.rays if is_local else Rays.all(self._part.measurements.shape)
        )
        weights = self._part.measurements.take(self._rays).weights
        self._sigma = np.divide(1, np.sqrt(weights), out=0 * weights, where=weights > 0)
        self._ending: dict[str, Any] | None = None
        if (
            is_local
            and self._part.acquisition.views.row_mm
            and not region.problem.objective.denoises
        ):
            solver = region.problem.make_solver(region.problem.fit, region.problem.start)
            self._run(solver, progress)
            self._ending, self._iterations = state_of(solver), max(_FEWEST_FURTHER, iterations // 2)
        self._x = self._solve(0 * self._sigma, progress)
        self.image = self._part.image(self._x, self.grid).voxels
        self._residual: Array | float = region.sensitivity.residual if region.sensitivity else 0.0
        self._scatter: Array | None = None
        if is_local:
            fit = region.problem.fit
            self._residual = residual = fit.likelihood.data - fit.operator.forward(self._x)
            if is_measured and isinstance(fit.likelihood, Gaussian):
                self._scatter = own_scatter(
                    residual, weights * (fit.likelihood.weights > 0), self._rays
                )

    def change(self, seed: Sequence[int] | None, added: Array | None, progress: Progress) -> Array:
        """Of the zoom, for a draw of the noise and for something added to the object; either may
        be None. Images are in the zoom's units and over the problem's grid, but what is added may
        have finer voxels."""
        by = self._measured(added)
        if seed:
            by = by + FRESH * self._noise(seed) - (1 - KEPT) * self._residual
        return self._changed(by, progress)

    def direct_change(
        self, seed: Sequence[int] | None, added: Array | None, progress: Progress
    ) -> Array:
        """The same of FBP, from the zoom's rays."""
        by = np.zeros(self._part.measurements.shape, np.float32)
        self._rays.put(self._measured(added) + (FRESH * self._noise(seed) if seed else 0), by)
        alone = Gaussian(by, np.broadcast_to(np.float32(1), by.shape))
        return self._region.direct(alone, progress) * self._part.units.slope

    def of_object(
        self, seed: Sequence[int], image: Array, added: Array | None, progress: Progress
    ) -> Array:
        """The zoom of a new scan, of an object that is just `image` and what is added to that."""
        residual = self._residual
        if self._region.is_direct:
            residual = self._part.likelihood.data - self._projected(self._x)
        by = self._measured(image - self.image) + self._measured(added)
        return self.image + self._changed(by + self._noise(seed) - residual, progress)

    def _changed(self, by: Array, progress: Progress) -> Array:
        change = self._part.image(self._solve(by, progress), self.grid).voxels - self.image
        if self._part.shows_phase:
            change = (change + np.pi) % (2 * np.pi) - np.pi
        return change.astype(np.float32)

    def _measured(self, added: Array | None) -> Array:
        return 0 * self._sigma if added is None else self._projected(self._unknown(added))

    def scores(self, mask: Array, seeds: Sequence[Sequence[int]]) -> Array:
        """For each draw, a standard normal number that nearly foretells the sum over a mask."""
        curvature = self._region.problem.fit.curvature
        seen = self._projected(from_cosines(to_cosines(self._unknown(mask)) / curvature))
        weighted = np.divide(seen, self._sigma**2, out=0 * seen, where=self._sigma > 0)
        variance = inner(weighted, seen)
        if self._scatter is not None:
            variance = float(np.sum(np.einsum("vrb,vrb->v", weighted, self._scatter) ** 2))
        return np.array([inner(weighted, self._noise(seed)) for seed in seeds]) / (
            variance**0.5 or 1
        )

    def _noise(self, seed: Sequence[int]) -> Array:
        rng, shape = np.random.default_rng(seed), self._sigma.shape
        if self._scatter is not None:
            return self._scatter * rng.choice(np.array([-1, 1], np.float32), (shape[0], 1, 1))
        white = rng.standard_normal(shape, np.float32)
        return self._sigma * (
            white + 1j * rng.standard_normal(shape) if np.iscomplexobj(self._x) else white
        )

    def _projected(self, x: Array) -> Array:
        grid = self.grid if x.shape == self.grid.shape else self.grid.with_shape(as_shape(x.shape))
        return self._part.acquisition.operator(grid, self._rays).forward(x)

    def _unknown(self, added: Array) -> Array:
        """In a complex image, what is added follows the phase around it."""
        x = added / self._part.units.slope
        if not np.iscomplexobj(self._x):
            return x
        finer = np.ones(np.floor_divide(added.shape, self.grid.shape))
        if self._part.shows_phase:
            return np.kron(self._x, finer) * np.expm1(1j * added)
        sigma = 2 * self._part.acquisition.sampling_mm / np.array(self.grid.spacing_mm)
        phase = np.angle(scipy.ndimage.gaussian_filter(self._x, sigma))
        return x * np.kron(np.exp(1j * phase), finer)

    def _solve(self, by: Array, progress: Progress) -> Array:
        region = self._region
        if region.is_direct:
            return region.direct(self._part.likelihood.shifted(by), progress)
        problem = region.problem
        if region.sensitivity:
            by = problem.fit.rays.take(by) - region.sensitivity.follow(by)
        solver = problem.make_solver(problem.fit.shifted(by), problem.start)
        if self._ending:
            restore(solver, deepcopy(self._ending))
        return self._run(solver, progress)

    def _run(self, solver: Solver, progress: Progress) -> Array:
        stop = replace(self._region.problem.stop, iterations=self._iterations, tolerance=0.0)
        return run(solver.iterates(self._lam), stop, progress).x
