"""Nikon's `.xtekct`, in the frame and with the signs of the Core Imaging Library's reader."""

import re
from dataclasses import replace
from math import atan2, degrees, radians, tan
from pathlib import Path, PureWindowsPath

import numpy as np

from lzoom_cli.io.image_files import picture_files, printable, reading
from lzoom_cli.io.measured.contents import Contents, row_pitch_mm
from lzoom_cli.io.measured.headers import views as shared
from lzoom_cli.io.measured.headers.ini import Ini
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.text import read_text
from lzoom_cli.modalities.ct.cone.trajectory import unserved
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import note, warn
from lzoom_cli.settings.measured import CtImport, Setup
from lzoom_cli.util.arrays import Array

ENDINGS = (".xtekct", ".xtekhelixct")
SIGNATURE = re.compile(rb"\[ *xtek(helix)?ct *\]")
_LISTED = re.compile(r"^\s*(\d+)[:;\s]+([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)(?![\w.,])", re.MULTILINE)


def series(path: Path) -> str | None:
    ini = Ini(path)
    own = _section(ini)
    return _name(ini, own) if picture_files(_folder(ini, own)) else None


def read(path: Path, given: CtImport) -> Contents:
    ini = Ini(path)
    own = _section(ini)
    lean_deg = ini.number(f"{own}/ObjectTilt") or 0.0
    if abs(lean_deg) > shared.LAMINOGRAPHY_DEG:
        raise unserved("laminography", f"{path.name} has ObjectTilt={lean_deg:g}")
    folder, mark = _folder(ini, own), ini.text(f"{own}/InputSeparator")
    prefixes = [name + mark for name in (_name(ini, own), ini.text(f"{own}/Name")) if name]
    digits = ini.count(f"{own}/InputDigits")
    files = shared.named(folder, *prefixes, path.stem, digits=digits) or shared.renamed(folder)
    views = shared.read_views(
        path, files, ini.count(f"{own}/Projections"), ini.count(f"{own}/InputFirst") or 1
    )
    x_mm, y_mm = (ini.size(f"{own}/DetectorPixelSize{axis}") for axis in "XY")
    setup = Setup(
        geometry=Beam.CONE_FLAT,
        angles=_angles(ini, own, views.steps),
        pitch=x_mm,
        row_pitch=row_pitch_mm(given.pitch or x_mm, x_mm, y_mm),
        source_origin=ini.size(f"{own}/SrcToObject"),
        source_detector=ini.size(f"{own}/SrcToDetector"),
        values=Values.COUNTS,
    )
    keys = {"source_origin": "SrcToObject", "source_detector": "SrcToDetector"}
    shared.check_complete(
        path, setup, given, **keys, pitch="DetectorPixelSizeX", angles="AngularStep"
    )
    climb = f"{path.name} says so" * (own == "XTekHelixCT")
    mounting = Mounting(mirrored=True, doubts=shared.DOUBTS, climb=climb)
    size = f"{own}/DetectorPixelsY", f"{own}/DetectorPixelsX"
    if not (shared.is_resized(ini, views, size, given) or given.vectors):
        known = setup.over(given.only(Setup))
        center_row, center, tilt_deg = _offsets(ini, own, known, views)
        setup = replace(setup, center_row=center_row)
        mounting = replace(mounting, axis_bins=(center,), tilt_deg=tilt_deg)
    flat = shared.level(ini.size(f"{own}/WhiteLevel"))
    return Contents("", views.data, setup, flat, layout="Nikon", mounting=mounting)


def _name(ini: Ini, own: str) -> str:
    """Of the pictures. `Name` is that of the volume, which a second reconstruction changes."""
    return ini.text(f"{own}/InputName") or ini.text(f"{own}/Name")


def _section(ini: Ini) -> str:
    return "XTekHelixCT" if "xtekhelixct" in ini.sections else "XTekCT"


def _folder(ini: Ini, own: str) -> Path:
    """`InputFolderName` is often a path on the scanner's computer, so its end is tried too."""
    parts, home = PureWindowsPath(ini.text(f"{own}/InputFolderName")).parts, ini.path.parent
    with reading(home, "a folder"):
        places = [home.joinpath(*parts[start:]) for start in range(len(parts))]
        return next((place for place in places if place.is_dir() and picture_files(place)), home)


def _offsets(ini: Ini, own: str, setup: Setup, views: shared.Views) -> tuple[float, float, float]:
    """The central row, the axis's bin in the pictures as they are stored, and the tilt."""
    assert setup.pitch and setup.source_origin and setup.source_detector
    x_mm, y_mm, top_mm, bottom_mm, lean_deg = (
        ini.number(f"{own}/{key}") or 0.0
        for key in (
            *("DetectorOffsetX", "DetectorOffsetY"),
            *("CentreOfRotationTop", "CentreOfRotationBottom", "ObjectTilt"),
        )
    )
    (_, rows, bins), row_mm = views.data.shape, setup.row_pitch or setup.pitch
    axis_mm = (top_mm + bottom_mm) / 2
    if (offset_mm := ini.number(f"{own}/ObjectOffsetX")) is not None:
        axis_mm = offset_mm * setup.source_detector / setup.source_origin
    if (roll_deg := ini.number(f"{own}/ObjectRoll")) is None:
        roll_deg = -degrees(atan2(top_mm - bottom_mm, rows * row_mm))
    # An axis that leans towards the source moves the plane of the orbit on the detector.
    lean = tan(radians(lean_deg))
    if (error := abs(lean) * rows * row_mm / setup.source_detector * max(rows, bins) / 4) > 0.5:
        warn(
            f"{ini.path} has ObjectTilt={lean_deg:g}, which lzoom takes only as a shift of the "
            f"central row; the pictures' corners are then up to {error:.1f} pixels off."
        )
    center_row = views.middle(1) + (y_mm + lean * setup.source_detector) / row_mm
    return center_row, views.middle(2) + (axis_mm - x_mm) / setup.pitch, roll_deg


def _angles(ini: Ini, own: str, steps: Array) -> tuple[float, ...] | None:
    """Even steps, unless a list beside the header shows that the stage took others."""
    step_deg = ini.number(f"{own}/AngularStep") or 0.0
    turned = step_deg * steps if step_deg else None
    for path, listed in _lists(ini.path.parent):
        if len(listed) > steps[-1]:
            listed = np.unwrap(listed - listed[0], period=360)[steps]
            off_deg = min(np.abs(listed - way * step_deg * steps).max() for way in (1, -1))
            if off_deg > abs(step_deg) / 2:
                note(f"the angles are those of {printable(path.name)}, and not even steps.")
                turned = listed
            break
    start_deg = (ini.number(f"{own}/InitialAngle") or 0.0) - 180
    return None if turned is None else tuple(start_deg + turned)


def _lists(folder: Path) -> list[tuple[Path, Array]]:
    """The angles of the one `_ctdata.txt` and the one `.ang`, which counts the other way."""
    found = []
    for ending, way in (("_ctdata.txt", 1), (".ang", -1)):
        with reading(folder, "a folder"):
            paths = [path for path in folder.glob("[!.]*") if path.name.lower().endswith(ending)]
        if len(paths) == 1:
            rows = _LISTED.findall(read_text(paths[0]))
            # The lines above the first view's hold other numbers.
            start = next((at for at, row in enumerate(rows) if int(row[0]) <= 1), len(rows))
            numbers, angles = (
                np.array(
                    [(number, angle.replace(",", ".")) for number, angle in rows[start:]], float
                )
                .reshape(-1, 2)
                .T
            )
            if (np.diff(numbers) == 1).all():
                found.append((paths[0], way * angles))
    return found
