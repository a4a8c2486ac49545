"""The feed of a scan that makes several turns, and was not said to be a helix."""

import numpy as np

from lzoom_cli.modalities.ct.calibrate.chords import agreements
from lzoom_cli.modalities.ct.calibrate.helix import PLAIN_GAIN
from lzoom_cli.modalities.ct.calibrate.small_views import SmallViews
from lzoom_cli.settings.measured import Setup

_FEWEST_TURNS = 1.4
_PITCHES = np.geomspace(0.15, 2, 12)
"""Feeds in the detector's height at the axis."""
_NO_PITCH = 1e-3


def shown_feed_mm(setup: Setup, views: SmallViews) -> float | None:
    """To a few percent. None unless conjugates agree plainly better than they do on a circle."""
    fan = views.fan
    if setup.feed is not None or np.ptp(fan.angles_rad) < 2 * np.pi * _FEWEST_TURNS:
        return None
    aspect = (setup.row_pitch or fan.pitch_mm) / fan.pitch_mm
    height_mm = views.binning.shape[0] * aspect * fan.pitch_at_origin_mm
    pitches, ratio = np.concatenate([_PITCHES, -_PITCHES]), _PITCHES[1] / _PITCHES[0]
    for _ in range(2):
        rivals = [(views, pitch * height_mm) for pitch in (_NO_PITCH, *pitches)]
        circle, *helices = agreements(setup, rivals)
        gains = [helix.gain_over(circle) for helix in helices]
        if max(gains) < PLAIN_GAIN:
            return None
        best = pitches[np.argmax(gains)]
        pitches = best * ratio ** np.linspace(-0.75, 0.75, 7)
    return float(f"{best * height_mm:.3g}")
