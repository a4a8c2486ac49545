"""The `.pca` of Waygate's (once GE's) phoenix scanners."""

import re
from dataclasses import replace
from pathlib import Path

from lzoom_cli.io.image_files import picture_files
from lzoom_cli.io.measured.contents import Contents, row_pitch_mm
from lzoom_cli.io.measured.headers import views as shared
from lzoom_cli.io.measured.headers.ini import Ini
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.modalities.ct.cone.trajectory import unserved
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.model.errors import warn
from lzoom_cli.settings.measured import CtImport, Setup

ENDINGS = (".pca",)
SIGNATURE = re.compile(rb"\[ *geometry *\].*\bf[od]d\s*=", re.DOTALL)
_UNSERVED = {
    "Multiscan/Active": ("stitched", 0),
    "VSensor/NumTiles": ("stitched", 1),
    "PlanarCT/Active": ("laminography", 0),
    "Trajectory/Active": ("free-trajectory", 0),
    "Geometry/Tilt": ("laminography", shared.LAMINOGRAPHY_DEG),
}
"""The kind of scan that each key marks, above this value.

Every header has these sections. `[DetectorShift]` is no other trajectory: it moves the detector by
a few pixels against rings, and the pictures are saved cropped to the part that they all share.
"""


def series(path: Path) -> str | None:
    return path.stem if picture_files(path.parent) else None


def read(path: Path, given: CtImport) -> Contents:
    ini = Ini(path)
    for key, (kind, most) in _UNSERVED.items():
        if abs(value := ini.number(key) or 0) > most:
            raise unserved(kind, f"{path.name} has [{key.replace('/', '] ')}={value:g}")
    if lean_deg := ini.number("Geometry/Tilt"):
        warn(f"{path} has Tilt={lean_deg:g}, which lzoom ignores; edges may be smeared.")
    count, sector_deg = ini.count("CT/NumberImages"), ini.number("CT/RotationSector")
    files = shared.named(path.parent, path.stem) or shared.renamed(path.parent)
    views = shared.read_views(path, files, count, 1)
    origin_mm, detector_mm = (ini.size(f"Geometry/{key}") for key in ("FOD", "FDD"))
    # The detector's own pixels are those before binning.
    x_mm, y_mm = (
        voxel_mm * detector_mm / origin_mm
        if (voxel_mm := ini.size(f"Geometry/VoxelSize{axis}")) and origin_mm and detector_mm
        else ini.size(f"Detector/Pixelsize{axis}")
        for axis in "XY"
    )
    setup = Setup(
        geometry=Beam.CONE_FLAT,
        angles=tuple(views.steps * sector_deg / count) if count and sector_deg else None,
        pitch=x_mm,
        row_pitch=row_pitch_mm(given.pitch or x_mm, x_mm, y_mm),
        source_origin=origin_mm,
        source_detector=detector_mm,
        values=Values.COUNTS,
    )
    keys = {"source_origin": "FOD", "source_detector": "FDD", "pitch": "VoxelSizeX"}
    angles = "RotationSector" if count else "NumberImages"
    shared.check_complete(path, setup, given, **keys, angles=angles)
    climb = f"{path.name} says so" if ini.number("Helixscan/Active") else ""
    mounting = Mounting(doubts=shared.DOUBTS, climb=climb)
    if not shared.is_resized(ini, views, ("Image/DimY", "Image/DimX"), given):
        setup, center = replace(setup, center_row=ini.size("Geometry/cy")), ini.size("Geometry/cx")
        mounting = replace(mounting, axis_bins=(center,) if center else ())
    flat = shared.level(ini.size("Image/FreeRay"))
    return Contents("", views.data, setup, flat, layout="Waygate phoenix", mounting=mounting)
