"""From a folder of DICOM-CT-PD, or one multi-frame file, to a cone-beam scan."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset

from lzoom_cli.io.ctpd.central_column import with_checked_center
from lzoom_cli.io.ctpd.extras import Extras
from lzoom_cli.io.ctpd.orbit import POSITIONS, is_reversed, with_z_reversed
from lzoom_cli.io.ctpd.photons import estimated_calibration, read_photons, with_open_beam
from lzoom_cli.io.ctpd.series import Series, read_series
from lzoom_cli.io.ctpd.store import Views
from lzoom_cli.io.ctpd.tags import Tag, as_decimal, as_whole
from lzoom_cli.io.ctpd.trajectory import is_of_2016, read_orbit
from lzoom_cli.io.dicom.pixels import open_dataset
from lzoom_cli.io.dicom.study import read_study
from lzoom_cli.io.dicom.values import read_note
from lzoom_cli.io.faults import naming
from lzoom_cli.io.image_files import MAX_LENGTH_MM, reading
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.units import Units
from lzoom_cli.settings.running import ScanChoice

FORMAT = "DICOM-CT-PD"
_GE = re.compile(r"(GE|GEMS|GEHC|General Electric)(?![a-z])", re.IGNORECASE)
_WATER_PER_MM = 1e-4, 10.0


def read_ctpd(
    path: Path, which: ScanChoice, hint: str | None = None, mu_water_per_mm: float | None = None
) -> Scan:
    """Pixels stay in their files. `hint` is a series to take if there is one of that name."""
    series = read_series(path, which.scan_series, which.spectrum, hint)
    first, count = Path(series.views[0].place.path), len(series.views)
    if count == 1:
        remedy = "copy the others there" if path.is_dir() else f"give its folder, {path.parent}/"
        raise InputError(f"{first} is a single view of a {FORMAT} scan; {remedy}.")
    with reading(first, FORMAT):
        dataset = open_dataset(first)
        extras, note, study = Extras.read(dataset), read_note(dataset), read_study(dataset)
        placement = (extras and extras.placement) or _placement(dataset)
    if extras and count < extras.views:
        warn(f"{path} holds only {count} of the {extras.views} views that lzoom wrote.")
    orbit = read_orbit(series, is_own=bool(extras))
    position = _position(path, study.get("PatientPosition", ""))
    shape = count, orbit.rows, orbit.columns
    store, calibration = _measurements(path, series, shape, position, not extras or extras.photons)
    if _has_z_outwards(series, position):
        orbit = with_z_reversed(orbit)
    if orbit.is_curved and _is_ge(series):
        orbit = with_checked_center(orbit, position, store, str(path))
    with naming(path):
        geometry, projections = orbit.geometry(position), Projections(store, calibration)
        plane = Plane(geometry.field_grid(), placement)
    water_per_mm = mu_water_per_mm or _water_per_mm(path, series)
    in_doubt = not extras or extras.frame_in_doubt
    units = Units.of_ct(water_per_mm)
    part = Part(Cone(geometry), projections, plane, units, study, frame_in_doubt=in_doubt)
    facts = {
        "format": FORMAT,
        "release": "2016" if is_of_2016(series) else "current",
        "series_number": series.names[0],
        "series_uid": series.names[1],
        "series_description": series.text(Tag.DESCRIPTION),
        "spectrum": as_whole(series.shared[Tag.SPECTRUM]),
        "patient_position": position,
        "flying_focal_spot": orbit.focal_spot_mode,
        "mu_water_per_mm": water_per_mm,
        "noise_estimated": calibration.exposure is None,
    }
    return Scan([plane], [part].__getitem__, note.record if note else {}, facts)


def _is_ge(series: Series) -> bool:
    return bool(_GE.match(series.text(Tag.MANUFACTURER).strip()))


def _has_z_outwards(series: Series, position: str) -> bool:
    """GE's z rises towards the patient's head, which feet first is out of the gantry."""
    return _is_ge(series) and position.startswith("FF")


def _measurements(
    path: Path, series: Series, shape: tuple[int, ...], position: str, photon_noise: bool
) -> tuple[Views, Calibration]:
    slopes = series.decimals(Tag.RESCALE_SLOPE, 1.0)
    rescales = np.stack([slopes, series.decimals(Tag.RESCALE_INTERCEPT, 0.0)], axis=1)
    series.require(np.abs(slopes) < 1e30, Tag.RESCALE_SLOPE)
    series.require(np.abs(rescales[:, 1]) < 1e30, Tag.RESCALE_INTERCEPT)
    is_logged = series.text(Tag.LOG_FLAG).upper() != "NO"
    parts = *series.column(Tag.UID), rescales.tobytes(), bytes([is_logged])
    store = Views(
        shape,
        hashlib.sha256(b"".join(parts)).hexdigest(),
        # A square picture is taken to lie as the Mayo Clinic's do.
        is_transposed=as_whole(series.shared[Tag.STORED_ROWS]) == shape[2],
        is_reversed=is_reversed(position),
        is_upside_down=_has_z_outwards(series, position),
        stored_type="<i2" if as_whole(series.shared[Tag.SIGNED]) else "<u2",
        folder=Path.cwd(),
        places=[view.place for view in series.views],
        rescales=rescales.astype(np.float32),
    )
    photons = read_photons(series, store)
    if not is_logged:
        store = with_open_beam(store, photons, str(path))
    if photons is None:
        return store, estimated_calibration(store, str(path))
    calibration = Calibration.uniform(shape, False, 1.0, photon_noise)
    return store, replace(calibration, exposure=photons)


def _placement(dataset: Dataset) -> Placement:
    """The axis runs through the Data Collection Center, whose z is only that of one view."""
    left_mm, back_mm, *_ = map(float, dataset.get("DataCollectionCenterPatient") or (0, 0))
    if not abs(left_mm) + abs(back_mm) < MAX_LENGTH_MM:
        raise ValueError("its Data Collection Center is impossible")
    return Placement((left_mm, back_mm, 0.0))


def _position(path: Path, stated: str) -> str:
    if stated.upper() in POSITIONS:
        return stated.upper()
    fault = f"the Patient Position {stated[:16]!r}" if stated else "no Patient Position"
    warn(f"{path} gives {fault}, so the patient is taken to lie head first and supine.")
    return "HFS"


def _water_per_mm(path: Path, series: Series) -> float | None:
    raw = series.shared[Tag.WATER] or series.shared[Tag.WATER_2016]
    if _WATER_PER_MM[0] < (water_per_mm := as_decimal(raw)) < _WATER_PER_MM[1]:
        return water_per_mm
    warn(
        f"{path} gives no attenuation of {Tag.WATER.label}, so images are in 1/mm; for HU, use "
        "`lzoom import --mu-water`."
    )
    return None
