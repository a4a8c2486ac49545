"""Where a CT scanner's rays run.

The conventions are ASTRA's: at angle a the source is at `D (sin a, -cos a)`, the central ray
travels along `(-sin a, cos a)` and bins count along `(cos a, sin a)`.
"""

from dataclasses import dataclass, replace
from math import ceil, isfinite, pi

import numpy as np

from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, Shape
from lzoom_cli.model.image import Record
from lzoom_cli.util.arrays import Array

_OFFSET_DETECTOR = 0.1
"""How far the axis is from the middle of an offset detector, at least, as a part of its width."""


@dataclass(frozen=True, eq=False)
class Geometry:
    beam: Beam
    angles_rad: Array
    bins: int
    pitch_mm: float
    """Between bins at the detector; along the arc, which is centred on the source, if curved."""
    center_bin: float
    """The bin, counted from 0, on which the rotation axis falls."""
    source_origin_mm: float = 0.0
    source_detector_mm: float = 0.0

    def __post_init__(self) -> None:
        if not (isfinite(self.pitch_mm) and self.pitch_mm > 0):
            raise InputError(f"the detector pitch is {self.pitch_mm} mm; it must be positive.")
        if not (np.isfinite(self.angles_rad).all() and isfinite(self.center_bin)):
            raise InputError("the view angles and the axis position must be finite numbers.")
        if not self.is_fan:
            return
        if not 0 < self.source_origin_mm <= self.source_detector_mm < np.inf:
            raise InputError(
                f"the source is {self.source_origin_mm:g} mm from the axis and "
                f"{self.source_detector_mm:g} mm from the detector, which is impossible; give "
                "0 < --source-origin <= --source-detector (are they swapped?)."
            )
        if np.abs(self.fan_angle_rad(self.ends)).max() > 0.45 * pi:
            raise InputError(
                f"{self.bins} bins of {self.pitch_mm:g} mm at {self.source_detector_mm:g} mm from "
                "the source make a fan of over 160 degrees; check --pitch and --source-detector."
            )

    @property
    def views(self) -> int:
        return len(self.angles_rad)

    @property
    def shape(self) -> Shape:
        return self.views, 1, self.bins

    @property
    def is_fan(self) -> bool:
        return self.beam != Beam.PARALLEL

    @property
    def ends(self) -> Array:
        """The detector's two outer edges, in bins."""
        return np.array([-0.5, self.bins - 0.5])

    @property
    def pitch_at_origin_mm(self) -> float:
        shrink = self.source_origin_mm / self.source_detector_mm if self.is_fan else 1.0
        return self.pitch_mm * shrink

    @property
    def field_radius_mm(self) -> float:
        """Of the circle out to the detector's farther end."""
        return float(np.abs(self.offset_mm(self.ends)).max())

    def reordered(self, order: Array) -> "Geometry":
        """With its views in this order, and angles that count on where they wrapped."""
        return replace(self, angles_rad=np.unwrap(self.angles_rad[order]))

    def fan_angle_rad(self, bins: Array) -> Array:
        """The angle from the central ray to the ray through each (fractional) bin."""
        if not self.is_fan:
            return np.zeros(np.shape(bins))
        ratio = (bins - self.center_bin) * self.pitch_mm / self.source_detector_mm
        return np.arctan(ratio) if self.beam == Beam.FAN_FLAT else ratio

    def offset_mm(self, bins: Array) -> Array:
        """The signed distance from the axis to the ray through each (fractional) bin.

        At view angle a that ray is the line `x cos(a - g) + y sin(a - g) = offset`, g being its
        fan angle.
        """
        if self.is_fan:
            return self.source_origin_mm * np.sin(self.fan_angle_rad(bins))
        return (bins - self.center_bin) * self.pitch_mm

    def bin_of(self, x_mm: Array, y_mm: Array, angles_rad: Array) -> Array:
        """The fractional bin on which a point falls. The arguments broadcast."""
        cos, sin = np.cos(angles_rad), np.sin(angles_rad)
        across = x_mm * cos + y_mm * sin
        if not self.is_fan:
            return self.center_bin + across / self.pitch_mm
        ratio = across / np.maximum(self.source_origin_mm - x_mm * sin + y_mm * cos, 1e-9)
        if self.beam == Beam.FAN_CURVED:
            ratio = np.arctan(ratio)
        return self.center_bin + ratio * self.source_detector_mm / self.pitch_mm

    def detector_grid(self) -> Grid:
        """One pixel a bin, of the pitch at the origin."""
        return Grid.flat((self.bins, self.bins), (self.pitch_at_origin_mm, self.pitch_at_origin_mm))

    def field_grid(self) -> Grid:
        """A measured scan's default grid: `detector_grid`, or all that an offset detector sees.

        Over a full turn that is the circle out to the detector's farther end.
        """
        angles = np.sort(self.angles_rad % (2 * pi))
        is_full_turn = np.diff(angles, append=angles[0] + 2 * pi).max() < pi / 4
        is_offset = abs(self.center_bin - (self.bins - 1) / 2) > _OFFSET_DETECTOR * self.bins
        if not (is_full_turn and is_offset):
            return self.detector_grid()
        pitch_mm = self.pitch_at_origin_mm
        size = max(self.bins, ceil(2 * self.field_radius_mm / pitch_mm - 1e-6))
        return Grid.flat((size, size), (pitch_mm, pitch_mm))

    @property
    def facts(self) -> Record:
        lengths = ["pitch_mm", "center_bin"]
        if self.is_fan:
            lengths += ["source_origin_mm", "source_detector_mm"]
        return {
            "geometry": str(self.beam),
            "views": self.views,
            "bins": self.bins,
            "first_and_last_angle_deg": np.degrees(self.angles_rad[[0, -1]]).round(6).tolist(),
            **{name: getattr(self, name) for name in lengths},
        }
