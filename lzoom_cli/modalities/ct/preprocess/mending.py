"""One slice's way from a detector's numbers to line integrals, and an account of what was done."""

from dataclasses import dataclass, replace
from math import exp

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.defects import dead_bins
from lzoom_cli.modalities.ct.preprocess.drift import view_offsets
from lzoom_cli.modalities.ct.preprocess.outliers import find_outliers
from lzoom_cli.modalities.ct.preprocess.starvation import find_starved
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Mended:
    rays: Gaussian
    """Views x bins."""
    failed: int
    """The number of rays that came without a value, the starved ones among them."""
    starved: Array
    outliers: int
    dead_bins: list[int]
    offsets: Array
    """What was subtracted from each view."""

    def messages(self, index: int) -> dict[str, str]:
        """A warning for each kind of correction that slice `index` needed."""
        starved = int(np.count_nonzero(self.starved))
        tally = Tally(
            rays=self.rays.data.size,
            failed=self.failed - starved,
            lost=int(np.count_nonzero(self.rays.weights == 0)) - self.outliers - starved,
            starved=starved,
            outliers=self.outliers,
            dead=len(self.dead_bins),
            first_dead=[str(bin_) for bin_ in self.dead_bins[:8]],
            offsets=self.offsets,
        )
        return tally.messages(f" in slice {index}", "bins")


@dataclass(frozen=True, eq=False)
class Tally:
    """How many rays needed each correction."""

    rays: int
    failed: int
    """Those that came without a value, and are not starved."""
    lost: int
    """Those that failed or fell on a dead element."""
    starved: int
    outliers: int
    dead: int
    """The number of dead elements, of which `first_dead` names a few."""
    first_dead: list[str]
    offsets: Array

    def messages(self, where: str, elements: str) -> dict[str, str]:
        of_all, messages, starved = f"of {self.rays} rays{where}", {}, self.starved
        if self.failed > 0 or self.dead:
            listed = ", ".join(self.first_dead) + ", ..." * (self.dead > len(self.first_dead))
            dead = (
                f"; dead {elements} ({self.dead}): {listed}. `lzoom import --keep-dead-bins` uses "
                "them"
            )
            messages["rays"] = (
                f"{self.lost} {of_all} get no weight: {self.failed} are NaN, or counts of 0 "
                f"or less{dead if self.dead else ''}."
            )
        if starved:
            messages["starved"] = (
                f"{starved} {of_all} are starved: no photon got through, as behind metal. They "
                "get no weight, so expect streaks and too low a value in the dense part; a higher "
                "voltage or dose would help."
            )
        if self.outliers:
            messages["outliers"] = (
                f"{self.outliers} {of_all} are outliers (zingers or drop-outs) and get no weight; "
                "`lzoom import --keep-outliers` keeps them."
            )
        if self.offsets.any():
            low, high = (
                f"{exp(min(-x, 99)):.1%}" for x in (self.offsets.max(), self.offsets.min())
            )
            change = f"is {low}" if low == high else f"drifts between {low} and {high}"
            messages["drift"] = (
                f"the beam{where} {change} of its flat field, so each view's offset is "
                "subtracted; `lzoom import --keep-drift` leaves it."
            )
        return messages


def mend(rays: Gaussian, unlit: Array, angles_rad: Array, are_counts: bool, setup: Setup) -> Mended:
    """Views x bins without outliers, dead bins and drift. `unlit` rays counted no photon."""
    usable = rays.weights > 0
    outliers, dead = np.zeros_like(usable), np.zeros(usable.shape[1], bool)
    if not setup.keep_outliers:
        outliers = find_outliers(_as_row(rays), angles_rad, are_counts)[:, 0]
    if not setup.keep_dead_bins:
        # A few zingers do not make their bin a dead one.
        dead = dead_bins(replace(rays, data=interpolate_gaps(rays.data, usable & ~outliers)))
    kept = usable & ~outliers & ~dead
    rays, offsets = rays.scaled(kept), np.zeros(len(usable))
    if not setup.keep_drift:
        offsets = view_offsets(_as_row(rays), angles_rad)
    rays = Gaussian((rays.data - offsets[:, None]) * kept, rays.weights)
    return Mended(
        rays,
        failed=int(np.count_nonzero(~usable)),
        starved=find_starved(unlit & ~dead, rays),
        outliers=int(np.count_nonzero(outliers & ~dead)),
        dead_bins=np.flatnonzero(dead).tolist(),
        offsets=offsets,
    )


def _as_row(rays: Gaussian) -> Gaussian:
    return Gaussian(rays.data[:, None], rays.weights[:, None])
