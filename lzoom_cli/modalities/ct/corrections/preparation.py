"""Turns each slice of a recording into a part of a scan.

What holds for the whole recording is decided on its middle slice, and the rest on each slice
alone, so a slice comes out the same whichever others are read.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.corrections.axis import Axis, find_axis
from lzoom_cli.modalities.ct.corrections.checks import check_fit
from lzoom_cli.modalities.ct.corrections.defects import dead_bins, without_stripes
from lzoom_cli.modalities.ct.corrections.noise import with_estimated_noise
from lzoom_cli.modalities.ct.corrections.values import (
    cleaned,
    open_beam,
    plain_values,
    to_line_integrals,
)
from lzoom_cli.modalities.ct.setup import measured_geometry
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Plane, stacked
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
    dark: Callable[[int], Array | float] | None = None


class Preparation:
    def __init__(self, recording: Recording, setup: Setup) -> None:
        views, slices, bins = recording.shape
        self.recording, self.setup = recording, setup
        self.geometry = measured_geometry(setup, views, bins)
        self.middle = slices // 2
        self._warned: set[str] = set()
        self.values = self._values()

    def plane(self, index: int) -> Plane:
        """Detector rows are taken to be as far apart as bins, unless their pitch is known."""
        aspect = (self.setup.row_pitch or self.geometry.pitch_mm) / self.geometry.pitch_mm
        placement = stacked(index, aspect * self.geometry.pitch_at_origin_mm)
        return Plane(self.geometry.detector_grid(), placement)

    def part(self, index: int) -> Part:
        geometry = self.geometry
        rays = self._reference[0] if index == self.middle else self._rays(index)
        if not isinstance(self.setup.center, float):
            geometry = replace(geometry, center_bin=self._center_bin(index, rays))
        units = Units.of_ct(self.setup.mu_water)
        likelihood = Gaussian(rays.data[:, None], rays.weights[:, None])
        return Part(Ct(geometry), Measurements.of(likelihood), self.plane(index), units)

    @cached_property
    def _reference(self) -> tuple[Gaussian, Axis | None]:
        rays = self._rays(self.middle)
        axis = find_axis(self.geometry, rays)
        check_fit(self.setup, self.geometry, rays, axis)
        return rays, axis

    def _center_bin(self, index: int, rays: Gaussian) -> float:
        """The slice's own, as the axis may lean; for an empty slice, the middle slice's."""
        reference = self._reference[1]
        own = reference if index == self.middle else find_axis(self.geometry, rays)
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
        given = self.setup.values
        if self.recording.flat or self.recording.dark:
            if given == Values.LINE_INTEGRALS:
                raise InputError("line integrals take no --flat or --dark; leave out one or other.")
            return Values.COUNTS
        raw = cleaned(self.recording.sinogram(self.middle))
        plain = plain_values(raw)
        if given and plain and given != plain:
            warn(f"the values look like {plain}, but are read as {given}; check --values.")
        if values := given or plain:
            return values
        raise InputError(
            "its values could be counts or line integrals; say which with `lzoom import --values`."
        )

    def _rays(self, index: int) -> Gaussian:
        recording, is_counts = self.recording, self.values == Values.COUNTS
        raw = cleaned(recording.sinogram(index))
        dark = recording.dark(index) if recording.dark else 0.0
        flat = recording.flat(index) if recording.flat else None
        if is_counts and flat is None and np.isfinite(raw - dark).any():
            flat = self._open_beam(raw - dark) + dark
        rays = self._without_defects(to_line_integrals(raw, flat, dark), index)
        if self.setup.stripes:
            rays = without_stripes(rays)
        if self.setup.noise_sigma:
            return Gaussian(rays.data, (rays.weights > 0) / self.setup.noise_sigma**2)
        return with_estimated_noise(rays, is_counts)

    def _open_beam(self, counts: Array) -> float:
        level, is_seen = open_beam(counts)
        source = "at the detector's end" if is_seen else "brightest, as neither end shows air"
        self._warn_once(
            "flat",
            f"the values are counts without a flat field, so the open beam is taken from those "
            f"{source} ({level:.6g}); `lzoom import --flat` sets it.",
        )
        return level

    def _without_defects(self, rays: Gaussian, index: int) -> Gaussian:
        dead = dead_bins(rays) if rays.weights.any() else np.array(True)
        usable = (rays.weights > 0) & ~dead
        if not usable.any():
            raise InputError(
                f"slice {index} has no usable ray; check --values, --flat and --dark, or leave it "
                "out with --slices."
            )
        if not usable.all():
            bins = np.flatnonzero(dead)
            listed = ", ".join(map(str, bins[:8])) + (", ..." if len(bins) > 8 else "")
            self._warn_once(
                "rays",
                f"{np.count_nonzero(~usable)} of {usable.size} rays in slice {index} get no "
                f"weight: {np.count_nonzero(rays.weights == 0)} are NaN, or counts of 0 or less"
                + (f"; dead bins ({len(bins)}): {listed}." if len(bins) else "."),
            )
        return Gaussian(rays.data * usable, rays.weights * usable)

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)
