"""Write a cone-beam scan as DICOM-CT-PD: one view a file, in the current release's layout."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import uid

from lzoom_cli.io.ctpd.encoding import encoded, padded, value_of
from lzoom_cli.io.ctpd.extras import Extras
from lzoom_cli.io.ctpd.line_integrals import line_integrals
from lzoom_cli.io.ctpd.orbit import POSITIONS, Orbit, is_reversed, to_axial
from lzoom_cli.io.ctpd.tags import CREATORS, Tag
from lzoom_cli.io.dicom.write import new_series
from lzoom_cli.io.image_files import Note
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import HU, Placement, Record
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array

SERIES_NUMBER = 9000
_LARGEST = 65534
"""The value above it would be read as clipped."""
_DATA_COLLECTION_CENTER = 0x00189313


def file_names(count: int) -> list[str]:
    return [f"view-{number:06}.dcm" for number in range(1, count + 1)]


def write_ctpd(folder: Path, part: Part, record: Record, name: str) -> None:
    """A few views are in memory at a time. `name` is what errors call the folder."""
    cone, projections = part.acquisition, part.measurements
    assert isinstance(cone, Cone) and isinstance(projections, Projections)
    _check(name, cone.geometry, part)
    placement, position = part.plane.placement, part.study.get("PatientPosition", "").upper()
    is_axial = np.abs(placement.normal[:2]).max() < 1e-6
    position = position if position in POSITIONS else "HFS"
    geometry = _in_axial_frame(cone.geometry, placement) if is_axial else cone.geometry
    if not is_axial:
        warn(
            "DICOM-CT-PD cannot say that the scanner's axis is not the patient's. lzoom notes it "
            "in the files, but other programs will show the volume turned."
        )
    orbit = Orbit.of(geometry, position)
    photon_noise = projections.calibration.photons and projections.weights is None
    extras = Extras(
        geometry.views, photon_noise, part.frame_in_doubt, None if is_axial else placement
    )
    shared = _public(part, position, record, extras) | _private(orbit, part)
    # Slices that run towards the feet turn the pictures over, as going in head first does.
    turns = is_reversed(position) != bool(is_axial and placement.normal[2] < 0)
    axis_mm = placement.origin_mm[:2] if is_axial else (0.0, 0.0)
    step, lowest, highest = -1 if turns else 1, np.inf, -np.inf
    files = [folder / file for file in file_names(geometry.views)]
    # Some readers take one rescale for all views, and only the last view settles it.
    for file, (values, photons) in zip(
        files, line_integrals(projections, photon_noise), strict=True
    ):
        lowest, highest = min(lowest, values.min()), max(highest, values.max())
        file.write_bytes(np.vstack([photons, values[::step]])[:, ::step].astype("<f4").tobytes())
    intercept, slope = f"{lowest:.8e}", f"{(highest - lowest or 1.0) / _LARGEST:.8e}"
    shared |= {Tag.RESCALE_INTERCEPT: padded(intercept), Tag.RESCALE_SLOPE: padded(slope)}
    for view, file in enumerate(files):
        held = np.frombuffer(file.read_bytes(), "<f4").reshape(-1, orbit.columns)
        stored = np.rint((held[1:].T - np.float64(intercept)) / float(slope)).clip(0, _LARGEST)
        own = dict(_of_view(orbit, view, stored, held[0]))
        height_mm = -to_axial(position)[2, 2] * orbit.z_mm[view]
        own[_DATA_COLLECTION_CENTER] = struct.pack("<3d", *axis_mm, height_mm)
        file.write_bytes(encoded(shared | own))


def _check(name: str, geometry: ConeGeometry, part: Part) -> None:
    pitches_mm = np.linalg.norm(geometry.vectors[:, 2:], axis=2)
    if not geometry.is_upright or np.ptp(pitches_mm, axis=0).max() > 1e-5 * pitches_mm.min():
        raise InputError(
            f"DICOM-CT-PD ({name}) cannot hold a detector that is tilted, mirrored or changes "
            "its pitch; write a scan file (-o SCAN.h5)."
        )
    if geometry.views < 2:
        raise InputError(f"one view is no scan for DICOM-CT-PD ({name}); write -o SCAN.h5.")
    if part.units.name != HU:
        raise InputError(
            f"DICOM-CT-PD ({name}) needs water's attenuation, and this scan has none; give "
            "--mu-water to `simulate` or `import`."
        )


def _in_axial_frame(geometry: ConeGeometry, placement: Placement) -> ConeGeometry:
    """Turned about the axis or upside down, and moved along it, to lie as `to_axial` has it."""
    axes = np.array([placement.right, np.negative(placement.down), -placement.normal])
    vectors = geometry.vectors @ axes * (1, -1, -1)
    vectors[:, :2, 2] -= placement.origin_mm[2]
    vectors[:, 2:] *= np.sign(placement.normal[2])
    return replace(geometry, vectors=vectors)


def _public(part: Part, position: str, record: Record, extras: Extras) -> dict[int, bytes]:
    dataset = new_series(part.study, Note(record, HU, "ct"), "lzoom projections")
    extras.add_to(dataset)
    dataset.SOPClassUID, dataset.Modality = uid.RawDataStorage, "CT"
    dataset.SeriesNumber, dataset.PatientPosition = SERIES_NUMBER, position
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation, dataset.AcquisitionContextSequence = 0, []
    dataset.CreatorVersionUID = uid.generate_uid(entropy_srcs=["lzoom", "DICOM-CT-PD"])
    return {int(element.tag): value_of(element, dataset) for element in dataset}


def _private(orbit: Orbit, part: Part) -> dict[int, bytes]:
    step_rad = max(float(np.median(np.abs(orbit.steps_rad))), 2 * np.pi / 65535)
    counts = {
        Tag.STORED_ROWS: orbit.columns,
        Tag.STORED_COLUMNS: orbit.rows,
        Tag.DETECTOR_ROWS: orbit.rows,
        Tag.DETECTOR_COLUMNS: orbit.columns,
        Tag.VIEWS_A_TURN: round(2 * np.pi / step_rad),
        Tag.SPECTRA: 1,
        Tag.SPECTRUM: 1,
    }
    texts = {
        **{group << 16 | 0x10: creator for group, creator in CREATORS.items()},
        Tag.DETECTOR_SHAPE: "CYLINDRICAL" if orbit.is_curved else "FLAT",
        Tag.FOCAL_SPOT_MODE: orbit.focal_spot_mode,
        Tag.SCAN_TYPE: "HELICAL" if np.ptp(orbit.z_mm) > orbit.row_pitch_mm / 2 else "AXIAL",
        Tag.BEAM_TYPE: "FANBEAM",  # The format's word for any beam from a point.
        Tag.LOG_FLAG: "YES",
        Tag.WATER: f"{1000 / part.units.slope:.9g}",
    }
    return {
        **{tag: struct.pack("<H", count) for tag, count in counts.items()},
        **{tag: padded(text) for tag, text in texts.items()},
        Tag.COLUMN_PITCH: struct.pack("<f", orbit.column_pitch_mm),
        Tag.ROW_PITCH: struct.pack("<f", orbit.row_pitch_mm),
    }


def _of_view(orbit: Orbit, view: int, stored: Array, photons: Array) -> Iterator[tuple[int, bytes]]:
    yield Tag.UID, padded(uid.generate_uid(None), b"\0")
    yield Tag.INSTANCE_NUMBER, padded(str(view + 1))
    yield Tag.PIXELS, stored.astype("<u2").tobytes()
    for tag, numbers in {
        Tag.ANGLE: orbit.phi_rad[view],
        Tag.AXIAL_POSITION: orbit.z_mm[view],
        Tag.RADIUS: orbit.rho_mm[view],
        Tag.DETECTOR_DISTANCE: orbit.d_mm[view],
        Tag.CENTRAL_ELEMENT: orbit.central[view],
        Tag.ANGULAR_SHIFT: orbit.shifts[view, 0],
        Tag.AXIAL_SHIFT: orbit.shifts[view, 1],
        Tag.RADIAL_SHIFT: orbit.shifts[view, 2],
        Tag.PHOTONS: photons,
    }.items():
        yield tag, np.asarray(numbers, "<f4").tobytes()
