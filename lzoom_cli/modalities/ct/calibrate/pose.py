"""The axis and the detector's tilt of a circular cone-beam scan, and the checks of its geometry."""

from dataclasses import dataclass, replace
from math import degrees, inf, radians

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.calibrate.axis import AxisFit, shown_axis
from lzoom_cli.modalities.ct.calibrate.checks import geometry_fault, other_direction, warn_of
from lzoom_cli.modalities.ct.calibrate.small_views import SmallViews
from lzoom_cli.modalities.ct.calibrate.tilt import RebinnedConjugates, Step
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.noise import with_estimated_noise
from lzoom_cli.model.choices import Axis, Beam
from lzoom_cli.model.errors import note
from lzoom_cli.settings.measured import Setup

_GOOD_TILT_RAD = radians(0.05)
_STEEPEST_RAD = radians(15)
_NO_SHIFT_BINS = 0.03
"""A tilt that moves no pixel by more is dropped, as an upright detector is quicker to project."""
_MOST_STEPS = 5
_UNRELATED = 0.85


@dataclass(frozen=True)
class Pose:
    center_bin: float
    tilt_rad: float


class PoseSearch:
    def __init__(self, setup: Setup, views: SmallViews, reference: int) -> None:
        fan, thumbnails, binning = views.fan, views.thumbnails, views.binning
        self._setup, self._fan, self._thumbnails, self._binning = setup, fan, thumbnails, binning
        self._views = views
        self._reference, self._rows = reference, binning.shape[0]
        self._center_row = (self._rows - 1) / 2 if setup.center_row is None else setup.center_row
        self._conjugates = RebinnedConjugates(thumbnails, binning, fan.angles_rad)

    def found(self, stated_deg: float) -> tuple[float | None, float | None]:
        """The axis's bin and the tilt in degrees, each None unless the data show it.

        The search starts from `stated_deg`, unless the set-up gives the tilt.
        """
        setup, fan = self._setup, self._fan
        has_center, has_tilt = (isinstance(x, float) for x in (setup.center, setup.detector_tilt))
        seeks_tilt = not has_tilt and fan.beam != Beam.FAN_CURVED
        tilt_rad = radians(float(setup.detector_tilt or 0) if has_tilt else stated_deg)
        pose, error_rad, fit = Pose(fan.center_bin, tilt_rad), inf, None
        axis = self._rough_axis(pose)
        is_clear = bool(axis and axis.is_clear)
        if axis and (is_clear or not has_center):
            pose = replace(pose, center_bin=axis.center_bin)
        if axis:
            fit = self._refined(pose, seeks_tilt)
        if axis and seeks_tilt and not fit:
            fit = self._refined(pose, False)
        elif fit and seeks_tilt:
            (found, last), corner = fit, np.hypot(self._rows, fan.bins) / 2
            error_rad = last.error[1]
            doubt = (2 if error_rad < _GOOD_TILT_RAD / 2 else 3) * error_rad
            if abs(found.tilt_rad) < max(doubt, _NO_SHIFT_BINS / corner):
                fit = self._refined(replace(found, tilt_rad=0.0), False)
        if fit:
            pose, is_clear = fit[0], True
        self._check(pose, fit[1] if fit else None)
        if seeks_tilt and error_rad > _GOOD_TILT_RAD:
            shown = f"show the detector's tilt only to {degrees(error_rad):.2g} degrees"
            shown = shown if error_rad < inf else "do not show the detector's tilt"
            note(
                f"the data {shown}, so it is taken as {round(degrees(pose.tilt_rad), 2):g}; "
                "`lzoom import --detector-tilt` sets it."
            )
        tilt_deg = round(degrees(pose.tilt_rad), 4) if error_rad < inf else None
        return round(float(pose.center_bin), 3) if is_clear else None, tilt_deg

    def mismatch(self) -> float | None:
        """Of conjugates at all heights, about the best axis and tilt. None if there are too few."""
        if not (axis := self._rough_axis(pose := Pose(self._fan.center_bin, 0.0))):
            return None
        pose = replace(pose, center_bin=axis.center_bin)
        fit = self._refined(pose, self._fan.beam != Beam.FAN_CURVED)
        blur_bins = max(self._fan.bins / 64, self._conjugates.step_rad * self._fan.bins / 4)
        view = self._view(fit[0] if fit else pose)
        step = self._conjugates.step(view, blur_bins, np.array([True, False]), False)
        return step.mismatch if step else None

    def _view(self, pose: Pose) -> ConeGeometry:
        fan = replace(self._fan, angles_rad=np.zeros(1), center_bin=pose.center_bin)
        row_pitch, tilt_deg = self._setup.row_pitch, degrees(pose.tilt_rad)
        return ConeGeometry.of(fan, self._rows, row_pitch, self._center_row, tilt_deg)

    def _sinogram(self, pose: Pose, row: float, share: float) -> Gaussian:
        """Views x bins along the level line through `row`, over this `share` of the rows."""
        binning, fan = self._binning, self._fan
        aspect = fan.pitch_mm / (self._setup.row_pitch or fan.pitch_mm)
        rows = row + (binning.centers[1] - pose.center_bin) * np.tan(pose.tilt_rad) * aspect
        merged = self._views.along(rows, share)
        places = np.clip(binning.cell_of(np.arange(fan.bins), 1), 0, binning.cells[1] - 1)
        data = scipy.interpolate.make_interp_spline(np.arange(merged.shape[1]), merged, 1, axis=1)
        return Gaussian(data(places), np.ones((fan.views, fan.bins)))

    def _rough_axis(self, pose: Pose) -> AxisFit | None:
        if min(self._binning.cells[1], self._fan.views) < 4:
            return None
        rays = self._sinogram(pose, self._reference, 0.08)
        return shown_axis(self._fan, rays)

    def _refined(self, pose: Pose, with_tilt: bool) -> tuple[Pose, Step] | None:
        """From coarse detail to fine. The result is that of the scale with the least error."""
        free, bins = np.array([True, with_tilt]), self._fan.bins
        fits: list[tuple[float, Pose, Step]] = []
        finest = max(1.5 * self._binning.factors[1], self._conjugates.step_rad * bins / 4)
        scales = finest * 2.0 ** np.arange(max(1, int(np.log2(bins / 12 / finest))))[::-1]
        lever = np.array([1, self._rows / 2])
        for blur_bins in scales:
            for count in range(_MOST_STEPS):
                step = self._conjugates.step(self._view(pose), blur_bins, free, bool(count or fits))
                if step is None:
                    break
                if with_tilt and not step.shows_tilt and count:
                    break
                moved = float(np.abs(step.change) @ lever)
                shift, turn = step.change * min(1.0, 2 * blur_bins / max(moved, 1e-12))
                pose = Pose(pose.center_bin + shift, pose.tilt_rad + turn)
                if abs(pose.tilt_rad) > _STEEPEST_RAD and with_tilt:
                    return None
                if not 0 < pose.center_bin < bins - 1:
                    return None
                if (count or fits) and moved < 0.01 + 0.3 * step.error @ lever:
                    break
            if step and step.mismatch < _UNRELATED and (step.shows_tilt or not with_tilt):
                fits.append((float(step.error @ lever) + moved / 2, pose, step))
        return min(fits, key=lambda fit: fit[0])[1:] if fits else None

    def _check(self, pose: Pose, step: Step | None) -> None:
        setup, fault = self._setup, self._lying_down()
        if not fault and step:
            fault = self._turning_back(pose)
        if not fault and 0 <= self._center_row <= self._rows - 1 and self._binning.cells[1] >= 4:
            rays = with_estimated_noise(self._sinogram(pose, self._center_row, 0.03), False)
            axis = shown_axis(self._fan, rays)
            fault = geometry_fault(setup, self._fan, rays, axis)
        warn_of(fault)

    def _lying_down(self) -> str | None:
        """As the object turns, it stays in its rows and moves through the bins."""
        by_row, by_bin = (self._thumbnails.mean(axis=axis) for axis in (2, 1))
        if min(*by_row.shape, by_bin.shape[1]) < 8:
            return None
        rows, bins = (
            scipy.ndimage.gaussian_filter1d(x - x.mean(1, keepdims=True), x.shape[1] / 32).var(0)
            for x in (by_row, by_bin)
        )
        if rows.mean() <= 4 * bins.mean() + 1e-5 * self._thumbnails[0].var():
            return None
        other = Axis.VERTICAL if self._setup.axis == Axis.HORIZONTAL else Axis.HORIZONTAL
        return f"the object moves along the axis, and not across it; try --axis {other}."

    def _turning_back(self, pose: Pose) -> str | None:
        view, free = self._view(pose), np.array([True, False])
        blur_bins = max(self._fan.bins / 64, self._conjugates.step_rad * self._fan.bins / 4)
        given, other = (
            conjugates.step(view, blur_bins, free, False)
            for conjugates in (self._conjugates, self._conjugates.reversed())
        )
        if not (given and other and given.mismatch > 1.5 * other.mismatch + 1e-4):
            return None
        gain = given.mismatch / max(other.mismatch, 1e-6)
        return f"opposite rays agree {gain:.1f} times better {other_direction(self._setup)}."
