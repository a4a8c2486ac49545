"""The `.txrm` of Zeiss's (once Xradia's) scanners: an OLE file with a stream for each picture."""

import re
import threading
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import olefile

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

FORMAT = "Zeiss TXRM"
_KIND = "a Zeiss scanner's file"
_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE = 1
_VIEW = re.compile(r"imagedata\d+/image(\d+)")
_REFERENCE = re.compile(r"multireferencedata/image(\d+)")


class _File:
    """It stays open, since opening reads the whole table of its sectors."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        with reading(path, _KIND):
            self._ole = olefile.OleFileIO(str(path))
            weakref.finalize(self, self._ole.close)
            self.streams = {"/".join(parts).lower() for parts in self._ole.listdir()}

    def numbers(self, name: str, kind: str = "<f4") -> Array:
        """Empty if there is no such stream."""
        if name.lower() not in self.streams:
            return np.zeros(0, kind)
        with self._lock, reading(self.path, _KIND):
            return np.frombuffer(self._ole.openstream(name).read(), kind)

    def whole(self, name: str) -> int | None:
        return next(iter(self.numbers(name, "<u4").tolist()), None)

    def size(self, name: str) -> float | None:
        """Distances have a sign for their side of the axis, and are given for each view."""
        first = np.abs(self.numbers(name)[:1])
        return float(str(first[0])) if len(first) and 0 < first[0] < np.inf else None

    def numbered(self, pattern: re.Pattern[str]) -> dict[int, str]:
        found = (pattern.fullmatch(name) for name in self.streams)
        return dict(sorted((int(match[1]), match[0]) for match in found if match))

    def pictures(self, names: list[str], shape: tuple[int, int], group: str) -> Stored:
        if (kind := _TYPES.get(self.whole(f"{group}/DataType") or 0)) is None:
            raise InputError(f"its {group}/DataType is none that lzoom knows; export TIFF.")

        def read(index: Index) -> Array:
            with reading(self.path, _KIND):
                pictures = (self.numbers(name, kind).reshape(shape) for name in names[index[0]])
                return np.stack([picture[index[1:]].copy() for picture in pictures])

        return Stored((len(names), *shape), read, is_packed=True)


def read_zeiss(path: Path) -> Contents:
    file = _File(path)
    shape = file.whole("ImageInfo/ImageHeight") or 0, file.whole("ImageInfo/ImageWidth") or 0
    views = file.numbered(_VIEW)
    if not (views and all(shape)):
        raise InputError("it is an OLE file without a Zeiss scanner's pictures; copy it again.")
    check_cone_shape((len(views), *shape), "it")
    # An aborted scan keeps the places of the pictures that it did not take.
    taken = file.whole("ImageInfo/ImagesTaken") or max(views)
    steps = np.array([number - 1 for number in views if 1 <= number <= taken])
    angles = file.numbers("ImageInfo/Angles").astype(float)
    if len(steps) < 2 or (len(angles) > 1 and np.ptp(angles) == 0):
        raise InputError("it holds no turning views, as a reconstruction does not; give the .txrm.")
    data = file.pictures([views[step + 1] for step in steps], shape, "ImageInfo")
    # The angles are those by which the sample turns, and the first row is the lowest.
    listed = tuple(-angles[steps] + 0.0) if len(angles) > steps[-1] else None
    flat = _reference(file, shape)
    setup = replace(_beam(file), angles=listed, values=Values.COUNTS)
    moves = [file.numbers(f"Alignment/{axis}-Shifts") for axis in "YX"]
    shifts = None
    if all(len(each) > steps[-1] and np.isfinite(each).all() for each in moves):
        shifts = -np.stack([each[steps] for each in moves], axis=1).astype(float)
    mounting = Mounting(upside_down=True, shifts=shifts, doubts=frozenset({"direction"}))
    return Contents("", data, setup, flat, mounting=mounting)


def _beam(file: _File) -> Setup:
    """The pixel's size is that at the axis, in micrometres."""
    pixel_um = file.size("ImageInfo/PixelSize")
    source_mm, detector_mm = (file.size(f"ImageInfo/{end}toRADistance") for end in "SD")
    at_axis_mm, stated = pixel_um and pixel_um / 1000, file.whole("ImageInfo/XrayGeometry")
    if stated not in (None, _CONE):
        return Setup(geometry=Beam.PARALLEL, pitch=at_axis_mm)
    if not (source_mm and detector_mm):
        return Setup(geometry=Beam.CONE_FLAT)
    return Setup(
        geometry=Beam.CONE_FLAT,
        pitch=at_axis_mm and at_axis_mm * (source_mm + detector_mm) / source_mm,
        source_origin=source_mm,
        source_detector=source_mm + detector_mm,
    )


def _reference(file: _File, shape: tuple[int, int]) -> Stored | None:
    """The open beam, unless the pictures have been divided by it already."""
    if file.whole("ImageInfo/OriginalDataRefCorrected") and file.whole("ImageInfo/DataType") == 10:
        return None
    if several := file.numbered(_REFERENCE):
        return file.pictures(list(several.values()), shape, "MultiReferenceData")
    if "referencedata/image" in file.streams:
        return file.pictures(["ReferenceData/Image"], shape, "ReferenceData")
    return None
