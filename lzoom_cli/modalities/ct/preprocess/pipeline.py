"""From a detector's numbers, views x rows x bins, to line integrals. A slice has one row.

1. A sample of the views gives the detector's response, and its stuck and erratic pixels.
2. One pass over all views, in order of angle, marks the outliers and keeps a summary.
3. If the summary shows bad views, both steps are taken again without them.
4. The summary gives the pixels that often fail, each view's drift and each pixel's offset.

The numbers themselves are not changed: a `Calibration` corrects them as they are read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, pi

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess import rings
from lzoom_cli.modalities.ct.preprocess.bad_views import find_bad_views
from lzoom_cli.modalities.ct.preprocess.defects import (
    often_failing,
    stuck_or_erratic,
)
from lzoom_cli.modalities.ct.preprocess.drift import view_offsets
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, Marked
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.noise import Noise, estimate_noise
from lzoom_cli.modalities.ct.preprocess.open_beam import row_offsets
from lzoom_cli.modalities.ct.preprocess.report import Reporter, Tally
from lzoom_cli.modalities.ct.preprocess.response import Response, measure_response
from lzoom_cli.modalities.ct.preprocess.screens import (
    known_screen,
    projection_screen,
    sinogram_outliers,
)
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary
from lzoom_cli.modalities.ct.preprocess.values import Scale
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_SAMPLE_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**25, 9, 32
_GLANCED_VIEWS = 90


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

    def without_rings(self, axis_bins: Array, setup: Setup, reporter: Reporter) -> "Preprocessed":
        """`axis_bins` is where the axis crosses each row."""
        if setup.keep_rings and not setup.stripes:
            return self
        means = np.where(self.response.flat > 0, self.summary.means - self.pattern, np.nan)
        found = rings.find_rings(means, axis_bins, keeps_wires=not setup.stripes)
        found.report(reporter)
        return replace(self, pattern=self.pattern + found.offsets)

    def projections(self, gain: float, photons: bool) -> Projections:
        """With the weights that these give in a `Calibration`."""
        counts, flat, dark = self.response.counts, self.response.flat, self.response.dark
        if counts:
            flat = flat * np.exp(-self.pattern)
        else:
            dark = dark + self.pattern
        offsets, exposure, ceiling = self.tally.offsets, None, self.response.ceiling
        if self.tally.bad_views:
            exposure = np.ones((len(offsets), flat.shape[1]), np.float32)
            exposure[list(self.tally.bad_views)] = 0
        calibration = Calibration(counts, flat, dark, offsets, gain, photons, exposure, ceiling)
        return Projections(self.values, calibration)


def preprocess(
    exposures: Exposures,
    fan: Geometry,
    setup: Setup,
    reporter: Reporter,
    *,
    cone: ConeGeometry | None = None,
    scale: Scale | None = None,
    bad_views: Mapping[int, str] | None = None,
    glance: bool = False,
    progress: Progress = silent,
) -> Preprocessed:
    """Find all the corrections that `setup` allows.

    Args:
        fan: The geometry of the central plane, with angles that do not wrap.
        cone: That of all the rows, unless there is only one.
        scale: What the numbers are, if another slice of the same stack has decided that.
        bad_views: Those to leave out, with their faults, if they have been sought already.
        glance: Whether to read only a few views, which is enough to describe the scan.
    """
    views, order = exposures.views, np.argsort(fan.angles_rad, kind="stable")
    order = order[~np.isin(order, list(bad_views or ()))]
    count, (rows, bins) = len(order), views.shape[1:]
    turns = float(np.ptp(fan.angles_rad)) / (2 * pi) if cone and cone.is_helical else 0.0
    samples, central_row = count, 0  # A single row fits in memory.
    if cone:
        samples = int(np.clip(_SAMPLE_VALUES // (rows * bins), _FEWEST_SAMPLES, _MOST_SAMPLES))
        central_row = int(np.clip(round(cone.center_row), 0, rows - 1))

    sample = views.take(order[spread_out(count, samples)])
    response, reference = measure_response(exposures, sample, setup, reporter, central_row, scale)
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
    arcs = 1 if setup.keep_rings and not setup.stripes else rings.arcs_of(len(order), rows * bins)
    summary = ScanSummary(response, shares_noise, order, reference, arcs, turns)
    summary.run(views, screen, progress)

    if bad_views is None and not (glance or setup.keep_outliers):
        found = find_bad_views(summary, fan.angles_rad[order], response.counts)
        bad_views = {int(order[at]): fault for at, fault in found.items()}
        if not summary.is_void[list(found)].all():
            del summary
            again = partial(preprocess, cone=cone, scale=scale, progress=progress)
            return again(exposures, fan, setup, reporter, bad_views=bad_views)
    if not setup.keep_dead_bins:
        response.flat[often_failing(summary.failure_rates)] = 0
    if not response.flat.any() or (summary.failures == len(order)).all():
        raise reporter.no_usable_ray()
    offsets = np.zeros(views.shape[0], np.float32)
    if not setup.keep_drift:
        offsets[order] = view_offsets(
            summary.band_rays(), fan.angles_rad[order], ceil(turns), summary.pixels_a_band_ray
        )
    pattern = _pattern(summary, response, None if setup.keep_rings else noise)
    marked = Marked(views.shape, summary.digest, stored_type, summary.outliers, views)
    tally = _tally(summary, response, offsets, bool(setup.keep_dead_bins), bad_views or {})
    return Preprocessed(marked, response, pattern, tally, summary, reference, noise)


def _stored_type(sample: Array, response: Response) -> str:
    """Small whole counts stay as they are, where a count of 0 can mark an outlier."""
    is_whole = sample.dtype.kind in "iu" and sample.dtype.itemsize <= 2 and response.counts
    return sample.dtype.name if is_whole and response.dark.min() >= 0 else "float32"


def _contrast(sample: Array, response: Response, row: int) -> float:
    data = response.line_integrals(sample[:, row], np.array(row))
    known = data[np.isfinite(data)]
    return float(np.ptp(np.quantile(known, [0.01, 0.99]))) if len(known) else 0.0


def _pattern(summary: ScanSummary, response: Response, noise: Noise | None) -> Array:
    """The rows' uneven gains, which only the air shows."""
    views, pattern = len(summary.order), np.zeros_like(response.flat)
    # In the mean of a few views, the object's own detail is still sharp.
    if noise and response.air is not None and views >= _MOST_SAMPLES:
        pattern += row_offsets(summary.mean, response.air, noise.sigma / views**0.5)[:, None]
    return pattern


def _tally(
    summary: ScanSummary,
    response: Response,
    offsets: Array,
    keep_dead: bool,
    bad_views: Mapping[int, str],
) -> Tally:
    assert response.shadow is not None
    dead = np.zeros(response.flat.shape, bool) if keep_dead else response.flat == 0
    missing = int(summary.failures[~dead].sum(dtype=np.float64))
    outliers = int(np.count_nonzero(~dead.ravel()[summary.outliers % dead.size]))
    return Tally(dead & ~response.shadow, missing, summary.starved, outliers, offsets, bad_views)
