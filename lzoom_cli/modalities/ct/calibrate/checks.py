"""Warnings of a geometry that is possible, but that the data contradict."""

from dataclasses import replace
from math import degrees, inf, pi, radians

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.calibrate.axis import AxisFit, find_axis, find_fan
from lzoom_cli.modalities.ct.calibrate.conjugate import overlap
from lzoom_cli.modalities.ct.gaps import without_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.filters import blur
from lzoom_cli.modalities.ct.preprocess.noise import typical_sigma
from lzoom_cli.model.errors import Finding, Remark
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array, rms

WRONG_GEOMETRY = "geometry"
_POOR_MISMATCH = 0.02
_PERFECT_MISMATCH = 4e-4
_NEIGHBOURS = 12
"""At each end. A sample that wobbles makes some two views alike by chance."""
_NARROWEST_FAN_RAD = radians(2)
_MOST_WOBBLE = 0.02
"""As a share of the detector's width."""


def geometry_fault(
    setup: Setup, geometry: Geometry, rays: Gaussian, axis: AxisFit | None
) -> str | None:
    """The likeliest fault, if there is one. `axis` is what `find_axis` made of the rays."""
    sinogram = without_gaps(geometry, rays)[1]
    fault = _transposed(sinogram)
    if axis and not fault:
        away = np.abs(np.arange(geometry.bins) - axis.center_bin)
        twice = sinogram[:, away <= max(1.0, overlap(geometry, axis.center_bin))]
        noise_share = typical_sigma(rays) ** 2 / max(float(twice.var()), 1e-300)
        fault = (
            _better_angles(setup, geometry, rays, axis)
            or _repeated_view(setup, geometry, sinogram, axis)
            or _other_fan(setup, geometry, rays, axis)
            or _poor_fit(axis, noise_share)
            or other_center(setup, axis, _most_wobble_bins(geometry))
        )
    return fault


def warn_of(fault: str | None) -> None:
    """A fault is its evidence, and after a semicolon its remedy. Motion can cause a vague one."""
    if fault:
        size, _, remedy = fault.rstrip(".").partition("; ")
        cause = "geometry or motion" if remedy.startswith("check") else WRONG_GEOMETRY
        text = f"the geometry fits the data poorly: {fault}"
        Remark(text, finding=Finding(cause, size, remedy)).say()


def unshown_axis(where: str, center_bin: float) -> str:
    return (
        "the data do not show where the axis is (that takes half a turn, and detail above the "
        f"noise), so it is put {where}, on bin {center_bin:g}; `lzoom import --center` sets it."
    )


def other_direction(setup: Setup) -> str:
    return f"turning the other way; try {'without' if setup.clockwise else 'with'} --clockwise"


def _transposed(sinogram: Array) -> str | None:
    """Every view holds the whole object, and it is the first and last bins that see air."""
    by_view, by_bin = sinogram.mean(axis=1), sinogram.mean(axis=0)
    ends_in_air = max(by_view[0], by_view[-1]) < 0.3 * by_view.mean()
    if min(sinogram.shape) >= 8 and ends_in_air and by_view.std() > 4 * by_bin.std():
        return "its rows look like bins and its columns like views; try --transpose."
    return None


def _better_angles(setup: Setup, geometry: Geometry, rays: Gaussian, axis: AxisFit) -> str | None:
    """Another direction or arc under which opposite rays agree much better."""
    rivals = []
    if geometry.is_fan:  # A parallel beam turned the other way only mirrors the image.
        rivals.append((-1.0, 2, other_direction(setup)))
    if setup.arc is not None:
        arc = abs(setup.arc)
        others = [other for other in (180, 360) if abs(other - arc) > 10]
        rivals += [(other / arc, 8, f"over {other} degrees; try --arc {other}") for other in others]
    for factor, times, advice in rivals:
        if axis.mismatch > times * _PERFECT_MISMATCH / 2:
            rival = find_axis(replace(geometry, angles_rad=geometry.angles_rad * factor), rays)
            if rival and rival.is_clear and rival.mismatch < axis.mismatch / times:
                gain = axis.mismatch / rival.mismatch
                return f"opposite rays agree {gain:.0f} times better {advice}."
    return None


