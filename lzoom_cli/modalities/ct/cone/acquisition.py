"""Cone-beam CT as an acquisition: line integrals of the attenuation, in 1/mm, through a volume."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct import completeness
from lzoom_cli.modalities.ct.acquisition import CT
from lzoom_cli.modalities.ct.blur import blurred
from lzoom_cli.modalities.ct.cone import coverage, fdk, reduction
from lzoom_cli.modalities.ct.cone.counted import Counted
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.helix import reach, wfbp
from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.modalities.ct.cone.projector import operator
from lzoom_cli.modalities.ct.ordering import is_identity
from lzoom_cli.modalities.ct.physics import NO_PHYSICS, Physics
from lzoom_cli.model.acquisition import Acquisition, Direct, Views
from lzoom_cli.model.choices import Backend
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Likelihood, Measured, Readings
from lzoom_cli.model.modality import Modality
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy


@dataclass(frozen=True, eq=False)
class Cone(Acquisition):
    geometry: ConeGeometry
    band_mm: tuple[float, float] | None = None
    """Of a piece of a helix: the z between which it is wanted. Rays that miss that are left out."""
    physics: Physics = NO_PHYSICS

    modality = Modality(CT.name, CT.baseline, CT.causes)

    @property
    def facts(self) -> Record:
        return {**self.geometry.facts, **self.physics.facts}

    @property
    def sampling_mm(self) -> float:
        return self.geometry.fan.pitch_at_origin_mm

    @lazy
    def views(self) -> Views:
        geometry = self.geometry
        if geometry.is_circular:
            return Views(geometry.row_pitch_at_origin_mm)
        turns = float(np.ptp(geometry.fan.angles_rad)) / (2 * np.pi)
        seen, covered = geometry.seen_mm, geometry.covered_mm
        ends_mm = seen[1] - covered[1], covered[0] - seen[0]
        return Views(geometry.row_pitch_at_origin_mm, round(geometry.views / turns), ends_mm)

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        down, across = self.taps
        return blurred(operator.ConeProjector(self._window(rays), grid), across, down)

    @lazy
    def taps(self) -> list[Array]:
        """Of the blur along the rows, and along the bins."""
        steps = np.linalg.norm(self.geometry.vectors[0, :1:-1], axis=1)
        return [self.physics.taps(self.geometry.fan, float(step_mm)) for step_mm in steps]

    @property
    def _reach(self) -> tuple[int, int]:
        return len(self.taps[0]) // 2, len(self.taps[1]) // 2

    def _window(self, rays: Rays | None) -> ConeGeometry:
        """With all that is blurred into it."""
        window, (rows, bins) = self.geometry.window(rays) if rays else self.geometry, self._reach
        return (
            replace(window, rows=window.rows + 2 * rows, bins=window.bins + 2 * bins)
            if rows or bins
            else window
        )

    def prepared(
        self, readings: Readings, projector: Backend | None = None
    ) -> tuple["Cone", Readings]:
        if projector not in (None, Backend.NATIVE):
            raise InputError(f"--projector {projector} is 2D, but this is a cone beam; drop it.")
        geometry, order = self.geometry, self.geometry.view_order
        if geometry.is_circular and isinstance(readings, Projections) and not is_identity(order):
            geometry, readings = geometry.reordered(order), readings.reordered(order)
        corrected = self.physics.corrected(Counted.of(readings))
        return replace(self, geometry=geometry, physics=self.physics.modelled), corrected

    def footprint(self, grid: Grid) -> Rays:
        return coverage.footprint(self.geometry, grid, self._reach)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        wide = coverage.widened(self.geometry, measured, grid)
        return coverage.holding(wide, self.slab_of(None, wide))

    def completeness(self, measured: Measured, region: Grid) -> Completeness:
        fan, rays = self.geometry.fan, self.footprint(region)
        middle_mm = float(np.median(self.geometry.source[:, 2]))
        return completeness.of_region(region, fan, measured, rays, middle_mm, self._directions_rad)

    def _directions_rad(self, points_mm: Array) -> Array:
        """About the axis, in those views that come near the points along z."""
        geometry, size = self.geometry, np.reshape(self.geometry.shape[1:], (2, 1, 1))
        if self.views.is_helical:
            source, middle, across, down = geometry.vectors[..., 2].T
            reach = abs(middle - source) + (abs(down) * size[0] + abs(across) * size[1])[0] / 2
            is_near = abs(source[:, None] - np.unique(points_mm[:, 2])).min(axis=1) <= reach
            is_near[0] = True  # A geometry has at least one view.
            geometry = replace(geometry, vectors=geometry.vectors[is_near])
        is_seen = (np.abs(np.add(geometry.project(points_mm), 0.5) - size / 2) <= size / 2).all(
            axis=0
        )
        x, y = np.moveaxis(points_mm[:, :2] - geometry.source[:, None, :2], -1, 0)
        return np.where(is_seen, np.arctan2(y, x), np.nan)

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        if asked and self.views.is_helical:
            reach.warn_if_unsuited(self.geometry)
        method, asked = wfbp.wfbp if self.views.is_helical else fdk.fdk, asked or Direct()
        return method(self.geometry, measured, grid, asked.filter, asked.progress)

    def reduced(
        self, readings: Readings, region: Grid, like: Grid | None
    ) -> tuple["Cone", Readings]:
        factors = reduction.factors_for(self.geometry, like) if like else (1, 1, 1)
        geometry, kept = reduction.reduced(self.geometry, readings, self.footprint(region), factors)
        return replace(self, geometry=geometry)._restricted_to(region), kept

    def _restricted_to(self, region: Grid) -> "Cone":
        if self.geometry.is_circular:
            return replace(self, band_mm=None)
        middle_mm, half_mm = region.center_mm[0], float(region.size_mm[0]) / 2
        return replace(self, band_mm=(middle_mm - half_mm, middle_mm + half_mm))

    def wanted(
        self, likelihood: Likelihood, rays: Rays, grid: Grid, region: Grid | None = None
    ) -> Likelihood:
        band_mm = (self._restricted_to(region) if region else self).band_mm
        if band_mm is None:
            return likelihood
        views = replace(self.geometry, vectors=self.geometry.vectors[rays.views])
        top, bottom = (end[0, :, None] for end in coverage.shadow(views, grid))
        rows = rays.first_row[:, None] + np.arange(rays.height)
        shaded = (top - self._reach[0] <= rows) & (rows <= bottom + self._reach[0])
        return likelihood.scaled(
            (shaded & reach.crossing(views, rows, band_mm, self.geometry.fan))[..., None]
        )

    def crossed(self, grid: Grid, region: Grid) -> Box:
        slab = self._restricted_to(region).slab_of(self.footprint(region), grid)
        return slab.within(grid.shape)

    def slab_of(self, rays: Rays | None, grid: Grid) -> Box:
        """The slices that these rays cross, or that all do. They may pass the grid's ends."""
        low, high = coverage.z_crossed(self._window(rays), grid)
        if self.band_mm:
            past_mm = reach.overshoot_mm(self.geometry, grid.reach_mm)
            past_mm += self._reach[0] * self.geometry.row_pitch_at_origin_mm
            low, high = max(low, self.band_mm[0] - past_mm), min(high, self.band_mm[1] + past_mm)
        return coverage.slices_between(low, high, grid)
