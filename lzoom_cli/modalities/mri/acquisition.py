"""Cartesian MRI as an acquisition. A view is a phase-encoding line; lines count down the rows."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from lzoom_cli.modalities.mri.coils import Coils
from lzoom_cli.modalities.mri.sense import Sense, in_band
from lzoom_cli.model.acquisition import Acquisition, Direct, Views
from lzoom_cli.model.choices import WholeSolver
from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.modality import Modality, likeliest
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

# A point's signal reaches along the readout as a sinc. This many samples take in most of it.
_MARGIN_IN_SAMPLES = 6
_CALIBRATION_CYCLES = 16


@dataclass(frozen=True, eq=False)
class Mri(Acquisition):
    """Bin `b * coils + c` is coil c's signal from column b of the field: see `Sense`."""

    coils: Coils
    lines: Array
    """Each view's frequency down the image, in cycles a field of view: distinct and rising."""
    readout: Array
    """The frequencies measured across the image; a partial echo lacks some."""

    modality = Modality(
        "mri",
        WholeSolver.ZERO_FILLED,
        likeliest(
            "errors in the coil maps, an object that wraps around, motion or interference",
            "distrust faint shading and ghosts",
        ),
        # Missing lines leave A'A far from invertible, where shorter dual steps do better.
        stiffness=0.5,
        is_complex=True,
        is_fourier=True,
    )

    @property
    def field(self) -> Grid:
        return self.coils.field

    @property
    def shape(self) -> Shape:
        return len(self.lines), 1, self.field.shape[2] * len(self.coils)

    @property
    def facts(self) -> Record:
        return {
            "coils": len(self.coils),
            "matrix": list(self.field.shape[1:]),
            "field_of_view_mm": [self.field.height_mm, self.field.width_mm],
            "lines": len(self.lines),
            "readout_samples": len(self.readout),
        }

    @property
    def sampling_mm(self) -> float:
        return self.field.pixel_mm

    @property
    def views(self) -> Views:
        """The middle of k-space holds the contrast, and the coil maps have already seen it."""
        cycles = np.abs(self.lines)
        middle = cycles <= min(_CALIBRATION_CYCLES, cycles.max() // 4)
        return Views(calibration=np.flatnonzero(middle))

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        grid.check_flat("MRI")
        rays, count = rays or Rays.all(self.shape), len(self.coils)
        columns = slice(rays.first[0] // count, (rays.first[0] + rays.width) // count)
        lines = self.lines[rays.views]
        return Sense(self.field, lines, self.readout, columns, grid, self.coils.on(grid))

    def footprint(self, grid: Grid) -> Rays:
        """The lines in the grid's band, at its columns; the sinc's tails beside them are left."""
        field, count = self.field, len(self.coils)
        views = np.flatnonzero(in_band(self.lines, field.height_mm / grid.spacing_mm[1]))
        reach_mm = grid.width_mm / 2 + 0.25 * field.spacing_mm[2]
        columns = np.flatnonzero(np.abs(field.x_mm - grid.center_mm[2]) <= reach_mm)
        first = columns[0] if len(columns) else 0
        return Rays(views, np.full(len(views), first * count), len(columns) * count)

    def crossed(self, grid: Grid, region: Grid) -> Box:
        """Missing lines fold each column onto itself."""
        margin = ceil(_MARGIN_IN_SAMPLES * self.field.spacing_mm[2] / grid.spacing_mm[2])
        return grid.box_around(region).padded((0, grid.shape[1], margin), grid.shape)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        return grid.covering(self.field)

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        """The coils' combined image, with zeros for the missing lines."""
        rays = self.footprint(grid)
        image = self.operator(grid, rays).adjoint(measured.take(rays).data)
        return image * (self.field.pixel_mm / grid.pixel_mm) ** 2

    def phase_rad(self, x: Array, grid: Grid) -> Array:
        return np.angle(x * self.coils.combined(grid))
