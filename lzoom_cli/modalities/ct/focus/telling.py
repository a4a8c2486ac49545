"""What was found of a scan, in the terms of its flags."""

from math import atan, degrees, radians, tan
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.cone.trajectory import LAMINOGRAPHY_DEG
from lzoom_cli.modalities.ct.focus.correction import Constant
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.levels import radius_mm
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.model.errors import Finding, Remark
from lzoom_cli.model.focus import GEOMETRY, SCAN, Focus, SamplePath
from lzoom_cli.model.image import Plane
from lzoom_cli.util.arrays import Array, rms

_LOST = "lost_views"
_NAMES = {
    Constant.CENTER: ("axis", "the axis falls on bin {new:g}, not {old:g}", "--center"),
    Constant.CENTER_ROW: (
        "central row",
        "it is {new:g}, not {old:g}, or else the axis leans by {lean:.2g} degrees",
        "--center-row",
    ),
    Constant.TILT: ("detector tilt", "it is {new:g} degrees, not {old:g}", "--detector-tilt"),
    Constant.SLANT: ("detector slant", "it is turned by {new:g} degrees about the axis", ""),
    Constant.LEAN: ("axis lean", "it leans by {new:g} degrees along the beam", ""),
    Constant.ARC: ("arc", "the views span {new:g} degrees, not {old:g}", "--arc"),
    Constant.FEED: ("feed", "it is {new:g} mm a turn, not {old:g}", "--feed"),
}
_CORRECTED = "it is corrected"


def report(found: Found, rig: Rig, plane: Plane) -> Focus:
    correction, angles_deg = found.correction, np.degrees(rig.geometry.fan.angles_rad)
    changed, moves = _changed(found, rig), correction.poses.any()
    applied = [GEOMETRY] * bool(changed) + [SCAN] * bool(moves)
    unshown = [name for name in Constant if name not in rig.constants or not found.is_tested]
    geometry = changed | {"assumed": _assumed(unshown, found, rig)}
    if found.suggested:
        geometry["suggested"] = {str(k): new for k, (_, new) in _suggested(found, rig).items()}
    path = SamplePath(
        angles_deg + np.sign(angles_deg[-1] - angles_deg[0]) * correction.further_deg,
        correction.poses[:, :3] @ plane.placement.axes,
        np.round(np.degrees(correction.poses[:, 3:]) @ plane.placement.axes, 6),
        np.zeros((len(angles_deg), 3)),
        radius_mm(plane.grid),
    )
    return Focus(tuple(applied), 0, 0, round(found.held_out_ratio, 4), geometry).along(path)


def remarks(found: Found, rig: Rig, focus: Focus) -> list[Remark]:
    """Notes of what is corrected, and warnings of what is not."""
    said, changed = [], _changed(found, rig)
    for name in (name for name in Constant if name in changed):
        flag = _NAMES[name][2] and f"; `lzoom import {_NAMES[name][2]} {changed[name]:g}` states it"
        said.append(_finding(name, _values(name, found, rig), rig, _CORRECTED + flag).noted())
    for view, count in changed.get(_LOST, []):
        size = f"{count} {'are' if count > 1 else 'is'} missing after the first {view}"
        remedy = f"{_CORRECTED}; `lzoom import --angles` states the true angles"
        said.append(Finding("lost views", size, remedy).noted())
    for name, values in _suggested(found, rig).items():
        remedy = f"the typed value is kept; try `lzoom import {_NAMES[name][2]} {values[1]:g}`"
        said.append(_finding(name, values, rig, remedy).warned())
    if SCAN in focus.applied:
        assert focus.path
        size = f"the sample moved by {focus.rms_mm:.2g} mm RMS, and up to {focus.max_mm:.2g}"
        if turn_deg := np.linalg.norm(focus.path.turns_deg, axis=1).max():
            size += f", turning by up to {turn_deg:.2g} degrees"
        said.append(Finding("motion", size, f"{_CORRECTED}; --save-motion writes its path").noted())
    return said


def box_remark(shifts_mm: Array, is_alone: bool) -> Remark:
    distances_mm = np.linalg.norm(shifts_mm, axis=1)
    size = f"it moved by {rms(distances_mm):.2g} mm RMS, and up to {distances_mm.max():.2g}"
    remedy = "the zoom follows it" + ", which may blur what stood still beside it" * is_alone
    return Finding("motion in the box", size, f"{remedy}; --focus scan does not").noted()


