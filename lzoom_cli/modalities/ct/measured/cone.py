"""Turns a cone-beam detector's pictures into the one part of a scan.

A sample of the views decides what the numbers are, the open beam, the dead pixels and the noise.
One pass over all views then finds the outliers, and keeps enough for drift, stripes and the axis.
"""

from math import ceil

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.calibrate.header import Stated, aligned_setup
from lzoom_cli.modalities.ct.calibrate.small_views import small_views
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.preprocess.defects import (
    often_failing,
    stripe_offsets,
    stuck_or_erratic,
)
from lzoom_cli.modalities.ct.preprocess.drift import view_offsets
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack, Marked
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.mending import Tally
from lzoom_cli.modalities.ct.preprocess.noise import estimate_noise
from lzoom_cli.modalities.ct.preprocess.open_beam import fit_open_beam, gain_pattern
from lzoom_cli.modalities.ct.preprocess.reference import reference_slice
from lzoom_cli.modalities.ct.preprocess.response import (
    Response,
    mean_field,
    without_false_spikes,
)
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary, screen_of
from lzoom_cli.modalities.ct.preprocess.values import (
    cleaned,
    decided_values,
    open_beam,
    open_beam_message,
)
from lzoom_cli.modalities.ct.setup import cone_about, geometry_of, measured_geometry, view_order
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.image import Placement, Plane, Record
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress

_SAMPLE_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**25, 9, 32
_GLANCED_VIEWS = 90
_ARCS, _ARC_VALUES = 7, 2**26


