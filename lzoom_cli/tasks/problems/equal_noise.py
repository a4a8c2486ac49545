"""FBP, smoothed until it is as quiet as a zoom. Unsmoothed, its speckle would flatter the zoom."""

from dataclasses import replace

import numpy as np
import scipy

from lzoom_cli.model.image import Image
from lzoom_cli.tasks.problems.replay import FRESH, Replay
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import Progress

_WIDEST_IN_SIDES = 1 / 8


def smoothing_mm(
    region: Solvable, lam: float, iterations: int, is_measured: bool, progress: Progress
) -> float:
    """The Gaussian's standard deviation at which FBP's RMS noise in the box is the zoom's."""
    replay, inside = Replay(region, lam, iterations, is_measured, progress), region.inside.slices
    one, other = (replay.change((draw,), None, progress) for draw in (0, 1))
    wanted = rms((one - other)[inside]) / FRESH / 2**0.5
    noise, grid = replay.direct_change((0,), None, progress) / FRESH, region.grid

    def excess(sigma_mm: float) -> float:
        return rms(_smoothed(noise, grid.spacing_mm, sigma_mm)[inside]) - wanted

    widest_mm = _WIDEST_IN_SIDES * max(grid.width_mm, grid.height_mm)
    if excess(0.0) <= 0:
        return 0.0
    if excess(widest_mm) >= 0:
        return widest_mm
    return scipy.optimize.brentq(excess, 0.0, widest_mm, xtol=0.01 * grid.pixel_mm)


def smoothed(image: Image, sigma_mm: float) -> Image:
    return replace(image, pixels=_smoothed(image.voxels, image.plane.grid.spacing_mm, sigma_mm))


def _smoothed(voxels: Array, spacing_mm: tuple[float, ...], sigma_mm: float) -> Array:
    sigmas = np.where(np.greater(voxels.shape, 1), np.divide(sigma_mm, spacing_mm), 0)
    return scipy.ndimage.gaussian_filter(voxels, sigmas)
