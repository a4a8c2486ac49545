"""The ROIs of a 3D Slicer markups file (`.mrk.json`)."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.image_files import MAX_LENGTH_MM, is_dicom, printable
from lzoom_cli.io.roi_files.placing import UNIT_CUBE
from lzoom_cli.io.text import read_text
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_AGAIN = "save it again from 3D Slicer"


def is_json(head: bytes) -> bool:
    return not is_dicom(head) and head.lstrip(_MARKS_AND_SPACE).startswith((b"{", b"`", b"//"))


def read_corners(path: Path) -> dict[str, Array]:
    """Each ROI's 8 x 3 corners in LPS mm, under what messages call it."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        markups = json.loads(text).get("markups")
    except (ValueError, RecursionError, AttributeError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); {_AGAIN}.") from None
    markups = markups if isinstance(markups, list) else []
    rois = [each for each in markups if isinstance(each, dict) and each.get("type") == "ROI"]
    if not rois:
        raise InputError(
            f'{path} holds no ROI (a markup of "type": "ROI"); draw one in 3D Slicer, and save it '
            "as .mrk.json. Points, lines and curves give no box."
        )
    names = (f"ROI {number} of {path}" for number in range(1, len(rois) + 1))
    return {name: _corners(roi, name) for name, roi in zip(names, rois, strict=True)}


def _corners(roi: dict[str, Any], name: str) -> Array:
    """`orientation` is given row by row, and its columns are the ROI's axes.

    `coordinateUnits` only names the unit that Slicer displays. The numbers are the image's mm.
    """
    signs = _one_of(_TO_LPS, roi.get("coordinateSystem", "LPS"), "coordinateSystem", name)
    match roi:
        case {"center": given} | {"controlPoints": [{"position": given}]}:
            center = _numbers(given, 3, "center", name)
        case _:
            raise InputError(f"{name} has no center; place it, and {_AGAIN}.")
    size = _numbers(roi.get("size"), 3, "size", name)
    axes = _numbers(roi.get("orientation", np.eye(3).ravel()), 9, "orientation", name).reshape(3, 3)
    if size.min() < 0 or np.count_nonzero(size) < 2 or abs(np.linalg.det(axes)) < 1e-9:
        raise InputError(f"{name} is empty; give it a size along each axis, and {_AGAIN}.")
    if roi.get("insideOut") is True:
        warn(f"{name} is set inside out; its inside is taken all the same.")
    return (center + (UNIT_CUBE * size) @ axes.T) * signs


def _one_of(table: dict[str, Any], value: Any, key: str, name: str) -> Any:
    if not isinstance(value, str) or value not in table:
        raise InputError(
            f"{name} has the {key} '{printable(str(value))[:40]}'; use one of {', '.join(table)}."
        )
    return table[value]


def _numbers(value: Any, count: int, key: str, name: str) -> Array:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not (np.abs(numbers) < MAX_LENGTH_MM).all():
        raise InputError(f"the {key} of {name} is not {count} finite numbers; {_AGAIN}.")
    return numbers
