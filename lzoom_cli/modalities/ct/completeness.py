"""What a scan's rays cannot show of a region: it may lack views, or its views may be cut off."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import pi, radians

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

_POINTS_A_SIDE = 8
_MOST_MISSING_RAD = radians(10)
_SAMPLED_VIEWS, _END_BINS = 16, 3
_CUT_OFF = 0.2
"""A view is cut off if its end is shaded by this share of the deepest shadow."""


def of_region(
    region: Grid,
    fan: Geometry,
    measured: Measured,
    footprint: Rays,
    middle_z_mm: float,
    directions_rad: Callable[[Array], Array],
) -> Completeness:
    """`directions_rad` gives, for n x 3 points, views x n directions of the rays through them.

    They are NaN where a view does not see the point. The axis at `middle_z_mm` is seen best.
    """
    steps_rad = np.diff(np.unique(fan.angles_rad))
    step_rad = float(np.quantile(steps_rad, 0.9)) if steps_rad.size else pi
    cells = region.with_shape(region.shape_near([_POINTS_A_SIDE] * 3))
    points_mm = np.array([(0, 0, middle_z_mm), *product(cells.x_mm, cells.y_mm, cells.z_mm)])
    best_rad, *missing_rad = (_gaps_rad(each, step_rad) for each in directions_rad(points_mm).T)
    lacking = np.array(missing_rad) > best_rad + _MOST_MISSING_RAD
    missing_deg = float(np.degrees(max(missing_rad)))
    return Completeness(float(lacking.mean()), missing_deg, _cut_off(fan, measured, footprint))


def _gaps_rad(directions_rad: Array, step_rad: float) -> float:
    """Of the half turn, how much lies between views that are not neighbours."""
    seen = np.sort(directions_rad[np.isfinite(directions_rad)] % pi)
    if not seen.size:
        return pi
    return float(np.maximum(np.diff(seen, append=seen[0] + pi) - 2 * step_rad, 0).sum())


def far_ends(fan: Geometry) -> Array:
    """A mask of the detector's two ends. An offset detector's near end is shaded by design."""
    reach = np.abs(fan.ends - fan.center_bin)
    return reach > 0.7 * reach.max()


def _cut_off(fan: Geometry, measured: Measured, footprint: Rays) -> float:
    views = np.unique(np.linspace(0, len(footprint.views) - 1, _SAMPLED_VIEWS).astype(np.int64))
    some, width = footprint.subset(views), min(_END_BINS, fan.bins)
    firsts = np.array([0, fan.bins - width])[far_ends(fan)]
    ends = [measured.take(replace(some, first=0 * views + first, width=width)) for first in firsts]
    total = np.maximum([end.weights.sum(axis=2) for end in ends], 1e-30)
    shadow = np.array([(end.weights * end.data).sum(axis=2) for end in ends]) / total
    is_cut = shadow > 5 / np.sqrt(total)
    if is_cut.any():
        rows = measured.take(replace(some, first=0 * views, width=fan.bins))
        is_cut &= shadow > _CUT_OFF * np.median(np.quantile(rows.data, 0.9, axis=2))
    return float(np.mean(is_cut.any(axis=0).mean(axis=0) > 0.25))
