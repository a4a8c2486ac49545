"""Write slices as a new CT, MR or PET series in their source's study and frame of reference."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from io import BytesIO
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from lzoom_cli.io.dicom import study
from lzoom_cli.io.dicom.activity import SUV_UNITS
from lzoom_cli.io.dicom.pixels import silence_pydicom
from lzoom_cli.io.dicom.study import decimal, inherit, inherit_uid, valid
from lzoom_cli.io.dicom.values import PADDING, Values, add_note
from lzoom_cli.io.image_files import Note
from lzoom_cli.model.image import HU, Image, Plane, Record, Study
from lzoom_cli.util.version import __version__

SERIES_NUMBER = 9001
"""High, so that viewers list the series after the scanner's own."""


def file_names(count: int) -> list[str]:
    return [f"{number:05}.dcm" for number in range(1, count + 1)]


def write_dicom(
    path: Path, planes: Sequence[Plane], images: Iterable[Image], record: Record, description: str
) -> None:
    """Write one file at `path` or, if that is a folder, one in it for each slice."""
    series, names = None, file_names(len(planes))
    for number, (plane, image) in enumerate(zip(planes, images, strict=True), start=1):
        series = series or new_series(
            image.study, Note(record, image.units, image.modality), description
        )
        dataset = Dataset()
        dataset.update(series)
        dataset.SOPInstanceUID = uid.generate_uid(None)
        dataset.InstanceNumber = number
        dataset.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
        _add_plane(dataset, plane)
        _add_pixels(dataset, image)
        if image.modality == "pet":
            _add_pet(dataset, image, number, len(planes))
        elif image.modality == "mri":
            _add_mr(dataset, image)
        else:
            _add_ct(dataset)
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        target = path / names[number - 1] if path.is_dir() else path
        # pydicom would bury a full disk's error under a traceback of its own.
        encoded = BytesIO()
        dataset.save_as(encoded, enforce_file_format=True)
        target.write_bytes(encoded.getbuffer())


def new_series(source: Study, note: Note, description: str) -> Dataset:
    """What the files of a new series in the source's study share."""
    silence_pydicom()
    series = inherit(source, study.REQUIRED, study.OPTIONAL)
    if not all(value.isascii() for value in (description, *source.values(), note.units)):
        series.SpecificCharacterSet = "ISO_IR 192"
    for keyword in study.UIDS:
        setattr(series, keyword, inherit_uid(source, keyword))
    now = datetime.now()
    series.SeriesDate = series.ContentDate = f"{now:%Y%m%d}"
    series.SeriesTime = series.ContentTime = f"{now:%H%M%S}"
    series.SeriesInstanceUID = uid.generate_uid(None)
    series.SeriesNumber = SERIES_NUMBER
    series.SeriesDescription = valid("SeriesDescription", description)
    series.Manufacturer = ""
    series.ManufacturerModelName = "lzoom"
    series.SoftwareVersions = __version__
    add_note(series, note)
    return series


def _add_plane(dataset: Dataset, plane: Plane) -> None:
    placement = plane.placement
    dataset.Rows, dataset.Columns = plane.grid.shape[1:]
    dataset.PixelSpacing = [decimal(size) for size in plane.grid.spacing_mm[1:]]
    dataset.ImagePositionPatient = [decimal(length) for length in plane.first_pixel_mm]
    dataset.ImageOrientationPatient = [decimal(c) for c in (*placement.right, *placement.down)]
    dataset.SliceThickness = decimal(placement.thickness_mm)
    dataset.SliceLocation = decimal(np.dot(plane.first_pixel_mm, placement.normal))


def _add_pixels(dataset: Dataset, image: Image) -> None:
    values = Values.spanning(image.pixels, through_zero=image.modality == "pet")
    dataset.SamplesPerPixel = 1
    dataset.PhotometricInterpretation = "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation = 1
    dataset.RescaleSlope = decimal(values.slope)
    dataset.RescaleIntercept = decimal(values.intercept)
    if image.modality != "pet":
        dataset.RescaleType = valid("RescaleType", image.units) or "US"
    if values.padding:
        dataset.add_new("PixelPaddingValue", "SS", PADDING)
    if image.units == HU:
        dataset.WindowCenter, dataset.WindowWidth = "40", "400"
    dataset.add_new("PixelData", "OW", values.to_stored(image.pixels).tobytes())


def _add_ct(dataset: Dataset) -> None:
    dataset.SOPClassUID, dataset.Modality = uid.CTImageStorage, "CT"
    dataset.KVP = dataset.AcquisitionNumber = None


def _add_mr(dataset: Dataset, image: Image) -> None:
    dataset.SOPClassUID, dataset.Modality = uid.MRImageStorage, "MR"
    dataset.update(inherit(image.study, study.MR, study.MR_OPTIONAL))
    dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"  # RM is research mode.
    dataset.ScanOptions = None


def _add_pet(dataset: Dataset, image: Image, number: int, count: int) -> None:
    dataset.SOPClassUID, dataset.Modality = uid.PositronEmissionTomographyImageStorage, "PT"
    dataset.ImageType = ["DERIVED", "PRIMARY"]  # PET allows no SECONDARY.
    dataset.SeriesType = ["STATIC", "IMAGE"]
    dataset.CountsSource = "EMISSION"
    dataset.Units = image.units if valid("Units", image.units) == image.units != "" else "NONE"
    if image.units in SUV_UNITS:
        dataset.update(inherit(image.study, optional=["SUVType"]))
    dataset.NumberOfSlices, dataset.ImageIndex = count, number
    # Activity is corrected for decay to the source's series time, so that time must stay.
    dataset.DecayCorrection, dataset.DecayFactor, dataset.FrameReferenceTime = "NONE", "1", "0"
    dataset.update(inherit(image.study, study.PET, study.PET_DECAY))
    if dataset.DecayCorrection == "NONE":
        del dataset.DecayFactor
    tracer = inherit(image.study, optional=study.TRACER)
    tracer.RadionuclideCodeSequence = []
    dataset.RadiopharmaceuticalInformationSequence = [tracer]
    dataset.CollimatorType = None
    dataset.PatientOrientationCodeSequence = []
    dataset.PatientGantryRelationshipCodeSequence = []
    del dataset.PatientPosition  # It may not stand beside the two sequences above.
