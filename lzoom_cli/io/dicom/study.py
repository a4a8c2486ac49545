"""The attributes that a derived image inherits, as text: taken from a source, and made valid."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from pydicom import Dataset
from pydicom.datadict import dictionary_VM, dictionary_VR
from pydicom.multival import MultiValue
from pydicom.uid import generate_uid
from pydicom.valuerep import MAX_VALUE_LEN, format_number_as_ds

from lzoom_cli.model.errors import warn
from lzoom_cli.model.image import Study

UIDS = ("StudyInstanceUID", "FrameOfReferenceUID")
REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("Laterality", "PositionReferenceIndicator"),
)
"""Written even when empty."""
OPTIONAL = ("IssuerOfPatientID", "PatientAge", "PatientSize", "PatientWeight", "StudyDescription")
MR = ("MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength")
MR_OPTIONAL = ("MagneticFieldStrength", "FlipAngle")
PET = ("AcquisitionDate", "AcquisitionTime", "ActualFrameDuration", "CorrectedImage")
PET_DECAY = ("SeriesDate", "SeriesTime", "DecayCorrection", "DecayFactor", "FrameReferenceTime")
TRACER = (
    *("Radiopharmaceutical", "RadiopharmaceuticalStartTime", "RadiopharmaceuticalStartDateTime"),
    *("RadionuclideTotalDose", "RadionuclideHalfLife", "RadionuclidePositronFraction"),
)
"""What a viewer needs for SUV, from within the Radiopharmaceutical Information Sequence."""
BY_MODALITY = {"MR": (*MR, *MR_OPTIONAL), "PT": (*PET, *PET_DECAY, "SUVType")}

CHOICES = {
    "DecayCorrection": "NONE|START|ADMIN",
    "Laterality": "[LR]",
    "MRAcquisitionType": "[23]D",
    "PatientSex": "[MFO]",
    "SUVType": "BW|BSA|IBW|LBM|LBMJAMES128|LBMJANMA",
}
PATTERNS = {
    "AS": r"\d{3}[DWMY]",
    "CS": r"[A-Z0-9_ ]{1,16}",
    "DT": r"\d{4}(\d\d){0,5}(\.\d{1,6})?([+-]\d{4})?",
    "IS": r"[+-]?\d{1,9}",
    "TM": r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?",
    "UI": r"(?=.{1,64}$)[12](\.(0|[1-9]\d*))+",
}


def text(dataset: Dataset, keyword: str) -> str:
    """An attribute as DICOM spells it, on one line; empty if it is absent or unreadable."""
    try:
        value = dataset.get(keyword)
    except (ValueError, OverflowError):
        return ""
    values = value if isinstance(value, MultiValue) else [value]
    return _one_line("\\".join("" if item is None else str(item) for item in values))


def numbers(dataset: Dataset, keyword: str, default: list[float]) -> list[float]:
    """An attribute's numbers, even if its writer's locale gave them decimal commas."""
    spelt = text(dataset, keyword).replace(",", ".")
    return [float(part) for part in spelt.split("\\")] if spelt else default


def private_text(dataset: Dataset, group: int, creator: str, element: int) -> str:
    """Empty if it is absent or unreadable."""
    try:
        value = dataset.get_private_item(group, element, creator).value
    except (KeyError, ValueError, OverflowError):
        return ""
    return _one_line(value.decode("latin-1") if isinstance(value, bytes) else str(value or ""))


def read_study(dataset: Dataset) -> Study:
    keywords = (*UIDS, *REQUIRED, *OPTIONAL, *BY_MODALITY.get(text(dataset, "Modality"), ()))
    study = {keyword: text(dataset, keyword) for keyword in keywords}
    return {keyword: value for keyword, value in study.items() if value}


def inherit(study: Study, required: Iterable[str] = (), optional: Iterable[str] = ()) -> Dataset:
    """These attributes of the study. A faulty one is mended, or else emptied or left out."""
    dataset = Dataset()
    for keyword in required:
        setattr(dataset, keyword, valid(keyword, study.get(keyword, "")))
    for keyword in optional:
        if value := valid(keyword, study.get(keyword, "")):
            setattr(dataset, keyword, value)
    return dataset


def inherit_uid(study: Study, keyword: str) -> str:
    """The study's UID, or a fresh one. An illegal UID always gets the same legal stand-in."""
    uid = study.get(keyword, "")
    if not uid:
        return generate_uid(None)
    if valid(keyword, uid):
        return uid
    warn(f"the source's {keyword} is not a legal UID, so the output has another, derived from it.")
    return generate_uid(entropy_srcs=[uid])


def valid(keyword: str, value: str) -> str:
    """The nearest text that the attribute may hold; empty if there is none."""
    vr = dictionary_VR(keyword)
    parts = value.split("\\") if dictionary_VM(keyword) != "1" else [value.replace("\\", "/")]
    pattern = CHOICES.get(keyword, PATTERNS.get(vr, ".+"))
    mended = (_mend(vr, _one_line(part)) for part in parts)
    return "\\".join(part for part in mended if re.fullmatch(pattern, part, re.ASCII))


def decimal(number: float) -> str:
    """A decimal string, which has at most 16 characters."""
    return format_number_as_ds(float(number) + 0.0)  # Adding zero turns -0.0 into 0.0.


def _mend(vr: str, value: str) -> str:
    with suppress(ValueError):
        match vr:
            case "CS":
                return value.upper()
            case "DA":
                digits = re.sub(r"[./-]", "", value)
                year = datetime.strptime(digits, "%Y%m%d").year
                return digits if len(digits) == 8 and 1000 <= year < 3000 else ""
            case "DS":
                return decimal(float(value.replace(",", ".")))
            case "LO" | "SH":
                # The limit is in characters, but many readers count bytes.
                return value.encode()[: MAX_VALUE_LEN[vr]].decode(errors="ignore").rstrip()
            case "PN":
                groups = ("^".join(group.split("^")[:5]) for group in value.split("=")[:3])
                return "=".join(group[:64] for group in groups)
            case "TM":
                return value.replace(":", "")
            case _:
                return value
    return ""


def _one_line(value: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", value).strip()
