"""The lines that join two places of the source, which a cone beam measures twice, exactly.

The ray at view angle a and fan angle g passes through the source's place at `a + pi - 2g`, if it
rises as the source does on the way there. On a circle these rays fill the source's plane. On a
helix they are the PI lines, which lie on the detector at any pitch below about 2.
"""

from dataclasses import dataclass, replace
from math import pi

import numpy as np

from lzoom_cli.modalities.ct.calibrate.conjugate import (
    CLEAR_MISMATCH,
    FEWEST_BINS,
    Pair,
    best_match,
    overlap,
)
from lzoom_cli.modalities.ct.calibrate.small_views import SmallViews
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.gaps import without_holes
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.reference import content_of
from lzoom_cli.modalities.ct.preprocess.summary import THUMBNAIL, thumbnail_views
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.rays import RayStore
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_LEVELS = 9
_SAMPLED_VIEWS = 360
_FEWEST_VIEWS = 8
_DIP = 1.5


@dataclass(frozen=True, eq=False)
class Agreement:
    """Of conjugates, about their best axis, in some pieces of a scan. NaN where none shows."""

    center_bin: Array
    mismatch: Array
    """The conjugates' squared difference over their variance."""
    mean_square: Array

    @property
    def clear(self) -> Array:
        return self.mismatch < CLEAR_MISMATCH

    @property
    def axis_bin(self) -> float | None:
        """The mean of the pieces that agree with most others, each weighted by its fit."""
        shown = self.clear & np.isfinite(self.center_bin)
        centers, weights = self.center_bin[shown], 1 / self.mismatch[shown]
        if not len(centers):
            return None
        near = np.abs(centers - centers[:, None]) < 1
        chosen = near[(near @ weights).argmax()]
        return round(float(np.average(centers[chosen], weights=weights[chosen])), 3)

    def gain_over(self, other: "Agreement") -> float:
        """The typical factor by which its conjugates agree better; 1 if nothing tells them apart.

        The two compare different rays, so a piece counts only as far as both the difference and
        its share of the contrast fall.
        """
        logs = np.log([other.mismatch / self.mismatch, other.mean_square / self.mean_square])
        logs = logs[:, (self.clear | other.clear) & np.isfinite(logs).all(axis=0)]
        both = np.maximum(logs.min(axis=0), 0) + np.minimum(logs.max(axis=0), 0)
        return float(np.exp(both.mean())) if len(both) else 1.0


def agreements(setup: Setup, rivals: list[tuple[SmallViews, float]]) -> list[Agreement]:
    """For each way in which the views may have been taken, with its feed in mm.

    One that shows no axis is judged about another's, or it would end up comparing air with air.
    """
    rough = [_agreement(setup, *rival, None) for rival in rivals]
    if not (shown := [fit for fit in rough if fit.axis_bin is not None]):
        return rough
    best = min(shown, key=lambda fit: np.nanmin(fit.mismatch))
    return [
        _agreement(setup, *rival, fit.axis_bin or best.axis_bin)
        for rival, fit in zip(rivals, rough, strict=True)
    ]


