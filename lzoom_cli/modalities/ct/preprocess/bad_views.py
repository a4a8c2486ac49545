"""Whole pictures that show no view of the object: dark, blank, saturated or repeated ones."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.filters import mixed_differences, robust_sigma
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary
from lzoom_cli.util.arrays import Array

DARK, BLANK, SATURATED, REPEATED = "dark", "blank", "saturated", "repeated"
_FEWEST_VIEWS, _FEWEST_BINS = 12, 12
_DARK = 2.3
"""As a line integral: a tenth of the beam. A brighter view is corrected as drift."""
_FADED = 0.25
"""As a share of the object's contrast."""
_MORE_CLIPPED = 0.2
_MOST = 1 / 3
"""As a share of the views. More would rather be the object's doing: its end, or its symmetry."""


def find_bad_views(summary: ScanSummary, angles_rad: Array, are_counts: bool) -> dict[int, str]:
    """The fault of each, by its place in the summary's order, which `angles_rad` are in too."""
    lines = summary.bands.reshape(len(summary.bands), -1)
    found = dict.fromkeys(np.flatnonzero(summary.is_void).tolist(), DARK if are_counts else BLANK)
    seen = np.flatnonzero(np.isfinite(lines).any(axis=1))
    if len(seen) < _FEWEST_VIEWS or lines.shape[1] < _FEWEST_BINS:
        return found
    profiles = interpolate_gaps(lines[seen], np.isfinite(lines[seen]))
    unlike = _unlike_neighbours(profiles, summary.plateaus[seen], are_counts)
    for faults in (_repeats(summary, angles_rad), {int(seen[k]): v for k, v in unlike.items()}):
        if len(faults) <= _MOST * len(lines):
            found |= faults
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class _Look:
    brightest: float
    level: float
    contrast: float
    plateau: float


def _unlike_neighbours(profiles: Array, plateaus: Array, are_counts: bool) -> dict[int, str]:
    """An object changes gradually. So each view is held against the last good one before it."""
    low, middle, high = np.quantile(profiles, [0.05, 0.5, 0.95], axis=1)
    contrasts, means = profiles.std(axis=1), profiles.mean(axis=1)
    looks = [_Look(*each) for each in zip(low, means, contrasts, plateaus, strict=True)]
    usual = float(np.median(contrasts))
    if usual < 5 * robust_sigma(mixed_differences(profiles)):
        usual = 0.0
    # Line integrals may be in any unit.
    dark = _DARK if are_counts else max(_DARK, float(np.median(high - low)))
    ranks = [np.abs(each.argsort().argsort() - len(each) / 2) for each in (middle, contrasts)]
    typical, found = int(np.maximum(*ranks).argmin()), {}
    for views in (range(typical, len(looks)), range(typical, -1, -1)):
        good = looks[typical]
        for view in views:
            if fault := _fault(looks[view], good, usual, dark):
                found[view] = fault
            else:
                good = looks[view]
    return found


def _fault(view: _Look, good: _Look, usual: float, dark: float) -> str | None:
    dimmer = min(view.brightest - good.brightest, view.level - good.level)
    if dimmer > dark:
        return DARK
    is_clipped = view.plateau > good.plateau + _MORE_CLIPPED
    if is_clipped and view.level < good.level - good.contrast / 2 - 0.1 and good.plateau < 0.9:
        return SATURATED if view.brightest < good.brightest - 0.01 or view.plateau < 1 else BLANK
    if view.contrast < _FADED * min(good.contrast, usual) and good.contrast > usual / 2:
        return DARK if dimmer > 0 else BLANK
    return None


def _repeats(summary: ScanSummary, angles_rad: Array) -> dict[int, str]:
    """Those that are, bit for bit, an earlier picture of another angle.

    A last view that is the first rather shows that the arc includes its end.
    """
    firsts, found = dict[bytes, int](), {}
    for view, digest in enumerate(summary.digests):
        first = firsts.setdefault(digest, view)
        if (first, view) == (0, len(angles_rad) - 1):
            continue
        if summary.plateaus[view] < 1 and abs(np.sin(angles_rad[view] - angles_rad[first])) > 1e-6:
            found[view] = REPEATED
    return found
