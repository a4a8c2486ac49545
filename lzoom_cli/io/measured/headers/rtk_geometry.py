"""RTK's `RTKThreeDCircularGeometry`: where the source and the detector are in each view.

RTK's (X, Y, Z) is IEC 61217's, and turns about Y. Here it becomes the scanner's (X, Z, -Y), and so
LPS (X, -Z, Y): a patient who lies on the back, head first.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.text import read_text
from lzoom_cli.modalities.ct.cone.trajectory import LAMINOGRAPHY_DEG, unserved
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_KIND = "RTK's geometry"
_KEYS = (
    *("SourceToIsocenterDistance", "SourceToDetectorDistance", "SourceOffsetX", "SourceOffsetY"),
    *("ProjectionOffsetX", "ProjectionOffsetY", "GantryAngle", "OutOfPlaneAngle", "InPlaneAngle"),
    "RadiusCylindricalDetector",
)
_TO_SCANNER = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


@dataclass(frozen=True, eq=False)
class Orbit:
    """Each view's numbers, before its rotation. The source is at Z > 0, and u along X."""

    source_mm: Array
    detector_mm: Array
    """Where u = v = 0 lies, were the detector flat."""
    rotations: Array
    """Views x 3 x 3, into RTK's fixed frame."""
    radius_mm: float

    def vectors(self, middle_mm: Array, steps_mm: Array) -> Array:
        """As `ConeGeometry` has them, from a frame's middle and its two steps, each as (u, v)."""
        middle = self.detector_mm + np.append(middle_mm, 0)
        along_u = np.broadcast_to([1.0, 0, 0], middle.shape)
        if self.radius_mm:
            angle = middle[:, 0] / self.radius_mm
            along_u = np.stack([np.cos(angle), 0 * angle, np.sin(angle)], axis=1)
            middle[:, 0] = self.radius_mm * np.sin(angle)
            middle[:, 2] += self.radius_mm * (1 - np.cos(angle))
        steps = [u * along_u + [0, v, 0] for u, v in steps_mm]
        unturned = np.stack([self.source_mm, middle, *steps], axis=1)
        return unturned @ (_TO_SCANNER @ self.rotations).swapaxes(1, 2) + 0.0


def read_orbit(path: Path) -> Orbit:
    table, matrices = _read(path)
    sid, sdd, source_x, source_y, x, y, gantry, lean, roll, radius = table.T
    if not sdd.all():
        raise InputError(
            f"{path} has no SourceToDetectorDistance, which to RTK means a parallel beam; lzoom "
            "reads only its cone beams, so save the stack as TIFF and import that."
        )
    if (steepest := np.abs((lean + 180) % 360 - 180).max()) > LAMINOGRAPHY_DEG:
        raise unserved("laminography", f"{path.name} has an OutOfPlaneAngle of {steepest:g}")
    if len(table) > 1 and np.ptp(gantry) == 0:
        raise unserved("tomosynthesis", f"the GantryAngle of {path.name} never changes")
    if radius[-1] and np.abs(radius[-1] / sdd - 1).max() > 0.02:
        raise InputError(
            f"{path} has a cylindrical detector of radius {radius[-1]:g} mm, {sdd[0]:g} mm from "
            "the source; lzoom serves only one curved about the source, so resample it flat."
        )
    rotations = _turn(gantry, 1) @ _turn(lean, 0) @ _turn(roll, 2)
    orbit = Orbit(np.c_[source_x, source_y, sid], np.c_[x, y, sid - sdd], rotations, radius[-1])
    _check_matrices(path, orbit, matrices)
    return orbit


def _read(path: Path) -> tuple[Array, dict[int, Array]]:
    """Views x `_KEYS`, and the matrices. As in RTK, a value holds until another is given."""
    text = re.sub(r"<\?xml[^>]*>", "", read_text(path)).replace("\N{NO-BREAK SPACE}", " ")
    with reading(path, _KIND):
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(text.strip("\ufeff\x1a\0 \t\n"))
        if (version := root.get("version", "3")) not in ("2", "3"):
            raise InputError(
                f"{path} is of version {printable(version)[:20]}, but lzoom reads 2 and 3; write "
                "it again with RTK."
            )
        table: list[list[float]] = []
        now, matrices, is_collimated = dict.fromkeys(_KEYS, 0.0), {}, False
        for element in root:
            for item in element if element.tag == "Projection" else [element]:
                if item.tag in now:
                    now[item.tag] = float(item.text or "")
                elif item.tag == "Matrix":
                    matrices[len(table)] = np.array((item.text or "").split(), float).reshape(3, 4)
                elif item.tag.startswith("Collimation"):
                    is_collimated |= abs(float(item.text or "")) < 1e9
            if element.tag == "Projection":
                table.append(list(now.values()))
        if not (table and (np.abs(table) < 1e9).all()):
            raise ValueError("it has no projection, or one with impossible numbers")
    if is_collimated:
        warn(f"{path} states a collimation, which lzoom ignores; crop the jaws' shadow off.")
    return np.array(table), matrices


def _turn(degrees: Array, axis: int) -> Array:
    """Right-handed rotations about one axis."""
    matrices, (a, b) = np.zeros((len(degrees), 3, 3)), ((axis + 1) % 3, (axis + 2) % 3)
    matrices[:, axis, axis] = 1
    matrices[:, a, a] = matrices[:, b, b] = np.cos(np.radians(degrees))
    matrices[:, b, a] = np.sin(np.radians(degrees))
    matrices[:, a, b] = -matrices[:, b, a]
    return matrices


def _check_matrices(path: Path, orbit: Orbit, matrices: dict[int, Array]) -> None:
    """Each must send points on the way to the detector where the parameters do. RTK checks too."""
    targets = np.array([[0.0, 0, 0], [100, 0, 0], [0, 100, 0]])
    for view, matrix in matrices.items():
        halfway = (orbit.source_mm[view] + orbit.detector_mm[view] + targets) / 2
        hits = np.c_[halfway @ orbit.rotations[view].T, np.ones(3)] @ matrix.T
        if not (
            np.abs(hits[:, :2] - targets[:, :2] * hits[:, 2:]) <= 0.05 * abs(hits[:, 2:])
        ).all():
            raise InputError(
                f"the Matrix of projection {view} in {path} contradicts its distances, offsets and "
                "angles; write the file again with RTK."
            )
