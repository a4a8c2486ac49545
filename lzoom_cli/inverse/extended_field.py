"""The whole field of a truncated slice, as a box whose background lies beyond it.

What lies beyond the detector's field is seen from few directions, and takes hundreds of iterations
to settle. They cost little on coarse pixels.
"""

from functools import partial
from math import ceil

import numpy as np
import scipy
from scipy.fft import next_fast_len

from lzoom_cli.inverse.background import Background
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import bicubic_on
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array

_SIDE, _ITERATIONS = 160, 300
_STRENGTH = 16.0
"""A weaker prior leaves a bright ring at the edge of the field."""
_RIM, _SEEN = 0.25, 0.8


def far_background(part: Part, wide: Grid, signed: bool) -> Background:
    grid = wide.resize(min(_SIDE, max(wide.shape) // 2))
    return Background.solved(part.reduced(grid, grid), grid, signed, None, _ITERATIONS, _STRENGTH)


def with_rim(field: Grid, far: Background) -> Grid:
    """The rim takes up the detail that the background lacks."""
    side, room_mm = max(field.shape), (far.grid.width_mm - field.width_mm) / 2
    rim = min(ceil(_RIM * side), int(room_mm / field.pixel_mm))
    while next_fast_len(side + 2 * rim) != side + 2 * rim:
        rim += 1
    return field.padded((rim, rim, rim))


def start_within(far: Background, direct: Array, fit: Fit) -> Array:
    """The background, with FBP's detail where all views see it."""
    grid, seen = fit.grid, fit.operator.adjoint(np.ones(fit.rays.shape))
    broad, sigma = bicubic_on(far.x, far.grid, grid), 2 * far.grid.pixel_mm / grid.pixel_mm
    smoothed = partial(scipy.ndimage.gaussian_filter, sigma=(0, sigma, sigma))
    inside = smoothed((seen > _SEEN * np.quantile(seen, 0.9)).astype(float))
    return broad + inside * (direct - broad - smoothed(direct - broad))
