"""The axis of a helical scan, and the checks of its direction and its feed."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.calibrate.axis import AxisFit
from lzoom_cli.modalities.ct.calibrate.checks import other_center, other_direction, warn_of
from lzoom_cli.modalities.ct.calibrate.chords import Agreement, agreements
from lzoom_cli.modalities.ct.calibrate.small_views import SmallViews
from lzoom_cli.settings.measured import Setup

PLAIN_GAIN = 1.3
"""How much better conjugates must agree with one sign than with the other, for the data to tell."""
_POOR_MISMATCH = 0.05


@dataclass(frozen=True)
class Signs:
    """Each is -1 if it is the other way than the set-up says."""

    direction: int = 1
    feed: int = 1


class Helix:
    def __init__(self, setup: Setup, views: SmallViews) -> None:
        self._setup, turning = setup, {1: views, -1: views.turned_back()}
        every = [Signs(direction, feed) for direction in (1, -1) for feed in (1, -1)]
        rivals = [(turning[signs.direction], signs.feed * (setup.feed or 0)) for signs in every]
        self._fits = dict(zip(every, agreements(setup, rivals), strict=True))

    def gains(self) -> dict[str, float]:
        """For the direction and the feed, how much better conjugates agree with the other sign."""
        fits = self._fits
        best = max(
            fits, key=lambda signs: np.prod([fits[signs].gain_over(x) for x in fits.values()])
        )
        return {
            "direction": fits[Signs(-1, best.feed)].gain_over(fits[Signs(1, best.feed)]),
            "feed": fits[Signs(best.direction, -1)].gain_over(fits[Signs(best.direction, 1)]),
        }

    def axis_bin(self, signs: Signs) -> float | None:
        """None unless the data show it. Warns if they contradict the geometry with these signs."""
        fit = self._fits[signs]
        warn_of(self._fault(signs, fit))
        return fit.axis_bin

    def _fault(self, signs: Signs, fit: Agreement) -> str | None:
        setup, gains = self._setup, self.gains()
        advice = {
            "direction": other_direction(setup),
            "feed": f"moving the other way; try --feed {-(setup.feed or 0):g}",
        }
        if wrong := [name for name in gains if gains[name] ** getattr(signs, name) > PLAIN_GAIN]:
            gain = max(gains[name] for name in wrong)
            ways = ", and ".join(advice[name] for name in wrong)
            return f"opposite rays agree {gain:.1f} times better {ways}."
        shown = fit.mismatch[np.isfinite(fit.mismatch)]
        if len(shown) and _POOR_MISMATCH < (typical := float(np.quantile(shown, 0.4))) < 1:
            return (
                f"opposite rays differ by {typical**0.5:.0%} of their contrast; check --feed, the "
                "angles and the distances."
            )
        return None if fit.axis_bin is None else other_center(setup, AxisFit(fit.axis_bin, 0.0))
