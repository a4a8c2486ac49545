"""Each row of a detector's exposures as a part of a scan: a slice with a fan of its own.

What holds for the whole stack is decided on one slice that shows the object, and the rest on each
slice alone, so a slice comes out the same whichever others are read.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.bounds import bound
from lzoom_cli.modalities.ct.calibrate.axis import AxisFit, shown_axis
from lzoom_cli.modalities.ct.calibrate.checks import geometry_fault, unshown_axis, warn_of
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures
from lzoom_cli.modalities.ct.preprocess.noise import with_estimated_noise
from lzoom_cli.modalities.ct.preprocess.pipeline import Preprocessed, preprocess
from lzoom_cli.modalities.ct.preprocess.reference import reference_row
from lzoom_cli.modalities.ct.preprocess.report import Reporter
from lzoom_cli.modalities.ct.preprocess.response import normalised, row_fields
from lzoom_cli.modalities.ct.preprocess.starvation import find_starved, levelled
from lzoom_cli.modalities.ct.preprocess.values import cleaned, decided_scale
from lzoom_cli.modalities.ct.setup import geometry_of, measured_geometry, view_order
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Placement, Plane, Record, stacked
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array


def stacked_rows(setup: Setup, views: int, rows: int, bins: int) -> list[Placement]:
    """Detector rows are taken to be as far apart as bins, unless their pitch is known."""
    fan = geometry_of(setup, views, bins)
    step_mm = (setup.row_pitch or fan.pitch_mm) / fan.pitch_mm * fan.pitch_at_origin_mm
    return [stacked(row, step_mm) for row in range(rows)]


class Slices:
    def __init__(self, exposures: Exposures, setup: Setup, placements: list[Placement]) -> None:
        """The views lie as `setup` lists them."""
        views, slices, bins = exposures.views.shape
        self._exposures, self._setup, self._order = exposures, setup, view_order(setup, views)
        self._reporter, self._facts, self._placements = Reporter(), dict[int, Record](), placements
        self.geometry = measured_geometry(setup, views, bins)
        self.reference = reference_row(self._normalised, slices, slices // 2)
        raw = cleaned(exposures.views.row(self.reference))
        self.scale = decided_scale(setup.values, raw, raw, exposures.has_fields)

    def plane(self, index: int) -> Plane:
        return Plane(self._grid, self._placements[index])

    def part(self, index: int) -> Part:
        geometry = self.geometry
        rays, level, found = self._reference[0] if index == self.reference else self._rays(index)
        if not isinstance(self._setup.center, float):
            geometry = replace(geometry, center_bin=self._center_bin(index, level))
        reporter = replace(self._reporter, slice_index=index)
        even = found.without_rings(np.array([geometry.center_bin]), self._setup, reporter)
        data = rays.data - (even.pattern - found.pattern) * (rays.weights > 0)
        measurements = Measurements.of(Gaussian(data[:, None], rays.weights[:, None]))
        return Part(
            Ct(geometry), measurements, self.plane(index), Units.of_ct(self._setup.mu_water)
        )

    def corrections(self, indices: Iterable[int]) -> Record:
        """What was done to these slices, each of which has been prepared."""
        facts = [self._facts[index] for index in indices]
        return {
            "outliers": sum(each["outliers"] for each in facts),
            "drift": max(each["drift"] for each in facts),
            "dead_bins": sorted({bin_ for each in facts for bin_ in each["dead_bins"]}),
            "starved": sum(each["starved"] for each in facts),
            "bad_views": sorted({view for each in facts for view in each["bad_views"]}),
        }

    @cached_property
    def _grid(self) -> Grid:
        geometry, axis = self.geometry, self._reference[1]
        if axis and axis.is_clear and not isinstance(self._setup.center, float):
            geometry = replace(geometry, center_bin=axis.center_bin)
        return geometry.field_grid()

    @cached_property
    def _reference(self) -> tuple[tuple[Gaussian, Gaussian, Preprocessed], AxisFit | None]:
        rays, level, found = self._rays(self.reference)
        axis = shown_axis(self.geometry, level)
        warn_of(geometry_fault(self._setup, self.geometry, level, axis))
        return (rays, level, found), axis

    def _center_bin(self, index: int, level: Gaussian) -> float:
        """The slice's own, as the axis may lean; for an empty slice, the reference slice's."""
        own = reference = self._reference[1]
        if index != self.reference:
            own = shown_axis(self.geometry, level)
        for axis in (own, reference):
            if axis and axis.is_clear:
                return axis.center_bin
        self._reporter.warn("axis", unshown_axis("in the middle", self.geometry.center_bin))
        return self.geometry.center_bin

    def _normalised(self, index: int) -> Array:
        sinogram = self._exposures.views.row(index)[self._order]
        return normalised(sinogram, *row_fields(self._exposures, index))

    def _rays(self, index: int) -> tuple[Gaussian, Gaussian, Preprocessed]:
        """A slice's views x bins, the same `levelled` to find the axis by, and its faults."""
        setup, reporter = self._setup, replace(self._reporter, slice_index=index)
        row = self._exposures.row(index).reordered(self._order)
        found = preprocess(row, self.geometry, setup, reporter, scale=self.scale)
        counts, raw = found.response.counts, row.views.row(0)
        read = found.projections(1.0, photons=counts)
        read = replace(read, calibration=replace(read.calibration, ceiling=None))
        taken = read.take(Rays.all(row.views.shape))
        rays = Gaussian(*(each[:, 0].astype(np.float64) for each in (taken.data, taken.weights)))
        unlit = found.response.unlit(raw)
        unlit[list(found.tally.bad_views)] = False
        # In one row, a shadow shows as a trace through the views.
        starved = find_starved(unlit, rays)
        tally = replace(found.tally, starved=int(starved.sum()))
        tally.report(reporter, row.names)
        self._facts[index] = tally.facts
        if setup.noise_sigma:
            rays = Gaussian(rays.data, (rays.weights > 0) / setup.noise_sigma**2)
        else:
            rays = with_estimated_noise(rays, counts)
        if self.scale.ceiling is not None:
            clipped = (raw >= self.scale.ceiling) & (rays.weights > 0)
            rays = Gaussian(rays.data.copy(), rays.weights.copy())
            bound(rays.data, clipped, rays.weights)
        return rays, levelled(rays, starved), found
