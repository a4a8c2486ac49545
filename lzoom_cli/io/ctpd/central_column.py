"""Which end of the detector a GE scan's central column is counted from.

PyTomography reports that the Mayo Clinic's GE scans count it from the far end, and from 0: 1.5
columns from the format's reading. Rays that run along one line in opposite directions decide.
"""

from dataclasses import replace

from lzoom_cli.io.ctpd.orbit import Orbit
from lzoom_cli.io.ctpd.store import Views
from lzoom_cli.modalities.ct.calibrate.chords import axis_bin_of
from lzoom_cli.model.errors import note


def with_checked_center(orbit: Orbit, position: str, store: Views, name: str) -> Orbit:
    central = orbit.central.copy()
    central[:, 0] = orbit.columns - central[:, 0]
    chosen, other = replace(orbit, central=central), orbit
    reason = "it has no opposite rays to confirm that"
    if (axis_bin := axis_bin_of(orbit.geometry(position), store)) is not None:
        column = orbit.columns - axis_bin if store.is_reversed else axis_bin + 1
        chosen, other = sorted((chosen, other), key=lambda each: abs(each.central[0, 0] - column))
        reason = f"opposite rays differ least about column {column:.2f}"
    note(
        f"{name} is a GE scan, whose central column may be counted from either end. It is taken "
        f"as {chosen.central[0, 0]:g}, not {other.central[0, 0]:g}: {reason}."
    )
    return chosen
