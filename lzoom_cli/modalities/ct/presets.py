"""The simulated scanners, and changes to them."""

from dataclasses import dataclass
from math import ceil, hypot

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam, Noise, Preset
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.limits import check_sinogram_shape
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Scanner:
    beam: Beam
    views: int
    bins: int | None
    """None for pixel-wide bins that span the image's diagonal."""
    noise: Noise = Noise.POISSON
    photons: float = 1e5
    snr: float = 100.0
    lengths_mm: tuple[float, float, float] | None = None
    """Source to origin, source to detector and pitch; None fits the fan to the image."""


SCANNERS = {
    Preset.FINE: Scanner(Beam.FAN_FLAT, 360, 768),
    Preset.LOW_DOSE: Scanner(Beam.FAN_FLAT, 360, 256, photons=2 * 10**3.5),
    Preset.CLINICAL: Scanner(Beam.FAN_CURVED, 984, 888, lengths_mm=(541.0, 949.0, 1.0239)),
    Preset.SPARSE: Scanner(Beam.PARALLEL, 30, None, Noise.GAUSSIAN),
}


@dataclass(frozen=True, eq=False)
class Changes:
    """What differs from the preset; None leaves a value to it."""

    beam: Beam | None = None
    views: int | None = None
    arc_deg: float | None = None
    angles_rad: Array | None = None
    clockwise: bool = False
    bins: int | None = None
    pitch_mm: float | None = None
    source_origin_mm: float | None = None
    source_detector_mm: float | None = None
    center_bin: float | None = None


def geometry_for(scanner: Scanner, changes: Changes, grid: Grid) -> Geometry:
    """The detector keeps its width at the axis unless both its bins and its pitch are given."""
    beam, field_mm = changes.beam or scanner.beam, max(grid.width_mm, grid.height_mm)
    bins = scanner.bins or ceil(hypot(grid.width_mm, grid.height_mm) / grid.pixel_mm - 1e-9)
    fitted_pitch_mm = 2.1 * field_mm / bins if scanner.bins else 2 * grid.pixel_mm
    source_mm, detector_mm, pitch_mm = scanner.lengths_mm or (
        2 * field_mm,
        4 * field_mm,
        fitted_pitch_mm,
    )
    width_mm = bins * pitch_mm * source_mm / detector_mm
    if beam == Beam.PARALLEL:
        if changes.source_origin_mm or changes.source_detector_mm:
            raise InputError("a parallel beam has no source distances; give a fan --geometry.")
        source_mm = detector_mm = 0.0
    else:
        source_mm = changes.source_origin_mm or source_mm
        detector_mm = changes.source_detector_mm or detector_mm
        width_mm *= detector_mm / source_mm
    bins = changes.bins or (ceil(width_mm / changes.pitch_mm) if changes.pitch_mm else bins)
    angles_rad = _angles_rad(beam, scanner, changes, bins)
    center = (bins - 1) / 2 if changes.center_bin is None else changes.center_bin
    if not -0.5 < center < bins - 0.5:
        raise InputError(f"--center {center:g} is off the detector; give 0 to {bins - 1}.")
    pitch_mm = changes.pitch_mm or width_mm / bins
    return Geometry(beam, angles_rad, bins, pitch_mm, center, source_mm, detector_mm)


def _angles_rad(beam: Beam, scanner: Scanner, changes: Changes, bins: int) -> Array:
    angles = changes.angles_rad
    if angles is None:
        views = changes.views or scanner.views
        check_sinogram_shape((views, bins), "the scan")
        arc_deg = changes.arc_deg or (180.0 if beam == Beam.PARALLEL else 360.0)
        angles = np.radians(np.arange(views) * arc_deg / views)
    elif changes.arc_deg or changes.views not in (None, len(angles)):
        raise InputError(f"--angles lists {len(angles)} views; leave out --views and --arc.")
    return -angles if changes.clockwise else angles
