"""From a detector's numbers, views x rows x bins, to line integrals. A slice has one row.

1. A sample of the views gives the detector's response, and its stuck and erratic pixels.
2. One pass over all views, in order of angle, marks the outliers and keeps a summary.
3. The summary gives the pixels that often fail, each view's drift and each pixel's offset.

The numbers themselves are not changed: a `Calibration` corrects them as they are read.
"""

from dataclasses import dataclass, replace
from math import ceil, pi

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.defects import (
    often_failing,
    stripe_offsets,
    stuck_or_erratic,
)
from lzoom_cli.modalities.ct.preprocess.drift import view_offsets
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, Marked
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.noise import Noise, estimate_noise
from lzoom_cli.modalities.ct.preprocess.open_beam import gain_pattern
from lzoom_cli.modalities.ct.preprocess.report import Reporter, Tally
from lzoom_cli.modalities.ct.preprocess.response import Response, measure_response
from lzoom_cli.modalities.ct.preprocess.screens import (
    known_screen,
    projection_screen,
    sinogram_outliers,
)
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import note
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_SAMPLE_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**25, 9, 32
_GLANCED_VIEWS = 90
_ARCS, _ARC_VALUES = 7, 2**26


@dataclass(frozen=True, eq=False)
class Preprocessed:
    values: Marked
    response: Response
    pattern: Array
    """Rows x bins: what each pixel adds to every line integral."""
    tally: Tally
    summary: ScanSummary
    reference_row: int
    """The central one, unless that shows only air."""
    noise: Noise | None
    """A panel's. A single row's noise is estimated ray by ray, from its corrected sinogram."""

    def projections(self, gain: float, photons: bool) -> Projections:
        """With the weights that these give in a `Calibration`."""
        counts, flat, dark = self.response.counts, self.response.flat, self.response.dark
        if counts:
            flat = flat * np.exp(-self.pattern)
        else:
            dark = dark + self.pattern
        calibration = Calibration(counts, flat, dark, self.tally.offsets, gain, photons)
        return Projections(self.values, calibration)


def preprocess(
    exposures: Exposures,
    fan: Geometry,
    setup: Setup,
    reporter: Reporter,
    *,
    cone: ConeGeometry | None = None,
    values: Values | None = None,
    glance: bool = False,
    progress: Progress = silent,
) -> Preprocessed:
    """Find all the corrections that `setup` allows.

    Args:
        fan: The geometry of the central plane, with angles that do not wrap.
        cone: That of all the rows, unless there is only one.
        values: What the numbers are, if another slice of the same stack has decided that.
        glance: Whether to read only a few views, which is enough to describe the scan.
    """
    views, order = exposures.views, np.argsort(fan.angles_rad, kind="stable")
    count, rows, bins = views.shape
    turns = float(np.ptp(fan.angles_rad)) / (2 * pi) if cone and cone.is_helical else 0.0
    samples, arcs, central_row = count, count, 0  # A single row fits in memory.
    if cone:
        samples = int(np.clip(_SAMPLE_VALUES // (rows * bins), _FEWEST_SAMPLES, _MOST_SAMPLES))
        arcs = int(np.clip(_ARC_VALUES // (rows * bins), 1, _ARCS))
        central_row = int(np.clip(round(cone.center_row), 0, rows - 1))

    sample = views.take(order[spread_out(count, samples)])
    response, reference = measure_response(exposures, sample, setup, reporter, central_row, values)
    stored_type, contrast = _stored_type(sample, response), _contrast(sample, response, reference)
    outliers, screen = None, None
    if not (cone or setup.keep_outliers):
        outliers = sinogram_outliers(sample, response, fan.angles_rad[order])
        screen = known_screen(outliers)
    if not setup.keep_dead_bins:
        response.flat[stuck_or_erratic(sample, response, outliers)] = 0
    del sample

    noise = None
    if cone:
        ends = count // 6 if turns else 0  # A helix often begins and ends in air.
        if not (noise := estimate_noise(views, order[ends : count - ends], response)):
            raise reporter.no_usable_ray()
        if not (setup.keep_outliers or glance or count < 3):
            feed_rows = abs(cone.feed_mm) / cone.row_pitch_at_origin_mm
            rising = replace(fan, angles_rad=fan.angles_rad[order])
            screen = projection_screen(rising, response, noise, contrast, feed_rows)
    if glance:
        order = order[spread_out(count, _GLANCED_VIEWS * ceil(turns or 1))]
    shares_noise = bool(noise and noise.sharing > 1)
    summary = ScanSummary(
        response, shares_noise, order, reference, arcs if setup.stripes else 1, turns
    )
    summary.run(views, screen, progress)

    if not setup.keep_dead_bins:
        response.flat[often_failing(summary.failure_rates)] = 0
    if not response.flat.any() or (summary.failures == len(order)).all():
        raise reporter.no_usable_ray()
    offsets = np.zeros(count, np.float32)
    if not setup.keep_drift:
        offsets[order] = view_offsets(summary.band_rays(), fan.angles_rad[order], ceil(turns))
    pattern = _pattern(summary, response, noise, bool(setup.stripes))
    marked = Marked(views.shape, summary.digest, stored_type, summary.outliers, views)
    tally = _tally(summary, response, offsets, bool(setup.keep_dead_bins))
    return Preprocessed(marked, response, pattern, tally, summary, reference, noise)


def _stored_type(sample: Array, response: Response) -> str:
    """Small whole counts stay as they are, where a count of 0 can mark an outlier."""
    is_whole = sample.dtype.kind in "iu" and sample.dtype.itemsize <= 2 and response.counts
    return sample.dtype.name if is_whole and response.dark.min() >= 0 else "float32"


def _contrast(sample: Array, response: Response, row: int) -> float:
    data = response.line_integrals(sample[:, row], np.array(row))
    known = data[np.isfinite(data)]
    return float(np.ptp(np.quantile(known, [0.01, 0.99]))) if len(known) else 0.0


def _pattern(summary: ScanSummary, response: Response, noise: Noise | None, stripes: bool) -> Array:
    """The uneven gains that the air shows, and the `stripes` if they are to go."""
    means, views, pattern = summary.means, len(summary.order), np.zeros_like(response.flat)
    # In the mean of a few views, the object's own detail is still sharp.
    if noise and response.air is not None and views >= _MOST_SAMPLES:
        gains = gain_pattern(means.mean(axis=0), response.air, noise.sigma / views**0.5)
        if gains is not None:
            note(
                f"the air shows that the pixels' gains differ by {gains.std():.1%}, which would "
                "draw rings, so they are evened out; with `lzoom import --flat` they are not."
            )
            pattern += gains
    if stripes:
        pattern += stripe_offsets(np.where(response.flat > 0, means - pattern, np.nan))
    return pattern


def _tally(summary: ScanSummary, response: Response, offsets: Array, keep_dead: bool) -> Tally:
    dead = np.zeros(response.flat.shape, bool) if keep_dead else response.flat == 0
    missing = int(summary.failures[~dead].sum(dtype=np.float64))
    outliers = int(np.count_nonzero(~dead.ravel()[summary.outliers % dead.size]))
    return Tally(dead, missing, summary.starved, outliers, offsets)
