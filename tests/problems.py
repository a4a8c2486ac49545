"""Problems small enough for CVXPY to solve exactly."""

from functools import cache

import cvxpy as cp
import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import from_counts
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.breathing import breathing
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.model.grid import Grid
from tests.phantoms import draw, small_geometry

GRID = Grid.flat((17, 19), (5.0, 5.0))
LEVEL = 0.02
PHOTONS = 1e4


@cache
def small_fit(frames=1):
    """A noisy fan scan of the ellipses, which move if there are several frames."""
    acquisition, truth = Ct(small_geometry("fan-flat", views=30, bins=25)), draw(GRID)
    if frames > 1:
        acquisition = Moving(acquisition, np.arange(30) % frames, breathing(truth, GRID, frames))
    counts = PHOTONS * np.exp(-acquisition.operator(GRID).forward(truth))
    likelihood = from_counts(np.random.default_rng(0).poisson(counts), PHOTONS)
    return Fit.of(acquisition, likelihood, GRID)


@cache
def _whitened(fit):
    pixels = np.eye(np.prod(GRID.shape)).reshape(-1, *GRID.shape)
    matrix = np.array([fit.operator.forward(pixel).ravel() for pixel in pixels]).T
    root = np.sqrt(fit.likelihood.weights).ravel()
    return root[:, None] * matrix, root * fit.likelihood.data.ravel()


def exact_minimiser(fit, name, lam):
    """Of the documented objective, with x >= 0. CVXPY's variable is in units of LEVEL."""
    matrix, data = _whitened(fit)
    v, h = cp.Variable(GRID.shape[1:], nonneg=True), GRID.pixel_mm
    down = cp.vstack([v[1:] - v[:-1], np.zeros((1, GRID.shape[2]))])
    across = cp.hstack([v[:, 1:] - v[:, :-1], np.zeros((GRID.shape[1], 1))])
    if name == "l2":
        penalty = (h * LEVEL) ** 2 / 2 * cp.sum_squares(v)
    else:
        pairs = cp.vstack([cp.vec(down, order="C"), cp.vec(across, order="C")])
        penalty = h * LEVEL * cp.sum(cp.norm(pairs, axis=0))
    q, r = np.linalg.qr(matrix)
    misfit = cp.sum_squares(LEVEL * r @ cp.vec(v, order="C") - q.T @ data) / 2
    cp.Problem(cp.Minimize(misfit + lam * penalty)).solve(cp.CLARABEL)
    return LEVEL * v.value[None]