def laminography_deg(found: Found, rig: Rig) -> float | None:
    """How far the beam leans, if that keeps all its rays from the source's plane."""
    geometry, constants = rig.geometry, found.correction.constants
    lean_deg = constants.get(Constant.LEAN) or _lean_deg(constants.get(Constant.CENTER_ROW, 0), rig)
    height_mm = geometry.rows * geometry.facts["row_pitch_mm"]
    nearest_deg = abs(lean_deg) - degrees(atan(height_mm / 2 / geometry.fan.source_detector_mm))
    return abs(lean_deg) if nearest_deg > LAMINOGRAPHY_DEG else None


def _changed(found: Found, rig: Rig) -> dict[str, Any]:
    """The new values. What a moving sample does in place of a typed constant is its motion."""
    names = [k for k in found.correction.constants if k not in found.suggested or not _NAMES[k][2]]
    changed: dict[str, Any] = {str(name): _values(name, found, rig)[1] for name in names}
    if lost := _lost_views(found, rig):
        changed[_LOST] = lost
        old, new = _values(Constant.ARC, found, rig)
        if abs(new - old) < old / rig.geometry.views / 2:
            changed.pop(Constant.ARC, None)
    return changed


def _suggested(found: Found, rig: Rig) -> dict[Constant, tuple[float, float]]:
    changes = dict(found.suggested)
    if lean_deg := changes.pop(Constant.LEAN, None):
        changes[Constant.CENTER_ROW] = rig.geometry.fan.source_detector_mm * tan(radians(lean_deg))
    return {name: _values(name, found, rig, by) for name, by in changes.items()}


def _values(name: Constant, found: Found, rig: Rig, by: float | None = None) -> tuple[float, float]:
    """As given and as found, in the flag's units."""
    geometry, facts = rig.geometry, rig.geometry.facts
    by = found.correction.constants.get(name, 0.0) if by is None else by
    if name == Constant.ARC:
        views = geometry.views + sum(count for _, count in _lost_views(found, rig))
        span_deg = _span_deg(rig)
        true_deg = span_deg + found.correction.further_deg[-1]
        old, new = span_deg * geometry.views / (geometry.views - 1), true_deg * views / (views - 1)
        return round(old, 1), round(float(new), 1)
    old, unit = {
        Constant.CENTER: (facts["center_bin"], 1 / facts["pitch_mm"]),
        Constant.CENTER_ROW: (facts["center_row"], 1 / facts["row_pitch_mm"]),
        Constant.TILT: (facts["detector_tilt_deg"], 1.0),
        Constant.FEED: (geometry.feed_mm, geometry.feed_mm / 100),
    }.get(name, (0.0, 1.0))
    return round(old, 2) + 0.0, round(float(old + by * unit), 2) + 0.0


def _lost_views(found: Found, rig: Rig) -> list[list[int]]:
    """How many views came before each gap, and how many it lacks."""
    correction = found.correction
    step_deg = (_span_deg(rig) + correction.constants.get(Constant.ARC, 0)) / (
        rig.geometry.views - 1
    )
    return [
        [view, max(1, round(gap / step_deg))] for view, gap in sorted(correction.gaps_deg.items())
    ]


def _span_deg(rig: Rig) -> float:
    return degrees(np.ptp(rig.geometry.fan.angles_rad))


def _lean_deg(center_row_mm: float, rig: Rig) -> float:
    return degrees(atan(center_row_mm / rig.geometry.fan.source_detector_mm))


def _assumed(unshown: list[Constant], found: Found, rig: Rig) -> list[str]:
    """Of the constants that the scan has. No data tell a scale, or a lean from a central row."""
    lacks = {Constant.FEED} if not rig.geometry.is_helical else set()
    if rig.is_flat:
        lacks |= {Constant.CENTER_ROW, Constant.TILT, Constant.LEAN}
    is_lean = Constant.LEAN in found.correction.constants
    unshown = [*unshown, Constant.CENTER_ROW if is_lean else Constant.LEAN]
    return [str(name) for name in Constant if name in unshown and name not in lacks] + ["scale"]


def _finding(name: Constant, values: tuple[float, float], rig: Rig, remedy: str) -> Finding:
    (cause, size, _), (old, new) = _NAMES[name], values
    lean_deg = abs(_lean_deg((new - old) * rig.geometry.facts["row_pitch_mm"], rig))
    return Finding(cause, size.format(old=old, new=new, lean=lean_deg), remedy)
