"""What is focused as one: a cone beam, a slice, or the slices of a parallel beam together."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.focus.correction import Constant
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.search import estimate
from lzoom_cli.modalities.ct.focus.warp import Warp, Warped
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.depth import deep_plane
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.measurements import Readings
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import pulse

_FEWEST_ROWS, _WIDEST_ROWS = 8, 4.0
"""Of slices that make a volume: their number, and their spacing in that of the bins."""
SLAB_RAYS, _CACHED_RAYS = 2**25, 2**26


@dataclass(frozen=True, eq=False)
class Subject:
    rig: Rig
    readings: Readings
    plane: Plane
    """The default grid: of a slice, for slices. The rig's z runs as the placement's does."""

    @classmethod
    def of(cls, part: Part) -> "Subject | None":
        rig = Rig.of(part.acquisition)
        return cls(rig, part.measurements, part.plane) if rig else None

    @classmethod
    def of_volume(cls, parts: Scan, row: int) -> "Subject | None":
        """None unless the slices are the rows of one detector. All get the middle one's axis.

        Of any other stack, only this row is read.
        """
        if len(parts) < _FEWEST_ROWS or not isinstance(ct := parts[row].acquisition, Ct):
            return None
        try:
            whole, backwards = deep_plane(parts.planes)
        except InputError:
            return None
        spacing_mm, fan = whole.grid.spacing_mm[0], ct.geometry
        if fan.beam != Beam.PARALLEL or backwards or spacing_mm > _WIDEST_ROWS * fan.pitch_mm:
            return None
        middle = parts.middle.acquisition
        assert isinstance(middle, Ct)
        rows = _Rows(parts, (fan.views, len(parts), fan.bins))
        return cls(Rig.of_slices(middle.geometry, len(parts), spacing_mm), rows, parts.plane)

    def found(self, typed: Collection[Constant] = (), near_row: int = 0) -> Found:
        """Of slices, from a slab about this one."""
        rig, readings = self.rig, self.readings
        if isinstance(readings, _Rows):
            views, rows, bins = readings.shape
            height = min(rows, max(2 * _FEWEST_ROWS, SLAB_RAYS // (views * bins)))
            first = np.clip([near_row - height // 2], 0, rows - height)
            slab = replace(Rays.all(readings.shape), first_row=first, height=height)
            return estimate(
                rig.reduced(slab, (1, 1, 1)), readings.take(slab), self.plane.grid, typed
            )
        return estimate(rig, readings, self.plane.grid, typed)

    def corrected(self, found: Found, part: Part, row: int = 0) -> Part:
        """One of its parts, which is this row of it."""
        if not found.correction:
            return part
        served, warp = _served(found, self.rig, self.plane.grid)
        acquisition, warped = part.acquisition, Warped(self.readings, warp)
        if isinstance(acquisition, Cone):
            acquisition = replace(acquisition, geometry=served)
            measurements = warped if warp else part.measurements
        else:
            assert isinstance(acquisition, Ct)
            acquisition = replace(acquisition, geometry=self.rig.fan(served))
            measurements = warped.row(row) if warp else part.measurements
        return replace(part, acquisition=acquisition, measurements=measurements)


@lru_cache(1)
def _served(found: Found, rig: Rig, grid: Grid) -> tuple[ConeGeometry, Warp]:
    """All the slices of a volume ask for the same."""
    served, true = found.geometries(rig, grid)
    return served, Warp.between(served, true)


class _Rows:
    """Slices' measurements as the rows of one detector. The latest are kept."""

    def __init__(self, parts: Scan, shape: tuple[int, int, int]) -> None:
        self.shape, kept = shape, max(_FEWEST_ROWS, _CACHED_RAYS // prod(shape[::2]))
        self._row = lru_cache(kept)(lambda row: parts[row].measurements.loaded())

    def loaded(self) -> "_Rows":
        return self

    def read(self, rays: Rays) -> Array:
        return self.take(rays).data

    def take(self, rays: Rays) -> Gaussian:
        data, weights = np.empty((2, *rays.shape), np.float32)
        flat = Rays(rays.views, rays.first, rays.width)
        for row in range(rays.first_row.min(), rays.first_row.max() + rays.height):
            pulse()
            at = row - rays.first_row
            if len(views := np.flatnonzero((at >= 0) & (at < rays.height))):
                taken = self._row(row).take(flat.subset(views))
                data[views, at[views]] = taken.data[:, 0]
                weights[views, at[views]] = taken.weights[:, 0]
        return Gaussian(data, weights)
