"""Pieces of the documented objective, for CVXPY. Images are flattened by rows."""

from itertools import islice

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from lzoom_cli.inverse.priors.catalog import PRIORS
from tests.inverse.test_solvers import differences, huber_norms


def dense(operator):
    pixels = np.eye(np.prod(operator.image_shape)).reshape(-1, *operator.image_shape)
    return np.array([operator.forward(pixel).ravel() for pixel in pixels]).T


def penalty(name, parts, grid, sampling_mm):
    """R of an image at level 1, given as its real parts: one, or two if it is complex."""
    (_, rows, columns), h = grid.shape, grid.pixel_mm
    if name == "l2":
        return h**2 / 2 * sum(cp.sum_squares(x) for x in parts)
    down = sp.kron(differences(rows), sp.eye(columns)) * (h / grid.spacing_mm[1])
    across = sp.kron(sp.eye(rows), differences(columns)) * (h / grid.spacing_mm[2])
    first = [matrix @ x for matrix in (down, across) for x in parts]
    if name == "tv":
        return h * huber_norms(first, 0)
    length = 1.5 * sampling_mm
    seconds = down.T @ down, across.T @ across, 2**0.5 * down @ across
    second = [matrix @ x for matrix in seconds for x in parts]
    return 0.4 * h * huber_norms(first, 0.0075 * h / length) + 0.6 * length * huber_norms(
        second, 0.0075 * (h / length) ** 2
    )


def limit(solver, name, fit, start, lam, iterations):
    return next(islice(solver(PRIORS[name](fit, 1.0), fit, start).iterates(lam), iterations, None))
