"""A PET frame's dose and times, as the attributes of the classic PET image that lzoom writes.

SUV needs the time to which activity is corrected for decay. A classic image gives it as the series
time, an enhanced one has an attribute for it, and some scanners keep it in a private element.
"""

import re
from datetime import datetime, timedelta

from pydicom import Dataset, uid
from pydicom.valuerep import DT

from lzoom_cli.io.dicom.kinds import sop_class
from lzoom_cli.io.dicom.study import TRACER, decimal, numbers, private_text, text, valid
from lzoom_cli.model.image import Study

_CORRECTIONS = {
    "DecayCorrected": "DECY",
    "AttenuationCorrected": "ATTN",
    "ScatterCorrected": "SCAT",
    "DeadTimeCorrected": "DTIM",
    "GantryMotionCorrected": "MOTN",
    "PatientMotionCorrected": "PMOT",
    "CountLossNormalizationCorrected": "CLN",
    "RandomsCorrected": "RAN",
    "NonUniformRadialSamplingCorrected": "RADL",
    "SensitivityCalibrated": "DCAL",
    "DetectorNormalizationCorrection": "NORM",
}
_PRIVATE_REFERENCES = (0x0009, "GEMS_PETD_01", 0x0D), (0x0071, "SIEMENS MED PT", 0x22)
_MOST_MBQ = 1e5
"""A larger dose is in Bq, whatever the standard asks."""


def with_decay(study: Study, dataset: Dataset, frame: Dataset) -> Study:
    """`study` is what the frame says in classic attributes."""
    tracer = _tracer(frame)
    found = {**study, **{keyword: text(tracer, keyword) for keyword in TRACER}}
    if sop_class(dataset) == uid.EnhancedPETImageStorage:
        dose = numbers(tracer, "RadionuclideTotalDose", [0.0])[0]
        if 0 < dose < _MOST_MBQ:
            found["RadionuclideTotalDose"] = decimal(1e6 * dose)
    found |= _corrections(study, frame)
    found |= _times(found, dataset, frame)
    return {keyword: value for keyword, value in found.items() if value}


def _tracer(frame: Dataset) -> Dataset:
    tracers = list(frame.get("RadiopharmaceuticalInformationSequence") or [Dataset()])
    number = text(frame, "RadiopharmaceuticalAgentNumber")
    used = (each for each in tracers if text(each, "RadiopharmaceuticalAgentNumber") == number)
    return next(used, tracers[0])


def _corrections(study: Study, frame: Dataset) -> Study:
    flagged = (word for keyword, word in _CORRECTIONS.items() if text(frame, keyword) == "YES")
    corrected = study.get("CorrectedImage") or "\\".join(flagged)
    decay = study.get("DecayCorrection") or "START" * ("DECY" in corrected)
    return {"CorrectedImage": corrected, "DecayCorrection": decay}


def _times(study: Study, dataset: Dataset, frame: Dataset) -> Study:
    zone = text(frame, "TimezoneOffsetFromUTC") or study["RadiopharmaceuticalStartDateTime"][-5:]

    def first(*spellings: str) -> datetime | None:
        return next(filter(None, (_moment(spelt, zone) for spelt in spellings)), None)

    day = study.get("SeriesDate") or study.get("AcquisitionDate") or study.get("StudyDate", "")
    stated = (
        text(frame, "FrameAcquisitionDateTime"),
        _joined(study.get("AcquisitionDate", day), study.get("AcquisitionTime", "")),
        text(frame, "AcquisitionDateTime"),
    )
    acquired, series = first(*stated), first(_joined(day, study.get("SeriesTime", "")))
    references = [text(frame, "DecayCorrectionDateTime")]
    # A series made after the scan may bear the time of its making.
    if study["DecayCorrection"] == "START" and not (series and acquired and series <= acquired):
        references += [private_text(dataset, *element) for element in _PRIVATE_REFERENCES]
    reference = first(*references) or series
    found = {} if reference == series and "SeriesDate" in study else _split("Series", reference)
    if stated[0] or "AcquisitionTime" not in study:
        found |= _split("Acquisition", acquired)
    injected = first(study["RadiopharmaceuticalStartDateTime"])
    if injected and not study["RadiopharmaceuticalStartTime"]:
        found["RadiopharmaceuticalStartTime"] = _clock(injected)
    if duration_ms := numbers(frame, "FrameAcquisitionDuration", [0.0])[0]:
        found["ActualFrameDuration"] = str(round(duration_ms))
    middle = first(text(frame, "FrameReferenceDateTime"))
    if not middle and acquired and "FrameReferenceTime" not in study:
        duration = valid("ActualFrameDuration", {**study, **found}.get("ActualFrameDuration", ""))
        middle = acquired + timedelta(milliseconds=int(duration or 0) / 2)
    if middle and reference:
        found["FrameReferenceTime"] = decimal((middle - reference) / timedelta(milliseconds=1))
    return found


def _joined(date: str, time: str) -> str:
    date, time = valid("SeriesDate", date), valid("SeriesTime", time)
    return date + time if date and time else ""


def _moment(spelt: str, zone: str) -> datetime | None:
    """A date and time on the clock of `zone`, such as +0100, if both name their offset."""
    try:
        moment = DT(spelt) if re.match(r"\d{10}", spelt) else None
        if moment and moment.tzinfo and re.fullmatch(r"[+-]\d{4}", zone):
            return (
                _plain(moment).astimezone(datetime.strptime(zone, "%z").tzinfo).replace(tzinfo=None)
            )
    except (ValueError, OverflowError):
        return None
    return moment and _plain(moment).replace(tzinfo=None)


def _plain(moment: datetime) -> datetime:
    """pydicom's subclass does not survive arithmetic."""
    return datetime.combine(moment.date(), moment.timetz())


def _split(prefix: str, moment: datetime | None) -> dict[str, str]:
    return {f"{prefix}Date": f"{moment:%Y%m%d}", f"{prefix}Time": _clock(moment)} if moment else {}


def _clock(moment: datetime) -> str:
    return f"{moment:%H%M%S.%f}".removesuffix(".000000")
