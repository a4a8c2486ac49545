"""DICOM-CT-PD written and parsed with pydicom alone, by the format's own formulas.

The format's frame is left-handed: seen from the table, x is right, y up and z into the gantry.
Arrays here are rows x columns in the format's own order, whichever way a file stores them.

    scanner, views = Scanner(), helix(Scanner(), turns=4, feed=12.0, shifts=FFS["FFSZ"])
    write(folder, scanner, views, through(SOLID, scanner))
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
from pydicom import Dataset, FileMetaDataset, uid

from tests.ellipsoids import chords

STUDY = {
    "PatientName": "Phantom^Helix",
    "PatientID": "L042",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.4711",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.8.498.4712",
}
# The patient's left, back and head, in the format's frame.
PATIENT_AXES = {
    "HFS": ((1, 0, 0), (0, -1, 0), (0, 0, 1)),
    "FFS": ((-1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "HFP": ((-1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "FFP": ((1, 0, 0), (0, 1, 0), (0, 0, -1)),
    "HFDR": ((0, 1, 0), (1, 0, 0), (0, 0, 1)),
    "HFDL": ((0, -1, 0), (-1, 0, 0), (0, 0, 1)),
    "FFDR": ((0, 1, 0), (-1, 0, 0), (0, 0, -1)),
    "FFDL": ((0, -1, 0), (1, 0, 0), (0, 0, -1)),
}
# The source's shifts in (phi, z, rho), which successive views take in turn.
FFS = {
    "FFSNONE": ((0.0, 0.0, 0.0),),
    "FFSZ": ((3.3e-4, 0.0, 0.0), (3.4e-4, -0.66, 5.45)),
    "FFSXY": ((-4e-3, 0.0, 0.0), (4e-3, 0.0, 0.0)),
    "FFSXYZ": ((-4e-3, 0, 0), (4e-3, 0, 0), (-4e-3, -0.66, 5.45), (4e-3, -0.66, 5.45)),
}
CREATORS = {
    0x7029: "DetectorSystemArrangementModule",
    0x7031: "DetectorDynamicsModule",
    0x7033: "SourceDynamicsModule",
    0x7037: "ProjectionDataDefinitions",
    0x7039: "PreprocessingFlagsModule",
    0x7041: "WaterAttenuationModule",
}


@dataclass(frozen=True)
class Scanner:
    """By default a small one, which sees `ellipsoids.SOLID`. Lengths are in mm."""

    rows: int = 12
    columns: int = 57
    column_pitch: float = 2.6
    row_pitch: float = 2.2
    rho: float = 150.0
    d: float = 270.0
    center: tuple[float, float] = (30.125, 6.25)
    """The central column and row, from 1."""
    shape: str = "CYLINDRICAL"
    views_a_turn: int = 48
    water: float | None = 0.02
    position: str = "HFS"
    z_sense: int = 1
    """-1 if its z runs out of the gantry, as GE's does for a patient who goes in feet first."""
    axis_lp: tuple[float, float] | None = None
    """Where the axis lies in the patient, which Data Collection Center (Patient) then says."""


SIEMENS = Scanner(
    64, 736, 1.2858, 1.0947, 595.0, 1085.6, (369.625, 32.5), "CYLINDRICAL", 1152, 0.0192
)


@dataclass(frozen=True)
class View:
    phi: float
    z: float
    shifts: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The source's, in phi, z and rho."""
    photons: object = 1e5
    """One number, one for each column, or None to leave the attribute out."""


def helix(scanner, turns, feed, shifts=FFS["FFSNONE"], sense=1, phi=1.0, z=0.0, photons=1e5):
    """Views that pass `z` half-way. `photons` may be a function of the view's index."""
    count = round(turns * scanner.views_a_turn)
    return [
        View(
            (phi + sense * 2 * np.pi * k / scanner.views_a_turn) % (2 * np.pi),
            z + feed * (k - (count - 1) / 2) / scanner.views_a_turn,
            shifts[k % len(shifts)],
            photons(k) if callable(photons) else photons,
        )
        for k in range(count)
    ]


