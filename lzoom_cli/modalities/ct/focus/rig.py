"""Any CT scanner as a cone beam, and how its own projector can serve a corrected scan."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projector import upright
from lzoom_cli.modalities.ct.cone.trajectory import source_angles_rad
from lzoom_cli.modalities.ct.focus.correction import (
    ABOUT_Z,
    POSE,
    UP,
    Constant,
    X,
    Y,
    Z,
    turned,
)
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.stacked import Stacked
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.choices import Backend, Beam
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.rays import Rays

_FAR = 1e4
"""In the detector's widths: where a parallel beam's source is taken to be."""


@dataclass(frozen=True, eq=False)
class Rig:
    geometry: ConeGeometry
    """As it is described. Slices are its rows."""
    beam: Beam | None = None
    """Of slices; None for a cone beam."""

    @classmethod
    def of(cls, acquisition: Acquisition) -> "Rig | None":
        """None for any other than a plain CT scan."""
        if isinstance(acquisition, Cone):
            return cls(acquisition.geometry)
        if isinstance(acquisition, Ct):
            return cls.of_slices(acquisition.geometry)
        if isinstance(acquisition, Stacked) and isinstance(first := acquisition.slices[0], Ct):
            return cls.of_slices(first.geometry, len(acquisition.slices), acquisition.spacing_mm)
        return None

    @classmethod
    def of_slices(cls, fan: Geometry, rows: int = 1, spacing_mm: float | None = None) -> "Rig":
        beam = fan.beam
        if not fan.is_fan:
            far_mm = _FAR * fan.bins * fan.pitch_mm
            fan = replace(
                fan, beam=Beam.FAN_FLAT, source_origin_mm=far_mm, source_detector_mm=far_mm
            )
        row_mm = spacing_mm and spacing_mm * fan.source_detector_mm / fan.source_origin_mm
        return cls(ConeGeometry.of(fan, rows, row_mm), beam)

    @property
    def is_flat(self) -> bool:
        return self.geometry.rows == 1

    @property
    def freedoms(self) -> tuple[int, ...]:
        """Of the sample's pose. A fan, or a helix's short detector, cannot serve a nod."""
        if self.is_flat:
            return X, Y, ABOUT_Z
        if self.geometry.radius_mm or self.geometry.is_helical:
            return X, Y, Z, ABOUT_Z
        return POSE

    @property
    def constants(self) -> list[Constant]:
        """Those that the data may show."""
        geometry = self.geometry
        is_panel = not (self.is_flat or geometry.radius_mm)
        is_circular_cone = self.beam is None and geometry.is_circular
        shown = {
            Constant.CENTER: True,
            Constant.CENTER_ROW: is_panel and is_circular_cone,
            Constant.TILT: is_panel,
            Constant.SLANT: not geometry.radius_mm and self.beam != Beam.PARALLEL,
            Constant.LEAN: is_panel and is_circular_cone,
            Constant.ARC: True,
            Constant.FEED: geometry.is_helical,
        }
        return [name for name, is_shown in shown.items() if is_shown]

    def reduced(self, rays: Rays, factors: Shape) -> "Rig":
        return replace(self, geometry=self.geometry.window(rays).binned(factors))

    def served(self, still: ConeGeometry, true: ConeGeometry) -> ConeGeometry:
        """What the projector is given of a scanner that the sample saw as `true`.

        The source goes as near its true place as the projector allows. The detector stands as it
        does in `still`, so that views can still be merged, and the pictures are warped onto it.
        """
        if self.beam:
            still = self._levelled(still)
        elif not still.is_upright:
            still = upright.upright(still, covering=False)
        further_rad = source_angles_rad(true.vectors) - source_angles_rad(still.vectors)
        vectors = turned(still.vectors, further_rad[:, None] * UP)
        rise_mm = (true.source - still.source) * UP
        if self.beam is None and still.is_helical:
            vectors[:, :2] += rise_mm[:, None]
        elif self.beam is None:
            vectors[:, 0] = true.source
            vectors[:, 1] -= rise_mm * (
                still.fan.source_detector_mm / still.fan.source_origin_mm - 1
            )
        return replace(still, vectors=vectors)

    def acquisition(self, served: ConeGeometry) -> Acquisition:
        if self.beam is None:
            return Cone(served)
        flat = Ct(self.fan(served))
        if self.is_flat:
            return flat
        return Stacked([flat] * served.rows, served.row_pitch_at_origin_mm)

    def fan(self, served: ConeGeometry) -> Geometry:
        """Of slices."""
        assert self.beam
        if self.beam != Beam.PARALLEL:
            return served.fan
        return replace(served.fan, beam=self.beam, source_origin_mm=0.0, source_detector_mm=0.0)

    def _levelled(self, still: ConeGeometry) -> ConeGeometry:
        """Slices' own detector, which faces the axis. That falls as it does in the middle row."""
        given = self.geometry
        on_axis = (
            given.middle[:, None] * UP * given.fan.source_origin_mm / given.fan.source_detector_mm
        )
        center_bin = float(np.median(still.project(on_axis)[1]))
        fan = replace(given.fan, angles_rad=still.fan.angles_rad, center_bin=center_bin)
        row_mm = float(np.linalg.norm(given.down[0]))
        return ConeGeometry.of(fan, given.rows, row_mm, given.center_row)


def natively(acquisition: Acquisition) -> Acquisition:
    """With lzoom's own projector, which serves any grid."""
    if isinstance(acquisition, Stacked):
        return replace(acquisition, slices=[natively(each) for each in acquisition.slices])
    return (
        replace(acquisition, backend=Backend.NATIVE) if isinstance(acquisition, Ct) else acquisition
    )
