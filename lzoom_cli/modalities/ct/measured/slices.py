"""Turns each slice of a recording into a part of a scan.

What holds for the whole recording is decided on one slice that shows the object, and the rest on
each slice alone, so a slice comes out the same whichever others are read.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.calibrate.axis import AxisFit, find_axis
from lzoom_cli.modalities.ct.calibrate.checks import check_fit
from lzoom_cli.modalities.ct.preprocess.defects import without_stripes
from lzoom_cli.modalities.ct.preprocess.fields import frame_outliers, mean_frame, mended_flat
from lzoom_cli.modalities.ct.preprocess.mending import Mended, mend
from lzoom_cli.modalities.ct.preprocess.noise import with_estimated_noise
from lzoom_cli.modalities.ct.preprocess.reference import content_of, reference_slice
from lzoom_cli.modalities.ct.preprocess.starvation import levelled
from lzoom_cli.modalities.ct.preprocess.values import (
    cleaned,
    decided_values,
    open_beam,
    open_beam_message,
    to_line_integrals,
)
from lzoom_cli.modalities.ct.setup import measured_geometry, view_order
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane, Record, stacked
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Recording:
    """A detector's numbers. Each function takes a slice's index."""

    shape: tuple[int, int, int]
    """Views, slices and bins."""
    sinogram: Callable[[int], Array]
    flat: Callable[[int], Array | float] | None = None
    """A number, one for each bin, or frames x bins; as is `dark`."""
    dark: Callable[[int], Array | float] | None = None


class Preparation:
    def __init__(self, recording: Recording, setup: Setup) -> None:
        views, slices, bins = recording.shape
        order = view_order(setup, views)
        self.recording = replace(recording, sinogram=lambda i: recording.sinogram(i)[order])
        self.setup = setup
        self.geometry = measured_geometry(setup, views, bins)
        self._warned: set[str] = set()
        self._tallies: dict[int, tuple[int, int, float, list[int]]] = {}
        self.reference = reference_slice(self._normalised, slices)
        self.values = self._values()

    def plane(self, index: int) -> Plane:
        """Detector rows are taken to be as far apart as bins, unless their pitch is known."""
        aspect = (self.setup.row_pitch or self.geometry.pitch_mm) / self.geometry.pitch_mm
        placement = stacked(index, aspect * self.geometry.pitch_at_origin_mm)
        return Plane(self._grid, placement)

    def part(self, index: int) -> Part:
        geometry = self.geometry
        mended = self._reference[0] if index == self.reference else self._rays(index)
        if not isinstance(self.setup.center, float):
            geometry = replace(geometry, center_bin=self._center_bin(index, mended))
        rays = mended.rays
        units = Units.of_ct(self.setup.mu_water)
        likelihood = Gaussian(rays.data[:, None], rays.weights[:, None])
        return Part(Ct(geometry), Measurements.of(likelihood), self.plane(index), units)

    def corrections(self, indices: Iterable[int]) -> Record:
        """What was done to these slices, each of which has been prepared."""
        outliers, starved, drift, dead = zip(*(self._tallies[i] for i in indices), strict=True)
        return {
            "outliers": sum(outliers),
            "drift": float(f"{max(drift):.4g}"),
            "dead_bins": sorted(set().union(*dead)),
            "starved": sum(starved),
        }

    @cached_property
    def _grid(self) -> Grid:
        geometry, axis = self.geometry, self._reference[1]
        if axis and axis.is_clear and not isinstance(self.setup.center, float):
            geometry = replace(geometry, center_bin=axis.center_bin)
        return geometry.field_grid()

    @cached_property
    def _reference(self) -> tuple[Mended, AxisFit | None]:
        mended = self._rays(self.reference)
        rays = levelled(mended.rays, mended.starved)
        axis = self._axis(rays)
        check_fit(self.setup, self.geometry, rays, axis)
        return mended, axis

    def _axis(self, rays: Gaussian) -> AxisFit | None:
        is_empty = content_of(np.where(rays.weights > 0, rays.data, np.nan)).is_empty
        return None if is_empty else find_axis(self.geometry, rays)

    def _center_bin(self, index: int, mended: Mended) -> float:
        """The slice's own, as the axis may lean; for an empty slice, the reference slice's."""
        own = reference = self._reference[1]
        if index != self.reference:
            own = self._axis(levelled(mended.rays, mended.starved))
        for axis in (own, reference):
            if axis and axis.is_clear:
                return axis.center_bin
        self._warn_once(
            "axis",
            "the data do not show where the axis is (that takes half a turn, and detail above the "
            f"noise), so it is put in the middle, on bin {self.geometry.center_bin:g}; "
            "`lzoom import --center` sets it.",
        )
        return self.geometry.center_bin

    def _values(self) -> Values:
        recording = self.recording
        has_fields = recording.flat or recording.dark
        raw = None if has_fields else cleaned(recording.sinogram(self.reference))
        return decided_values(self.setup.values, raw)

    def _normalised(self, index: int) -> Array:
        """A slice's numbers over its flat field, if it has one: enough to tell it from air."""
        recording = self.recording
        dark = mean_frame(_frames(recording.dark, index))
        flat = mean_frame(_frames(recording.flat, index)) - dark if recording.flat else 1.0
        with np.errstate(all="ignore"):
            return cleaned((cleaned(recording.sinogram(index)) - dark) / flat)

    def _rays(self, index: int) -> Mended:
        setup, is_counts = self.setup, self.values == Values.COUNTS
        rays, unlit = self._line_integrals(index)
        if rays.weights.any():
            mended = mend(rays, unlit, self.geometry.angles_rad, is_counts, setup)
            rays = mended.rays
        if not rays.weights.any():
            raise InputError(
                f"slice {index} has no usable ray; check --values, --flat and --dark, or leave it "
                "out with --slices."
            )
        for topic, message in mended.messages(index).items():
            self._warn_once(topic, message)
        starved, drift = int(mended.starved.sum()), float(np.abs(mended.offsets).max())
        self._tallies[index] = mended.outliers, starved, drift, mended.dead_bins
        if setup.stripes:
            rays = without_stripes(rays)
        if setup.noise_sigma:
            rays = Gaussian(rays.data, (rays.weights > 0) / setup.noise_sigma**2)
        else:
            rays = with_estimated_noise(rays, is_counts)
        return replace(mended, rays=rays)

    def _line_integrals(self, index: int) -> tuple[Gaussian, Array]:
        """A slice's rays, and which of them counted no photon."""
        recording = self.recording
        raw = recording.sinogram(index)
        if self.values != Values.COUNTS:
            return to_line_integrals(cleaned(raw), None), raw == np.inf
        raw = cleaned(raw)
        signal = float(np.nanmedian(raw)) if np.isfinite(raw).any() else 0.0
        dark = self._field(_frames(recording.dark, index), signal, index, "dark")
        counts = raw - dark
        if not recording.flat:
            flat = np.array([self._open_beam(counts) if np.isfinite(counts).any() else 1.0])
        else:
            flat = self._field(_frames(recording.flat, index), signal, index, "flat") - dark
            if flat.size > 1 and not self.setup.keep_outliers:
                before, flat = flat, mended_flat(flat, counts)
                self._report_field(np.abs(flat - before) > 0, index, "flat")
        return to_line_integrals(counts, flat), (counts <= 0) & (flat > 0)

    def _field(self, frames: Array, signal: float, index: int, kind: str) -> Array:
        if self.setup.keep_outliers:
            return mean_frame(frames)
        outliers = frame_outliers(frames, signal)
        self._report_field(outliers, index, kind)
        return mean_frame(np.where(outliers, np.nan, frames))

    def _report_field(self, outliers: Array, index: int, kind: str) -> None:
        if outliers.any():
            self._warn_once(
                kind + " outliers",
                f"{np.count_nonzero(outliers)} readings of the {kind} field of slice {index} are "
                "outliers (zingers) and are left out; `lzoom import --keep-outliers` keeps them.",
            )

    def _open_beam(self, counts: Array) -> float:
        level, is_seen = open_beam(counts)
        self._warn_once("flat", open_beam_message(level, is_seen))
        return level

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)


def _frames(read: Callable[[int], Array | float] | None, index: int) -> Array:
    """A flat or dark field as frames x bins, or 1 x 1; 0 if there is none."""
    return np.atleast_2d(cleaned(np.asarray(read(index) if read else 0.0)))