def axis_bin_of(geometry: ConeGeometry, line_integrals: RayStore) -> float | None:
    """The axis that a few turns of a corrected, upright scan show; None if they show none."""
    fan, heights_mm = geometry.fan, geometry.middle[:, 2]
    if geometry.is_helical:
        views, feed_mm = np.arange(fan.views), geometry.feed_mm
    else:  # One turn, at the middle one of the table's stations.
        apart_mm = np.abs(heights_mm - heights_mm[fan.views // 2])
        views, feed_mm = np.flatnonzero(apart_mm < geometry.row_pitch_at_origin_mm), 0.0
        views = views[np.abs(fan.angles_rad[views] - fan.angles_rad[views[0]]) < 2 * pi]
    turns = float(np.ptp(fan.angles_rad[views])) / (2 * pi)
    views = views[thumbnail_views(len(views), _SAMPLED_VIEWS, turns)]
    binning = Binning.of(geometry.shape[1:], THUMBNAIL)
    thumbnails = np.array([without_holes(binning.apply(line_integrals[view])) for view in views])
    small = SmallViews(replace(fan, angles_rad=fan.angles_rad[views]), thumbnails, binning)
    setup = Setup(center_row=geometry.center_row, row_pitch=geometry.facts["row_pitch_mm"])
    return agreements(setup, [(small, feed_mm)])[0].axis_bin


def _agreement(setup: Setup, views: SmallViews, feed_mm: float, near: float | None) -> Agreement:
    """The pieces are a helix's turns, or a circle's bands of rows, whose conjugates nearly meet.

    The axis is sought `near` a bin. Without one it is sought anywhere, in all bands together.
    """
    fan, binning, center_bin = views.fan, views.binning, near or views.fan.center_bin
    wide, rows = binning.factors[1], binning.shape[0]
    coarse = replace(
        fan,
        bins=binning.cells[1],
        pitch_mm=fan.pitch_mm * wide,
        center_bin=float(binning.cell_of(np.array(center_bin), 1)),
    )
    center_row = (rows - 1) / 2 if setup.center_row is None else setup.center_row
    tilt_deg = setup.detector_tilt if isinstance(setup.detector_tilt, float) else 0.0
    row_mm = setup.row_pitch or fan.pitch_mm
    lean = (binning.centers[1] - center_bin) * np.tan(np.radians(tilt_deg)) * fan.pitch_mm / row_mm
    if feed_mm:
        falls = np.sign(fan.angles_rad[-1] - fan.angles_rad[0]) * feed_mm / row_mm
        ahead, behind = (center_row + lean + falls * _pi_line(coarse, way) for way in (1, -1))
        pair = views.along(ahead), views.along(behind)
        pieces = [(pair, run) for run in _turns(fan.angles_rad)]
    else:
        run = np.unique(fan.angles_rad, return_index=True)[1]
        levels = (np.arange(_LEVELS) + 0.5) * rows / _LEVELS - 0.5
        bands = [views.along(level + lean) for level in levels]
        pieces = [((x, x), run) for x in (bands if near else [np.mean(bands, axis=0)])]
    found = np.array([_matched(coarse, *piece, bool(near)) for piece in pieces]).T
    return Agreement((found[0] + 0.5) * wide - 0.5, found[1], found[2])


def _pi_line(fan: Geometry, way: int) -> Array:
    """How far below the central ray each bin sees the source's place, for 1 mm of fall a turn."""
    fan_rad = fan.fan_angle_rad(np.arange(fan.bins))
    reach_mm = fan.source_detector_mm / (np.cos(fan_rad) if fan.beam == Beam.FAN_FLAT else 1.0)
    turns = (way * pi - 2 * fan_rad) / (2 * pi)
    return turns * reach_mm / (2 * fan.source_origin_mm * np.cos(fan_rad))


def _turns(angles_rad: Array) -> list[Array]:
    """Runs of views in rising angle, without a gap, each with half a turn more for conjugates."""
    order = np.argsort(angles_rad)
    steps, runs = np.diff(angles_rad[order]), []
    for part in np.split(order, np.flatnonzero(steps > max(4 * np.median(steps), 0.3)) + 1):
        turned = (angles_rad[part] - angles_rad[part[0]]) / (2 * pi)
        starts = np.arange(max(1, round(turned[-1] - 0.5)))
        runs += [part[(turned >= start) & (turned <= start + 1.5)] for start in starts]
    return runs


def _matched(fan: Geometry, pair: Pair, run: Array, is_near: bool) -> tuple[float, float, float]:
    own, others = (sinogram[run].astype(np.float64) for sinogram in pair)
    if len(run) < _FEWEST_VIEWS or fan.bins < FEWEST_BINS or content_of(own).is_empty:
        return np.nan, np.nan, np.nan
    fan = replace(fan, angles_rad=fan.angles_rad[run])
    step_rad = float(np.median(np.diff(fan.angles_rad)))
    conjugates, center = best_match(fan, (own, others), step_rad, is_near)
    conjugates.floor /= 20
    least, *beside = (conjugates.mean_square(center + way * fan.bins / 16) for way in (0, -1, 1))
    # What changes along z alone, as a wide plate does, agrees about any axis.
    is_plain = overlap(fan, center) > fan.bins / 16 and min(beside) > _DIP * least
    return center if is_plain else np.nan, conjugates.mismatch(center), least + conjugates.floor
