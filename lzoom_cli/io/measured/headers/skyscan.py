"""Bruker SkyScan's `.log`. NRecon copies it into a `_rec.log`, which may lie beside it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.contents import Contents
from lzoom_cli.io.measured.headers import views as shared
from lzoom_cli.io.measured.headers.ini import Ini
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.modalities.ct.cone.trajectory import unserved
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.settings.measured import CtImport, Setup

ENDINGS = (".log",)
SIGNATURE = re.compile(rb"\[ *acquisition *\].*(object.to.source|rotation.step)", re.DOTALL)
_PART = re.compile(r".*~\d+")
_OFFSETS = "Number Of Horizontal Offset Positions"
_PARALLEL_MM = 10_000
_LEAST_PITCH = 0.05
"""A feed below this part of the detector's height is that of one step, and not of a turn."""
_SIZE = "Acquisition/Number Of Rows", "Acquisition/Number Of Columns"


def series(path: Path) -> str | None:
    """A connected scan's own log describes no one series: each of its parts has a log too."""
    files = _files(ini := Ini(path))
    return files[min(files)].name if files and len(_part_logs(ini)) < 2 else None


def read(path: Path, given: CtImport) -> Contents:
    ini = Ini(path)
    if len(logs := _part_logs(ini)) > 1:
        raise InputError(
            f"it is a connected scan of {len(logs)} parts, each a scan of its own "
            f"({printable(', '.join(log.name for log in logs))}); name the one that holds the ROI."
        )
    if (tiles := ini.count(f"Acquisition/{_OFFSETS}") or 1) > 1:
        raise unserved("stitched", f"{path.name} has {_OFFSETS}={tiles}")
    if (parts := ini.count("Acquisition/Number of connected scans") or 1) > 1:
        note(f"{printable(path.name)} is one of the {parts} parts of a connected scan.")
    trajectory = printable(ini.text("Acquisition/Scanning Trajectory"))[:40]
    is_spiral = bool(re.search("spiral|helic", trajectory, re.IGNORECASE))
    if not (is_spiral or re.match("$|round|circ", trajectory, re.IGNORECASE)):
        raise unserved(trajectory.lower(), f"{path.name} has Scanning Trajectory={trajectory}")
    step_deg = ini.number("Acquisition/Rotation Step (deg)")
    feed_um = ini.number("Acquisition/Table Feed (micron)")
    count = ini.count("Acquisition/Number Of Files")
    closes = False
    if count and step_deg and not feed_um and np.isclose((count - 1) * abs(step_deg), 360):
        count, closes = count - 1, True
    # Some models count one of the previews among their files.
    views = shared.read_views(path, _files(ini), count, 0, spare=1, may_close=closes)
    way = -1 if ini.text("Acquisition/Rotation Direction").upper().startswith("CW") else 1
    pixel_um = ini.size(*(f"Acquisition/{x}Image Pixel Size (um)" for x in ("Scaled ", "")))
    setup = _beam(ini, pixel_um and pixel_um / 1000, given)
    angles = tuple(way * step_deg * views.steps) if step_deg else None
    setup = replace(setup, angles=angles, values=Values.COUNTS)
    keys = {} if setup.geometry == Beam.PARALLEL else {"source_origin": "Object to Source (mm)"}
    shared.check_complete(
        path, setup, given, **keys, pitch="Image Pixel Size (um)", angles="Rotation Step (deg)"
    )
    rows, line = views.data.shape[1], ini.size("Acquisition/Optical Axis (line)")
    if not shared.is_resized(ini, views, _SIZE, given) and line:
        setup = replace(setup, center_row=rows - 1 - line)  # NRecon counts lines upwards.
    if feed_um and given.feed is None:
        is_step = abs(feed_um) < _LEAST_PITCH * rows * (pixel_um or 0) and step_deg
        setup = replace(setup, feed=feed_um / 1000 * (360 / abs(step_deg or 1) if is_step else 1))
        note(
            f"{path.name}'s Table Feed is taken for that of a {'step' if is_step else 'turn'}, so "
            f"the feed is {setup.feed:g} mm; `lzoom import --feed` sets it."
        )
    climb = f"{path.name} says so" if is_spiral or feed_um else ""
    white = ini.size("Acquisition/Reference Intensity")
    fits = white and white < 2 ** min(ini.count("Acquisition/Depth (bits)") or 16, 32)
    mounting = Mounting(doubts=shared.DOUBTS, climb=climb)
    flat = shared.level(white if fits else None)
    return Contents("", views.data, setup, flat, layout="Bruker SkyScan", mounting=mounting)


def _files(ini: Ini) -> dict[int, Path]:
    """A `_rec.log` is named like NRecon's slices, which are no views."""
    stem = "" if re.search(r"_rec", ini.path.stem, re.IGNORECASE) else ini.path.stem
    part = _PART.match(ini.path.stem)
    prefixes = part[0] if part else "", ini.text("Acquisition/Filename Prefix"), stem
    return shared.named(ini.path.parent, *prefixes)


def _part_logs(ini: Ini) -> list[Path]:
    """Beside the log of a whole connected scan, `name.log`, lie its parts' `name~NN.log`."""
    if _PART.match(ini.path.stem) or (ini.count("Acquisition/Number of connected scans") or 1) < 2:
        return []
    name = re.sub(r"_rec.*", "", ini.path.stem, flags=re.IGNORECASE).rstrip("~")
    pattern = re.compile(rf"{re.escape(name)}~\d+\.log", re.IGNORECASE)
    with reading(ini.path.parent, "a folder"):
        return sorted(log for log in ini.path.parent.iterdir() if pattern.fullmatch(log.name))


def _beam(ini: Ini, at_axis_mm: float | None, given: Setup) -> Setup:
    """Without the camera's distance, the detector is put on the axis, which changes no ray."""
    origin_mm = ini.size("Acquisition/Object to Source (mm)") or given.source_origin
    if not origin_mm:
        return Setup(geometry=Beam.CONE_FLAT)
    if origin_mm > _PARALLEL_MM or given.geometry == Beam.PARALLEL:
        return Setup(geometry=Beam.PARALLEL, pitch=at_axis_mm)
    detector_mm = (
        ini.size("Acquisition/Camera to Source (mm)") or given.source_detector or origin_mm
    )
    return Setup(
        geometry=Beam.CONE_FLAT,
        pitch=at_axis_mm and at_axis_mm * detector_mm / origin_mm,
        source_origin=origin_mm,
        source_detector=detector_mm,
    )