def rays(scanner, view, samples=1):
    """The source and the pixels, with `samples` squared points in each, in the patient (LPS)."""
    phi, (dphi, dz, drho) = view.phi, view.shifts
    c, r = (
        (np.arange(count * samples) + 0.5) / samples + 0.5
        for count in (scanner.columns, scanner.rows)
    )
    u = (c[None, :] - scanner.center[0]) * scanner.column_pitch
    z = view.z - (r[:, None] - scanner.center[1]) * scanner.row_pitch
    x, y = -scanner.rho * np.sin(phi), scanner.rho * np.cos(phi)
    if scanner.shape == "FLAT":
        x = x + scanner.d * np.sin(phi) + u * np.cos(phi)
        y = y - scanner.d * np.cos(phi) + u * np.sin(phi)
    else:
        x = x + scanner.d * np.sin(phi + u / scanner.d)
        y = y - scanner.d * np.cos(phi + u / scanner.d)
    rho = scanner.rho + drho
    source = np.array([-rho * np.sin(phi + dphi), rho * np.cos(phi + dphi), view.z + dz])
    pixels = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    axes, origin = np.transpose(PATIENT_AXES[scanner.position]), (*(scanner.axis_lp or (0, 0)), 0)
    axes = axes * [[1], [1], [scanner.z_sense]]
    return source @ axes + origin, pixels @ axes + origin


def through(solid, scanner, samples=1, seed=None):
    """For `write`: the chords of ellipsoids that are given in LPS. A seed adds photon noise."""

    def integrals(index, view):
        fine = chords(*rays(scanner, view, samples), solid)
        exact = fine.reshape(scanner.rows, samples, scanner.columns, samples).mean(axis=(1, 3))
        if seed is None:
            return exact
        counts = np.random.default_rng([seed, index]).poisson(view.photons * np.exp(-exact))
        return np.log(view.photons / np.maximum(counts, 0.5))

    return integrals


def dataset(scanner, views, index, values, release=2020, transposed=True, series=1, **more):
    """One view. `more` may hold `spectrum`, `log`, and any public attribute by its keyword."""
    view, file = views[index], Dataset()
    spectrum, log = more.pop("spectrum", None), more.pop("log", True)
    file.SOPClassUID, file.SOPInstanceUID = uid.RawDataStorage, uid.generate_uid()
    file.Modality, file.PatientPosition = "CT", scanner.position
    file.SeriesNumber, file.SeriesInstanceUID = series, f"1.2.826.0.1.3680043.8.498.3.{series}"
    file.InstanceNumber = index + 1
    if scanner.axis_lp:
        file.DataCollectionCenterPatient = [*scanner.axis_lp, float(view.z)]
    file.RescaleIntercept = f"{values.min():.6g}"
    file.RescaleSlope = f"{(np.ptp(values) or 1) / 65000:.6g}"
    stored = np.rint((values - float(file.RescaleIntercept)) / float(file.RescaleSlope)).clip(0)
    stored = stored.T if transposed else stored
    file.Rows, file.Columns = stored.shape
    file.SamplesPerPixel, file.PhotometricInterpretation = 1, "MONOCHROME2"
    file.BitsAllocated, file.BitsStored, file.HighBit, file.PixelRepresentation = 16, 16, 15, 0
    file.add_new("PixelData", "OW", stored.astype("<u2").tobytes())
    for keyword, value in (STUDY | more).items():
        setattr(file, keyword, value)

    dphi, dz, drho = view.shifts
    in_xy, in_z = np.ptp([each.shifts[:2] for each in views[:4]], axis=0) > 1e-4
    private = {
        0x70291002: ("FL", scanner.column_pitch),
        0x70291006: ("FL", scanner.row_pitch),
        0x7029100B: ("CS", scanner.shape),
        0x70291010: ("US", scanner.rows),
        0x70291011: ("US", scanner.columns),
        0x70311001: ("FL", view.phi),
        0x70311002: ("FL", view.z),
        0x70311003: ("FL", scanner.rho),
        0x70311031: ("FL", scanner.d),
        0x70311033: ("FL", list(scanner.center)),
        0x7033100B: ("FL", dz if release == 2016 else dphi),
        0x7033100C: ("FL", dphi if release == 2016 else dz),
        0x7033100D: ("FL", drho),
        0x7033100E: ("CS", "FFS" + ("XY" * int(in_xy) + "Z" * int(in_z) or "NONE")),
        0x70331013: ("US", scanner.views_a_turn),
        0x70331061: ("US", 2 if spectrum else 1),
        0x70331063: ("US", spectrum or 1),
        0x70371009: ("CS", "AXIAL" if views[0].z == views[-1].z else "HELICAL"),
        0x7037100A: ("CS", "FANBEAM"),
        0x70391009: ("CS", "YES" if log else "NO"),
    }
    if view.photons is not None:
        private[0x70331065] = "FL", np.broadcast_to(view.photons, scanner.columns).tolist()
    if scanner.water:
        private[0x00180061 if release == 2016 else 0x70411001] = "DS", str(scanner.water)
    for tag, (vr, value) in private.items():
        if tag >> 16 in CREATORS:
            file.add_new((tag >> 16, 0x10), "LO", CREATORS[tag >> 16])
        file.add_new(tag, vr, value)
    return file


