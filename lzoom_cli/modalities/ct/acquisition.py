"""X-ray CT as an acquisition: line integrals of the attenuation, in 1/mm."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from math import ceil

import numpy as np

from lzoom_cli.modalities.ct import astra_projector, completeness, fbp, photons
from lzoom_cli.modalities.ct.blur import blurred
from lzoom_cli.modalities.ct.causes import causes
from lzoom_cli.modalities.ct.extent import overhang_mm
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.merging import merged
from lzoom_cli.modalities.ct.ordering import circle_order, reordered
from lzoom_cli.modalities.ct.physics import NO_PHYSICS, Physics
from lzoom_cli.modalities.ct.projector import native
from lzoom_cli.model.acquisition import Acquisition, Direct
from lzoom_cli.model.choices import BASELINES, Backend, Beam, WholeSolver
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Measured, Readings
from lzoom_cli.model.modality import Modality
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

CT = Modality(
    "ct",
    WholeSolver.FBP,
    causes,
    frozenset(WholeSolver) - set(BASELINES),
)


@dataclass(frozen=True, eq=False)
class Ct(Acquisition):
    geometry: Geometry
    backend: Backend = Backend.NATIVE
    physics: Physics = NO_PHYSICS

    modality = CT

    @property
    def facts(self) -> Record:
        return {**self.geometry.facts, **self.physics.facts}

    @property
    def sampling_mm(self) -> float:
        return self.geometry.pitch_at_origin_mm

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        grid.check_flat("a fan or parallel beam")
        geometry, more = self.geometry, len(self._taps) - 1
        rays = rays or Rays.all(geometry.shape)
        if more:
            geometry = replace(
                geometry, bins=geometry.bins + more, center_bin=geometry.center_bin + more / 2
            )
            rays = replace(rays, width=rays.width + more)
        if self.backend == Backend.NATIVE:
            return blurred(native.Projector(geometry, grid, rays), self._taps)
        if reason := astra_obstacle(geometry, grid):
            raise InputError(f"{reason}; use --projector native.")
        cuda = self.backend == Backend.ASTRA_CUDA
        return blurred(astra_projector.AstraProjector(geometry, grid, rays, cuda), self._taps)

    @property
    def _taps(self) -> Array:
        return self.physics.taps(self.geometry, self.geometry.pitch_mm)

    def prepared(
        self, readings: Readings, projector: Backend | None = None
    ) -> tuple["Ct", Readings]:
        order = circle_order(self.geometry.angles_rad)
        geometry, readings = self.geometry.reordered(order), reordered(readings, order)
        corrected = self.physics.corrected(photons.of_slice(readings))
        return Ct(geometry, projector or self.backend, self.physics.modelled), corrected

    def footprint(self, grid: Grid) -> Rays:
        geometry = self.geometry
        x = grid.center_mm[2] + grid.width_mm / 2 * np.array([-1, -1, 1, 1])
        y = grid.center_mm[1] + grid.height_mm / 2 * np.array([-1, 1, -1, 1])
        corners = geometry.bin_of(x, y, geometry.angles_rad[:, None])
        reach = len(self._taps) // 2
        first, last = (
            np.clip(np.rint(end), 0, geometry.bins - 1).astype(np.int64)
            for end in (corners.min(axis=1) - reach, corners.max(axis=1) + reach)
        )
        width = int((last - first).max()) + 1
        return Rays(np.arange(geometry.views), np.minimum(first, geometry.bins - width), width)

    def reduced(self, readings: Readings, region: Grid, like: Grid | None) -> tuple["Ct", Readings]:
        if like is None:
            return self, readings
        geometry, kept = merged(self.geometry, readings.take(Rays.all(readings.shape)), like)
        return replace(self, geometry=geometry), kept

    def support(self, measured: Measured, grid: Grid) -> Grid:
        pad_mm = overhang_mm(self.geometry, measured.take(Rays.all(self.geometry.shape)), grid)
        if pad_mm == 0:
            return grid
        return grid.padded(ceil(pad_mm / spacing) for spacing in grid.spacing_mm)

    def completeness(self, measured: Measured, region: Grid) -> Completeness:
        rays = self.footprint(region)
        return completeness.of_region(
            region, self.geometry, measured, rays, 0, self._directions_rad
        )

    def _directions_rad(self, points_mm: Array) -> Array:
        geometry, angles_rad = self.geometry, self.geometry.angles_rad[:, None]
        bins = geometry.bin_of(points_mm[:, 0], points_mm[:, 1], angles_rad)
        is_seen = (geometry.ends[0] <= bins) & (bins <= geometry.ends[1])
        return np.where(is_seen, angles_rad - geometry.fan_angle_rad(bins), np.nan)

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        everything = measured.take(Rays.all(self.geometry.shape))
        return fbp.fbp(self.geometry, everything, grid, (asked or Direct()).filter)


def astra_obstacle(geometry: Geometry, grid: Grid) -> str | None:
    """Why ASTRA cannot project this grid in this geometry, or None if it can."""
    if find_spec("astra") is None:
        return "the astra-toolbox package is not installed"
    if geometry.beam == Beam.FAN_CURVED:
        return "ASTRA has no curved fan"
    if not np.isclose(*grid.spacing_mm[1:], rtol=1e-6, atol=0):
        return "ASTRA needs square pixels"
    return None
