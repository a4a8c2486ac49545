"""What a PET frame's numbers measure, where its rescale and Units alone do not say."""

import re
from dataclasses import dataclass
from pathlib import Path

from pydicom import Dataset

from lzoom_cli.io.dicom.study import numbers, private_text, text
from lzoom_cli.model.errors import InputError

SUV_UNITS = ("GML", "CM2ML")
_CALIBRATED = ("BQML", *SUV_UNITS)
_UNITS = {
    "bq/ml": ("BQML", 1.0),
    "kbq/ml": ("BQML", 1e3),
    "mbq/ml": ("BQML", 1e6),
    "g/ml": ("GML", 1.0),
    "cm2/ml": ("CM2ML", 1.0),
    "{counts}": ("CNTS", 1.0),
    "{counts}/s": ("CPS", 1.0),
    "{propcounts}": ("PROPCNTS", 1.0),
    "{propcounts}/s": ("PROPCPS", 1.0),
}
"""By UCUM code (PS3.16, CID 84 and 85): the word for Units, and the factor that converts to it."""
_SUV = re.compile(r"\{suv(.*?)\}")
_PHILIPS = 0x7053, "Philips PET Private Group"
_PHILIPS_FACTORS = (0x09, "BQML", ""), (0x00, "GML", "BW")


@dataclass(frozen=True)
class Activity:
    """`slope * stored + intercept` is in `units`."""

    units: str
    slope: float
    intercept: float
    suv_type: str = ""


def read_activity(path: Path, dataset: Dataset, frame: Dataset) -> Activity | None:
    """From a real-world mapping, or from Philips's factors for counts. None leaves the rescale."""
    units = text(frame, "Units")
    if units in _CALIBRATED:
        return None
    mapped = _mapped(path, frame)
    if mapped and (mapped.units in _CALIBRATED or not units):
        return mapped
    if units == "CNTS":
        slope = numbers(frame, "RescaleSlope", [1.0])[0] or 1.0
        intercept = numbers(frame, "RescaleIntercept", [0.0])[0]
        for element, name, suv_type in _PHILIPS_FACTORS:
            if (factor := float(private_text(dataset, *_PHILIPS, element) or 0)) > 0:
                return Activity(name, factor * slope, factor * intercept, suv_type)
    return None


def _mapped(path: Path, frame: Dataset) -> Activity | None:
    """A mapping acts on the stored values, in place of the rescale. Of several, Bq/ml is taken."""
    items = list(frame.get("RealWorldValueMappingSequence") or [])
    linear = [_linear(item) for item in items if "RealWorldValueSlope" in item]
    if not items or (not linear and text(frame, "Units")):
        return None
    linear.sort(key=lambda each: (each.units != "BQML", each.units not in _CALIBRATED))
    kinds = [(each.units, each.suv_type) for each in dict.fromkeys(linear)]
    if not kinds or kinds.count(kinds[0]) > 1:
        raise InputError(
            f"{path} maps its values to activity by a lookup table, or in pieces; export it with "
            "one slope for each slice."
        )
    return linear[0]


def _linear(item: Dataset) -> Activity:
    codes = item.get("MeasurementUnitsCodeSequence") or [Dataset()]
    code = text(codes[0], "CodeValue") or text(codes[0], "LongCodeValue")
    units, factor = _UNITS.get(_SUV.sub("", code.lower()), (code, 1.0))
    suv = _SUV.search(code.lower())
    return Activity(
        units,
        factor * float(item.RealWorldValueSlope),
        factor * float(item.get("RealWorldValueIntercept") or 0),
        re.sub(r"\W", "", suv[1]).upper() if suv else "",
    )
