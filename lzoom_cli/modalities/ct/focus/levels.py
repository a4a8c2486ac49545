"""Small copies of a scan, on which corrections are tried."""

from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone import coverage
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.extent import shaded
from lzoom_cli.modalities.ct.focus.correction import Correction
from lzoom_cli.modalities.ct.focus.equations import BandPass
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.gaps import without_holes_in_views
from lzoom_cli.modalities.ct.merging import Reduced
from lzoom_cli.modalities.stacked import Stacked
from lzoom_cli.model.grid import Grid, Shape, as_shape, as_vector
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.lazy import lazy

_FEWEST_ROWS, _FEWEST_HELICAL_ROWS = 24, 16
_AIR = 0.12
"""The margin that is kept about the sample, as a share of its radius."""
_MODEL_ERROR = 0.01
"""As a share of the typical line integral. No ray is trusted further."""


@dataclass(frozen=True, eq=False)
class Level:
    rig: Rig
    views: Array
    """Which of the scan's it holds."""
    rays: Gaussian
    field: Grid
    """The scan's default grid."""

    @classmethod
    def of(cls, rig: Rig, measured: Measured, field: Grid, views: Array, factor: int) -> "Level":
        """With so many bins merged, and rows of about that height."""
        factors, window = _blocks(rig, views, factor)
        shape = as_shape(np.floor_divide(window.shape, factors))
        corner = 0, int(window.first_row[0]), int(window.first[0])
        rays = Reduced(measured, corner, factors, shape).take(replace(Rays.all(shape), views=views))
        return cls(rig.reduced(window, factors), views, rays, field)

    def halved(self) -> "Level":
        every = np.arange(len(self.views))
        return replace(Level.of(self.rig, self.rays, self.field, every, 2), views=self.views)

    @property
    def sampling_mm(self) -> float:
        return self.rig.geometry.fan.pitch_at_origin_mm

    @lazy
    def is_signed(self) -> bool:
        """Whether its line integrals fall well below zero, as in phase contrast."""
        return bool(np.quantile(self.rays.data, 0.01) < -0.2 * typical_level(self.rays.data))

    def band_pass(self, seen: Array) -> BandPass:
        """Without opposite views, only the broadest shapes show slow motion, so they are kept."""
        weights = self.trusted.weights * seen
        return BandPass(weights) if self.has_opposite_views else BandPass(weights, band=1e3)

    @property
    def has_opposite_views(self) -> bool:
        return bool(np.ptp(self.rig.geometry.fan.angles_rad) > 1.5 * np.pi)

    def geometries(self, correction: Correction) -> tuple[ConeGeometry, ConeGeometry]:
        """The one that the projector is given, and the true one."""
        still = correction.geometry(self.rig.geometry, self.views)
        true = correction.moved(still, self.field, self.views)
        return self.rig.served(still, true), true

    @lazy
    def trusted(self) -> Gaussian:
        """Without holes, and with the model's error among the noise."""
        data, weights = (a.astype(np.float32) for a in (self.rays.data, self.rays.weights))
        variance = np.float32(_MODEL_ERROR * typical_level(data)) ** 2
        return Gaussian(
            without_holes_in_views(data, weights > 0), weights / (1 + variance * weights)
        )

    @lazy
    def grid(self) -> Grid:
        """One voxel a ray, over all that the rays cross of the sample."""
        geometry, field = self.rig.geometry, self.field
        acquisition = self.rig.acquisition(self.rig.served(geometry, geometry))
        steps_mm = np.array([geometry.row_pitch_at_origin_mm, self.sampling_mm, self.sampling_mm])
        counts = np.ceil(field.size_mm / steps_mm)
        counts[0] = max(2, counts[0]) if field.is_deep else 1
        grid = Grid(as_shape(counts), tuple(steps_mm), field.center_mm)
        if field.is_deep:
            return acquisition.support(self.rays, grid)
        grid = coverage.widened(geometry, self.rays, grid)
        return acquisition.grid(grid) if isinstance(acquisition, Stacked) else grid


def about_the_sample(rig: Rig, measured: Measured, field: Grid) -> tuple[Rig, Measured, Grid]:
    """Without the bins and the part of the field that hold only air, which would cost detail."""
    geometry = rig.geometry
    fan, outline = coverage.silhouette(geometry, measured)
    bins = np.flatnonzero(shaded(outline.data[:, 0]).any(axis=0))
    if not len(bins):
        return rig, measured, field
    reach = (1 + _AIR) * np.abs(bins[[0, -1]] - fan.center_bin).max()
    first, last = np.clip(np.rint(fan.center_bin + np.array([-reach, reach])), 0, fan.bins - 1)
    shape = as_shape((geometry.views, geometry.rows, last - first + 1))
    window = replace(Rays.all(shape), first=np.full(geometry.views, int(first)))
    side_mm = 2 * reach * fan.pitch_at_origin_mm
    if side_mm < min(field.width_mm, field.height_mm):
        spacing_mm = as_vector((field.spacing_mm[0], *side_mm / np.array(field.shape[1:])))
        field = Grid(field.shape, spacing_mm, (field.center_mm[0], 0.0, 0.0))
    cut = Reduced(measured, (0, 0, int(first)), (1, 1, 1), shape)
    return rig.reduced(window, (1, 1, 1)), cut, field


def radius_mm(field: Grid) -> float:
    """That of a typical point of the sample, at which a rotation counts as a shift."""
    return 0.3 * min(field.width_mm, field.height_mm)


def ray_count(rig: Rig, views: Array, factor: int) -> int:
    factors, window = _blocks(rig, views, factor)
    return prod(window.shape) // prod(factors)


def some_views(rig: Rig, per_turn: int) -> Array:
    """At most so many of a circle's, or of each turn of a helix."""
    geometry = rig.geometry
    turns = np.ptp(geometry.fan.angles_rad) / (2 * np.pi) if geometry.is_helical else 1.0
    return np.arange(0, geometry.views, ceil(geometry.views / (per_turn * max(1.0, turns))))


def _blocks(rig: Rig, views: Array, factor: int) -> tuple[Shape, Rays]:
    """How many rays are merged, and the middle of the detector that holds whole blocks."""
    geometry = rig.geometry
    rows = round(factor * geometry.fan.pitch_at_origin_mm / geometry.row_pitch_at_origin_mm)
    fewest = _FEWEST_HELICAL_ROWS if geometry.is_helical else _FEWEST_ROWS
    rows = max(1, min(rows, geometry.rows // fewest))
    top, left = geometry.rows % rows // 2, geometry.bins % factor // 2
    height, width = geometry.rows // rows * rows, geometry.bins // factor * factor
    return (1, rows, factor), Rays(views, np.full(len(views), left), width, np.array([top]), height)