class ConePreparation:
    """Reads the sample when it is made, and all views in `part`."""

    def __init__(self, exposures: Exposures, setup: Setup, given: ConeGeometry) -> None:
        """`given` is the geometry of `setup`, before anything is estimated."""
        self._exposures, self._setup, self._given = exposures, setup, given
        views, rows, bins = exposures.views.shape
        self._fan = given.fan if setup.vectors else measured_geometry(setup, views, bins)
        self._turns = 0.0
        if given.is_helical:
            self._turns = float(np.ptp(self._fan.angles_rad)) / (2 * np.pi)
        self._order = np.argsort(self._fan.angles_rad, kind="stable")
        count = int(np.clip(_SAMPLE_VALUES // (rows * bins), _FEWEST_SAMPLES, _MOST_SAMPLES))
        sample = exposures.views.take(self._order[spread_out(views, count)])
        self._dtype, self._air = sample.dtype, np.zeros((rows, bins), bool)
        self._response = self._calibrated(sample)
        data = self._response.line_integrals(sample[:, self._reference], np.array(self._reference))
        known = data[np.isfinite(data)]
        self._contrast = float(np.ptp(np.quantile(known, [0.01, 0.99]))) if len(known) else 0.0
        if not setup.keep_dead_bins:
            self._response.flat[stuck_or_erratic(sample, self._response)] = 0
        del sample
        ends = views // 6 if self._turns else 0  # A helix often begins and ends in air.
        self._noise = estimate_noise(
            exposures.views, self._order[ends : views - ends], self._response
        )

    def part(self, stated: Stated, glance: bool, say: Progress) -> tuple[Part, Record]:
        """The scan and what was found. A `glance` reads few views, and only describes it."""
        setup, response, views = self._setup, self._response, self._exposures.views
        most = _GLANCED_VIEWS * ceil(self._turns or 1) if glance else 2**62
        order = self._order[spread_out(len(self._order), most)]
        arcs = int(np.clip(_ARC_VALUES // response.flat.size, 1, _ARCS)) if setup.stripes else 1
        summary = ScanSummary(response, self._noise, order, self._reference, arcs, self._turns)
        screens = not (setup.keep_outliers or glance)
        feed_rows = abs(self._given.feed_mm) / self._given.row_pitch_at_origin_mm
        screen = screen_of(self._fan, response, self._noise, self._contrast, feed_rows)
        summary.run(views, self._fan.angles_rad, screen if screens else None, say)
        if not setup.keep_dead_bins:
            response.flat[often_failing(summary.failures / len(order))] = 0
        if not response.flat.any():
            raise InputError("it has no usable ray; check --values, --flat and --dark.")
        offsets, pattern = self._drift(summary), self._pattern(summary)
        facts = {} if glance else self._reported(summary, offsets)
        geometry, verdicts = self._given, dict[str, str]()
        if not setup.vectors:
            views_seen = small_views(summary, self._fan, offsets, pattern)
            aligned, verdicts = aligned_setup(
                setup, views_seen, stated, self._reference, bool(self._turns)
            )
            fan = geometry_of(aligned, *views.shape[::2]).reordered(
                view_order(setup, views.shape[0])
            )
            geometry = cone_about(fan, aligned, views.shape[1])
        grid = geometry.field_grid()
        if grid.pixel_mm > 1.001 * (pitch_mm := geometry.fan.pitch_at_origin_mm):
            note(
                f"the default grid has voxels of {grid.pixel_mm:.3g} mm, coarser than the pitch at "
                f"the axis ({pitch_mm:.3g} mm); `lzoom zoom` gives the finer detail."
            )
        dtype = self._dtype
        is_whole = dtype.kind in "iu" and dtype.itemsize <= 2 and response.counts
        stored = dtype.name if is_whole and response.dark.min() >= 0 else "float32"
        values = Marked(views.shape, summary.digest, stored, summary.outliers, views)
        projections = Projections(values, self._calibration(offsets, pattern))
        plane = Plane(grid, Placement(thickness_mm=grid.spacing_mm[0]))
        sigma = setup.noise_sigma or self._noise.sigma * self._noise.sharing**0.5
        return Part(Cone(geometry), projections, plane, Units.of_ct(setup.mu_water)), {
            "values": str(Values.COUNTS if response.counts else Values.LINE_INTEGRALS),
            "noise_sigma": float(f"{sigma:.4g}"),
            "reference_slice": self._reference,
            **facts,
            **({"header": verdicts} if verdicts else {}),
        }

    def _calibrated(self, sample: Array) -> Response:
        """Also chooses the reference row: the central one, unless that shows only air."""
        setup, exposures, shape = self._setup, self._exposures, sample.shape[1:]
        some = cleaned(sample[:, :: max(1, shape[0] // 16)])
        typical = float(np.nanmedian(some)) if np.isfinite(some).any() else 0.0
        signal = None if setup.keep_outliers else typical
        dark = mean_field(exposures.dark or 0.0, shape, signal, "dark")
        flat = np.ones(shape, np.float32)
        if exposures.flat is not None:
            flat = mean_field(exposures.flat, shape, signal, "flat") - dark
            if isinstance(exposures.flat, FrameStack) and not setup.keep_outliers:
                flat = without_false_spikes(flat, dark, sample)
        rows = np.roll(np.arange(shape[0]), shape[0] // 2 - self._central_row)

        def normalised(index: int) -> Array:
            with np.errstate(all="ignore"):
                return cleaned(
                    (cleaned(sample[:, rows[index]]) - dark[rows[index]]) / flat[rows[index]]
                )

        self._reference = row = int(rows[reference_slice(normalised, shape[0])])
        has_fields = exposures.flat is not None or exposures.dark is not None
        values = decided_values(setup.values, None if has_fields else cleaned(sample[:, row]))
        if values == Values.COUNTS and exposures.flat is None:
            flat = self._open_beam(sample, dark)
        usable = (flat > 0) & np.isfinite(flat + dark)
        return Response(values == Values.COUNTS, *(np.where(usable, x, 0) for x in (flat, dark)))

    @property
    def _central_row(self) -> int:
        return int(np.clip(round(self._given.center_row), 0, self._given.rows - 1))

    def _open_beam(self, sample: Array, dark: Array) -> Array:
        rows = spread_out(len(dark), 16)
        counts = (cleaned(sample[:, rows]) - dark[rows]).reshape(-1, dark.shape[1])
        level, is_seen = open_beam(counts) if np.isfinite(counts).any() else (1.0, False)
        if is_seen and level > 0 and (beam := fit_open_beam(sample, dark, level)):
            self._air = beam.air
            low, high = (f"{each:.5g}" for each in (beam.counts.min(), beam.counts.max()))
            warn(
                "the values are counts without a flat field, so the open beam is fitted to the air "
                f"beside the object ({low}{f' to {high}' * (low != high)}); `lzoom import --flat` "
                "sets it."
            )
            return beam.counts
        warn(open_beam_message(level, is_seen))
        return np.full(dark.shape, level, np.float32)

    def _drift(self, summary: ScanSummary) -> Array:
        offsets, known = np.zeros(self._fan.views, np.float32), np.isfinite(summary.bands)
        if not self._setup.keep_drift:
            rays = Gaussian(np.where(known, summary.bands, 0).astype(float), known * 1.0)
            angles_rad = self._fan.angles_rad[summary.order]
            offsets[summary.order] = view_offsets(rays, angles_rad, ceil(self._turns))
        return offsets

    def _pattern(self, summary: ScanSummary) -> Array:
        """What each pixel adds to every line integral."""
        means, pattern = summary.means, np.zeros_like(self._response.flat)
        noise = self._noise.sigma / len(summary.order) ** 0.5
        # In the mean of a few views, the object's own detail is still sharp.
        air = self._air & (len(summary.order) >= _MOST_SAMPLES)
        if (gains := gain_pattern(means.mean(axis=0), air, noise)) is not None:
            note(
                f"the air shows that the pixels' gains differ by {gains.std():.1%}, which would "
                "draw rings, so they are evened out; with `lzoom import --flat` they are not."
            )
            pattern += gains
        return pattern + stripe_offsets(means - pattern) if self._setup.stripes else pattern

    def _reported(self, summary: ScanSummary, offsets: Array) -> Record:
        dead, views = self._response.flat == 0, self._fan.views
        outliers = int(np.count_nonzero(~dead.ravel()[summary.outliers % dead.size]))
        failed = int(summary.failures[~dead].sum(dtype=np.float64))
        places = np.argwhere(dead)
        tally = Tally(
            rays=views * dead.size,
            failed=max(0, failed - summary.starved),
            lost=max(0, failed - summary.starved) + views * len(places),
            starved=summary.starved,
            outliers=outliers,
            dead=len(places),
            first_dead=[f"bin {bin_} of row {row}" for row, bin_ in places[:3]],
            offsets=offsets,
        )
        for message in tally.messages("", "pixels").values():
            warn(message)
        return {
            "outliers": outliers,
            "drift": float(f"{np.abs(offsets).max():.4g}"),
            "dead_bins": np.flatnonzero(dead.any(axis=0)).tolist(),
            "dead_pixels": len(places),
            "starved": summary.starved,
        }

    def _calibration(self, offsets: Array, pattern: Array) -> Calibration:
        response, noise, sigma = self._response, self._noise, self._setup.noise_sigma
        flat, dark = response.flat, response.dark
        flat, dark = (flat * np.exp(-pattern), dark) if response.counts else (flat, dark + pattern)
        gain, photons = (sigma**-2, False) if sigma else (noise.gain / noise.sharing, noise.photons)
        return Calibration(response.counts, flat, dark, offsets, gain, photons)
