"""A coarse solve of a truncated slice, which gives the far outside and a start.

What lies beyond the detector's field is seen from few directions, and takes hundreds of iterations
to settle. They cost little on coarse pixels.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np
import scipy
from scipy.fft import next_fast_len

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.outside import split
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import bicubic_on
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array, typical_level

_SIDE, _ITERATIONS = 160, 300
_STRENGTH = 16.0
"""A weaker prior leaves a bright ring at the edge of the field."""
_RIM, _SEEN = 0.25, 0.8


@dataclass(frozen=True, eq=False)
class ExtendedField:
    grid: Grid
    x: Array

    @classmethod
    def of(cls, part: Part, wide: Grid, signed: bool) -> "ExtendedField":
        grid = wide.resize(min(_SIDE, max(wide.shape) // 2))
        part = part.reduced(grid, grid)
        start = part.acquisition.direct(part.measurements, grid)
        fit = replace(Fit.of(part.acquisition, part.measurements, grid), signed=signed)
        return cls(grid, pilot(fit, start, typical_level(start), _ITERATIONS, _STRENGTH))

    def around(self, field: Grid) -> Grid:
        """The field with a rim, which takes up the detail that is lacking beyond it."""
        side, room_mm = max(field.shape), (self.grid.width_mm - field.width_mm) / 2
        rim = min(ceil(_RIM * side), int(room_mm / field.pixel_mm))
        while next_fast_len(side + 2 * rim) != side + 2 * rim:
            rim += 1
        return field.padded((rim, rim, rim))

    def without_outside(self, fit: Fit) -> Fit:
        """The fit of a grid within this one, with all beyond it held fixed."""
        return replace(fit, likelihood=fit.likelihood.given(split(self.x, self.grid, fit)[0]))

    def start(self, direct: Array, fit: Fit) -> Array:
        """This image, with FBP's detail where all views see it."""
        grid, seen = fit.grid, fit.operator.adjoint(np.ones(fit.rays.shape))
        broad, sigma = bicubic_on(self.x, self.grid, grid), 2 * self.grid.pixel_mm / grid.pixel_mm
        smoothed = partial(scipy.ndimage.gaussian_filter, sigma=(0, sigma, sigma))
        inside = smoothed((seen > _SEEN * np.quantile(seen, 0.9)).astype(float))
        return broad + inside * (direct - broad - smoothed(direct - broad))
