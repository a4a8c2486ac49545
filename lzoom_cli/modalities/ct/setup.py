"""What is known of a measurement, from its file, a geometry file or flags, and its geometry."""

from dataclasses import dataclass, fields, replace
from math import pi

import numpy as np

from lzoom_cli.modalities.ct.geometry import Beam, Geometry
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_GOLDEN_STEPS_RAD = np.array([1.9416, 2.4000, 1.2000, 3.8832])
_SMALLEST, _LARGEST = 1e-9, 1e9


@dataclass(frozen=True, eq=False)
class Setup:
    """None is unknown. Each field is a flag of `lzoom import` and a key of its geometry file."""

    beam: Beam | None = None
    views: int | None = None
    bins: int | None = None
    arc_deg: float | None = None
    inclusive: bool | None = None
    """Whether the last view lies at the arc's end, rather than one step before it."""
    angles: Array | None = None
    radians: bool | None = None
    """Whether `angles` are in radians rather than degrees."""
    clockwise: bool | None = None
    pitch_mm: float | None = None
    source_origin_mm: float | None = None
    source_detector_mm: float | None = None
    center_bin: float | str | None = None
    """A number, or `auto`, which unlike None overrides what a file says."""
    values: Values | None = None
    axes: str | None = None
    transpose: bool | None = None
    noise_sigma: float | None = None
    mu_water_per_mm: float | None = None
    stripes: bool | None = None

    def __post_init__(self) -> None:
        sizes = {
            "--pitch": self.pitch_mm,
            "--source-origin": self.source_origin_mm,
            "--source-detector": self.source_detector_mm,
            "--noise-sigma": self.noise_sigma,
            "--mu-water": self.mu_water_per_mm,
            "the size of --arc": None if self.arc_deg is None else abs(self.arc_deg),
        }
        for flag, size in sizes.items():
            if size is not None and not _SMALLEST <= size <= _LARGEST:
                raise InputError(f"{flag} is {size:g}; give {_SMALLEST:g} to {_LARGEST:g}.")
        if self.arc_deg is not None and self.angles is not None:
            raise InputError("--arc and --angles both set the view angles; give only one.")

    def over(self, other: "Setup") -> "Setup":
        """`other`, with all that this one knows put in its place."""
        known = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) is not None}
        if self.arc_deg is not None or self.angles is not None:
            other = replace(other, arc_deg=None, inclusive=None, angles=None, radians=None)
        return replace(other, **known)

    def missing(self) -> list[str]:
        """What must still be given, as flags."""
        is_fan = self.beam not in (None, Beam.PARALLEL)
        needs = {
            f"--geometry {'|'.join(Beam)}": self.beam is None,
            "--arc DEG or --angles FILE": self.arc_deg is None and self.angles is None,
            "--pitch MM": self.pitch_mm is None and self.beam != Beam.PARALLEL,
            "--source-origin MM": is_fan and self.source_origin_mm is None,
            "--source-detector MM": is_fan and self.source_detector_mm is None,
        }
        return [flag for flag, needed in needs.items() if needed]

    def geometry(self, views: int, bins: int) -> Geometry:
        """The axis is in the detector's middle unless it is known."""
        assert self.beam is not None
        if self.pitch_mm is None:
            warn("the pitch is unknown, so a bin counts as 1 mm; `lzoom import --pitch` sets it.")
        center = self.center_bin if isinstance(self.center_bin, float) else (bins - 1) / 2
        if not -0.5 <= center <= bins - 0.5:
            raise InputError(f"--center {center:g} is off the detector; give 0 to {bins - 1}.")
        distances = [self.source_origin_mm or 0.0, self.source_detector_mm or 0.0]
        if self.beam == Beam.PARALLEL:
            distances = []
        angles_rad = self._angles_rad(views) * (-1 if self.clockwise else 1)
        return Geometry(self.beam, angles_rad, bins, self.pitch_mm or 1.0, center, *distances)

    def _angles_rad(self, views: int) -> Array:
        if self.angles is not None:
            return checked_angles_rad(self.angles, bool(self.radians))
        assert self.arc_deg is not None
        if abs(self.arc_deg) <= 2.02 * pi and views > 1:
            raise InputError(f"--arc {self.arc_deg:g} looks like radians; give it in degrees.")
        return np.radians(np.linspace(0, self.arc_deg, views, endpoint=bool(self.inclusive)))


def look_like_radians(angles: Array) -> bool:
    """Whether, as degrees, they would span too little to be a scan."""
    return len(angles) > 1 and float(np.ptp(angles)) <= 4.02 * pi


def checked_angles_rad(angles: Array, radians: bool) -> Array:
    """A list of angles in radians, unless its numbers belie the unit that it is said to have."""
    if not (np.abs(angles) < _LARGEST).all():
        raise InputError("some view angles are not finite numbers; give them with --angles.")
    span = f"the angles run from {angles.min():g} to {angles.max():g}"
    if len(angles) > 1 and np.ptp(angles) == 0:
        raise InputError(f"{span}, so nothing turns; give the true ones with --angles or --arc.")
    if not radians:
        if look_like_radians(angles):
            raise InputError(f"{span}, which looks like radians; if so, add --radians.")
        return np.radians(angles)
    if 8 * pi < np.ptp(angles) < 725:
        step = np.median(np.abs(np.diff(angles)))
        if np.abs(step - _GOLDEN_STEPS_RAD).min() > 0.002:
            raise InputError(f"{span}, which looks like degrees; if so, leave out --radians.")
    return angles