def save(file, path, syntax=uid.ImplicitVRLittleEndian):
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = uid.UID(syntax)
    if uid.UID(syntax).is_encapsulated:
        file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        file.compress(syntax, generate_instance_uid=False)
    file.save_as(path, enforce_file_format=True)
    return path


def write(
    folder,
    scanner,
    views,
    integrals,
    name="{:05}.dcm".format,
    syntax=uid.ImplicitVRLittleEndian,
    edit=None,
    **layout,
):
    """One file a view, and their paths.

    `integrals(index, view)` gives rows x columns, `name(number)` a file's name, and
    `edit(index, dataset)` may change a header before it is saved. `layout` is as for `dataset`.
    """
    folder, paths = Path(folder), []
    folder.mkdir(parents=True, exist_ok=True)
    for index, view in enumerate(views):
        file = dataset(scanner, views, index, integrals(index, view), **layout)
        if edit:
            edit(index, file)
        paths.append(save(file, folder / name(index + 1), syntax))
    return paths


def write_multiframe(path, scanner, views, integrals, syntax=uid.ImplicitVRLittleEndian, **layout):
    """All in one file, with what differs between views in the per-frame functional groups."""
    files = [
        dataset(scanner, views, k, integrals(k, view), **layout) for k, view in enumerate(views)
    ]
    whole, frames = files[0], []
    for file in files:
        frame, rescale = Dataset(), Dataset()
        rescale.RescaleSlope, rescale.RescaleIntercept = file.RescaleSlope, file.RescaleIntercept
        frame.PixelValueTransformationSequence = [rescale]
        frame.InstanceNumber = file.InstanceNumber
        frame.update(file[0x70310000:0x70311003])
        frame.update(file[0x70330000:0x7033100E])
        frame.update(file[0x70331065:0x70331066])
        frames.append(frame)
    whole.PixelData = b"".join(file.PixelData for file in files)
    whole.NumberOfFrames, whole.PerFrameFunctionalGroupsSequence = len(files), frames
    return save(whole, path, syntax)


def parse(path):
    """The scanner, the view and its values, of an implicit-VR file of the current release."""
    file = pydicom.dcmread(path)

    def get(tag, form="f"):
        raw = file[tag].value
        numbers = struct.unpack(f"<{len(raw) // struct.calcsize(form)}{form}", raw)
        return numbers if len(numbers) > 1 else numbers[0]

    axis = file.get("DataCollectionCenterPatient")
    scanner = Scanner(
        *(get(tag, "H") for tag in (0x70291010, 0x70291011)),
        *(get(tag) for tag in (0x70291002, 0x70291006, 0x70311003, 0x70311031, 0x70311033)),
        file[0x7029100B].value.decode().strip(),
        get(0x70331013, "H"),
        float(file[0x70411001].value),
        file.PatientPosition,
        axis_lp=axis and tuple(axis[:2]),
    )
    shifts = get(0x7033100B), get(0x7033100C), get(0x7033100D)
    view = View(get(0x70311001), get(0x70311002), shifts, np.array(get(0x70331065)))
    values = file.pixel_array * float(file.RescaleSlope) + float(file.RescaleIntercept)
    return scanner, view, values.T if file.Rows == scanner.columns else values