def _other_fan(setup: Setup, geometry: Geometry, rays: Gaussian, axis: AxisFit) -> str | None:
    """Another fan angle, or none, under which opposite rays agree much better."""
    found = find_fan(geometry, rays, axis)
    # Over less than a turn, or with few views, chance favours some fan angles.
    needed = 1.6 if _is_full_turn(geometry) and geometry.views >= 48 else 5.0
    if found is None or found[1] < needed or axis.mismatch / found[1] > 0.2:
        return None
    ratio, gain = found
    given = geometry.pitch_mm / geometry.source_detector_mm if geometry.is_fan else 0.0
    if abs(ratio - given) < max(0.02 * given, _NARROWEST_FAN_RAD / 2 / geometry.bins):
        return None
    better = f"opposite rays agree {gain:.{0 if gain >= 10 else 1}f} times better"
    if geometry.is_fan and abs(ratio) < min(0.2 * given, _NARROWEST_FAN_RAD / geometry.bins):
        return f"{better} in a parallel beam; try --geometry parallel."
    distance = f"--source-detector {_rounded(geometry.pitch_mm / abs(ratio))}"
    turn = f", {'without' if setup.clockwise else 'with'} --clockwise" if ratio < 0 else ""
    if not geometry.is_fan:
        return (
            f"{better} in a fan beam; try --geometry fan-flat with {distance} (if --pitch at the "
            f"detector is {geometry.pitch_mm:g}) and its --source-origin{turn}."
        )
    pitch = _rounded(abs(ratio) * geometry.source_detector_mm)
    return f"{better} in another fan; try {distance}, or else --pitch {pitch}{turn}."


def _rounded(length_mm: float) -> str:
    return f"{float(f'{length_mm:.3g}'):g}"


def _poor_fit(axis: AxisFit, noise_share: float) -> str | None:
    if axis.mismatch < _POOR_MISMATCH + noise_share:
        return None
    return (
        f"opposite rays differ by {axis.mismatch**0.5:.0%} of their contrast; check the angles, "
        "the distances and --transpose, and look at `lzoom import --figure`."
    )


def _repeated_view(setup: Setup, geometry: Geometry, sinogram: Array, axis: AxisFit) -> str | None:
    """An arc whose end is excluded, although the last view shows the first again."""
    if setup.arc is None or setup.inclusive or len(sinogram) < 8:
        return None
    count = min(_NEIGHBOURS, len(sinogram) // 2)
    ends = blur(sinogram[:count], 2.0), blur(sinogram[-count:], 2.0)
    first, last = ends[0][0], ends[1][-1]
    arc_rad = abs(np.radians(setup.arc))
    if np.isclose(arc_rad, pi) and not geometry.is_fan:
        bins = np.arange(geometry.bins)
        again = np.interp(2 * axis.center_bin - bins, bins, last)
    elif np.isclose(arc_rad, 2 * pi):
        again = last
    else:
        return None
    if rms(again - first) >= 0.6 * min(rms(step) for end in ends for step in np.diff(end, axis=0)):
        return None
    return f"the last view repeats the first, so it lies at {degrees(arc_rad):g}; add --inclusive."


def _most_wobble_bins(geometry: Geometry) -> float:
    """Over less than a turn, focus would take a mistyped axis for motion and other angles."""
    return inf if _is_full_turn(geometry) else max(_MOST_WOBBLE * geometry.bins, 2)


def _is_full_turn(geometry: Geometry) -> bool:
    return bool(np.ptp(geometry.angles_rad) > 1.6 * pi)


def other_center(setup: Setup, axis: AxisFit, most_wobble_bins: float = inf) -> str | None:
    """Motion is not blamed for an axis that lies further off than `most_wobble_bins`."""
    given, found = setup.center, axis.center_bin
    if not (isinstance(given, float) and axis.is_clear) or abs(given - found) <= 1:
        return None
    if abs(given - found) >= most_wobble_bins:
        return f"the axis falls on bin {found:.1f}, not {given:g}; drop --center."
    return f"the axis seems to fall on bin {found:.2f}, not {given:g}; check --center."
