"""Motion from the data alone: reconstruct each frame coarsely, and register it to the first."""

from math import pi

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.catalog import tv
from lzoom_cli.inverse.solvers.driver import Stopping, run
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.motion.registration import register
from lzoom_cli.model.acquisition import oversampling
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.resample import block_mean
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.threads import parallel_map

FEWEST_VIEWS = 20
WIDEST_GAP_DEG = 30.0
_PIXELS = 128
_FEWEST_PIXELS = 8
_ITERATIONS = 25
_TOLERANCE = 1e-3


def estimate_motion(moving: Moving, likelihood: Likelihood, field_of_view: Grid) -> Motion:
    """The motion against frame 0. Whatever motion `moving` holds is not looked at."""
    _check_views(moving, likelihood)
    still = moving.still
    support = still.support(likelihood, field_of_view)
    _, rows, columns = support.resize(_PIXELS).shape
    shape = max(rows, _FEWEST_PIXELS), max(columns, _FEWEST_PIXELS)
    grid = support.with_shape((1, *shape))
    factor = oversampling(still, grid, field_of_view)
    fine = grid.refine(factor)
    start, whole = still.direct(likelihood, fine), Fit.of(still, likelihood, fine)
    stop = Stopping(_ITERATIONS, _TOLERANCE, typical_level(start))

    def image(frame: int) -> Array:
        fit = whole.subset(np.flatnonzero(moving.frame_of_view == frame))
        prior = tv(fit, stop.level)
        x = run(PrimalDual(prior, fit, start).iterates(prior.first_lambda), stop).x
        return block_mean(x, factor)[0] / stop.level

    reference, *frames = parallel_map(image, range(len(moving.motion)))
    shifts = parallel_map(lambda frame: register(reference, frame, grid), frames)
    fields = np.array([np.zeros((2, *shape)), *shifts])
    return Motion(grid, fields * np.reshape(grid.spacing_mm[1:], (2, 1, 1)))


def _check_views(moving: Moving, likelihood: Likelihood) -> None:
    usable = likelihood.weights.any(axis=(1, 2))
    for frame in range(len(moving.motion)):
        angles = moving.still.geometry.angles_rad[usable & (moving.frame_of_view == frame)]
        directions = np.sort(angles % pi)
        gaps = np.diff(directions, append=directions[:1] + pi)
        gap_deg = float(np.degrees(gaps.max())) if len(angles) else 180.0
        if len(angles) < FEWEST_VIEWS or gap_deg > WIDEST_GAP_DEG:
            raise InputError(
                f"frame {frame} has too few views to estimate its motion: {len(angles)}, with a "
                f"gap of {gap_deg:.0f} degrees between directions, where each frame needs "
                f"{FEWEST_VIEWS} and no gap over {WIDEST_GAP_DEG:g}; use fewer frames, or give "
                "--motion FILE."
            )
