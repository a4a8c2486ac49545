"""Which end of the detector a GE scan's central column is counted from.

PyTomography reports that the Mayo Clinic's GE scans count it from the far end, and from 0: 1.5
columns from the format's reading. Rays that run along one line in opposite directions decide.
"""

from dataclasses import replace

import numpy as np
import scipy

from lzoom_cli.io.ctpd.orbit import Orbit
from lzoom_cli.io.ctpd.store import Views
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.model.errors import note

_SAMPLED_VIEWS = 12
_HALF_FAN_RAD = 0.1


def with_checked_center(orbit: Orbit, store: Views, name: str) -> Orbit:
    central = orbit.central.copy()
    central[:, 0] = orbit.columns - central[:, 0]
    mirrored = replace(orbit, central=central)
    as_stated, as_mirrored = (_mismatch(each, store) for each in (orbit, mirrored))
    chosen, other = (orbit, mirrored) if as_stated < as_mirrored else (mirrored, orbit)
    reason = (
        f"opposite rays differ by {min(as_stated, as_mirrored):.2g} so, and else by "
        f"{max(as_stated, as_mirrored):.2g}"
        if np.isfinite(as_stated + as_mirrored)
        else "it has no opposite rays to confirm that"
    )
    note(
        f"{name} is a GE scan, whose central column may be counted from either end. It is taken "
        f"as {chosen.central[0, 0]:g}, not {other.central[0, 0]:g}: {reason}."
    )
    return chosen


def _mismatch(orbit: Orbit, store: Views) -> float:
    """The mean difference of opposite rays that cross the axis half-way between their sources.

    The ray at the fan angle g of the view at phi is that at -g of the view at phi + pi + 2 g.
    """
    sense = np.sign(np.median(orbit.steps_rad))
    turned_rad, count = np.append(0, np.cumsum(np.abs(orbit.steps_rad))), len(orbit.phi_rad)
    usable = int(np.count_nonzero(turned_rad + np.pi + 2 * _HALF_FAN_RAD < turned_rad[-1]))
    (cx, cy), d_mm = orbit.central[0] - 1, orbit.d_mm[0]
    fan_rad = (np.arange(orbit.columns) - cx) * orbit.column_pitch_mm / d_mm
    columns = np.flatnonzero(np.abs(fan_rad) < _HALF_FAN_RAD)
    step, differences = -1 if store.is_reversed else 1, [np.zeros(0)]
    for view in spread_out(usable, _SAMPLED_VIEWS) if usable and len(columns) else ():
        opposite_rad = turned_rad[view] + np.pi + 2 * sense * fan_rad[columns]
        opposite = np.interp(opposite_rad, turned_rad, np.arange(count))
        apart_mm = np.interp(opposite, np.arange(count), orbit.z_mm) - orbit.z_mm[view]
        rows = apart_mm / 2 * d_mm / orbit.rho_mm[view] / orbit.row_pitch_mm
        first = int(opposite.min())
        pairs = (
            (store[view : view + 1], (0 * rows, cy - rows, columns)),
            (
                store[first : int(opposite.max()) + 2],
                (opposite - first, cy + rows, 2 * cx - columns),
            ),
        )
        here, there = (
            scipy.ndimage.map_coordinates(values[:, ::step, ::step], at, order=1, cval=np.nan)
            for values, at in pairs
        )
        differences.append(np.abs(here - there))
    known = (pooled := np.concatenate(differences))[np.isfinite(pooled)]
    return float(known.mean()) if known.size else np.nan
