"""What the user is told of the corrections that a scan needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import exp

import numpy as np

from lzoom_cli.model.errors import Finding, InputError, Remark
from lzoom_cli.model.image import Record
from lzoom_cli.util.arrays import Array

_NAMED = 4


@dataclass(frozen=True)
class Reporter:
    """Warns once of each topic. The slices of a stack share one set of `topics`."""

    slice_index: int | None = None
    topics: set[str] = field(default_factory=set)

    @property
    def where(self) -> str:
        return "" if self.slice_index is None else f" in slice {self.slice_index}"

    def warn(self, topic: str, message: str) -> None:
        self._say(topic, Remark(message))

    def note(self, topic: str, message: str) -> None:
        self._say(topic, Remark(message, is_note=True))

    def found(self, remark: Remark) -> None:
        """Of a finding, whose cause is its topic."""
        assert remark.finding
        self._say(remark.finding.cause, remark)

    def _say(self, topic: str, remark: Remark) -> None:
        if topic not in self.topics:
            self.topics.add(topic)
            remark.say()

    def no_usable_ray(self) -> InputError:
        fault = "has no usable ray; check --values, --flat and --dark"
        if self.slice_index is None:
            return InputError(f"it {fault}.")
        return InputError(f"slice {self.slice_index} {fault}, or leave it out with --slices.")


@dataclass(frozen=True, eq=False)
class Tally:
    """How many rays needed each correction. Those of dead pixels count in no other way."""

    dead: Array
    """Rows x bins, true for a pixel that is trusted in no view."""
    missing: int
    """The rays that came without a value, the starved ones among them."""
    starved: int
    outliers: int
    offsets: Array
    """What is subtracted from each view."""
    bad_views: Mapping[int, str]
    """The fault of each view that has no weight."""

    @property
    def facts(self) -> Record:
        facts = {
            "outliers": self.outliers,
            "drift": float(f"{np.abs(self.offsets).max():.4g}"),
            "dead_bins": np.flatnonzero(self.dead.any(axis=0)).tolist(),
            "starved": self.starved,
            "bad_views": sorted(self.bad_views),
        }
        if len(self.dead) > 1:
            facts["dead_pixels"] = int(self.dead.sum())
        return facts

    def report(self, reporter: Reporter, names: Sequence[str]) -> None:
        """`names` are the views'."""
        names = names or [*map(str, range(len(self.offsets)))]
        for fault in sorted(set(self.bad_views.values())):
            places = sorted(view for view, own in self.bad_views.items() if own == fault)
            reporter.found(_bad_views(fault, places, names, reporter.where).warned())
        views, failed = len(self.offsets), max(0, self.missing - self.starved)
        of_all = f"of {views * self.dead.size} rays{reporter.where}"
        if failed or self.dead.any():
            reporter.warn(
                "rays",
                f"{failed + views * self.dead.sum()} {of_all} get no weight: {failed} are NaN, or "
                f"counts of 0 or less{self._dead_clause()}.",
            )
        if self.starved:
            reporter.warn(
                "starved",
                f"{self.starved} {of_all} are starved: no photon got through, as behind metal. "
                "They get no weight, so expect streaks and too low a value in the dense part; a "
                "higher voltage or dose would help.",
            )
        if self.outliers:
            reporter.warn(
                "outliers",
                f"{self.outliers} {of_all} are outliers (zingers or drop-outs) and get no weight; "
                "`lzoom import --keep-outliers` keeps them.",
            )
        if self.offsets.any():
            low, high = (
                f"{exp(min(-x, 99)):.1%}" for x in (self.offsets.max(), self.offsets.min())
            )
            change = f"is {low}" if low == high else f"drifts between {low} and {high}"
            reporter.warn(
                "drift",
                f"the beam{reporter.where} {change} of its flat field, so each view's offset is "
                "subtracted; `lzoom import --keep-drift` leaves it.",
            )

    def _dead_clause(self) -> str:
        places = np.argwhere(self.dead)
        if not len(places):
            return ""
        if len(self.dead) == 1:
            elements, names = "bins", [str(bin_) for _, bin_ in places[:8]]
        else:
            elements, names = "pixels", [f"bin {bin_} of row {row}" for row, bin_ in places[:3]]
        if len(places) > len(names):
            names.append("...")
        listed = f"dead {elements} ({len(places)}): {', '.join(names)}"
        return f"; {listed}. `lzoom import --keep-dead-bins` uses them"


def _bad_views(fault: str, places: Sequence[int], names: Sequence[str], where: str) -> Finding:
    """Of the views at these rising places among all the `names`."""
    runs = np.split(np.array(places), np.flatnonzero(np.diff(places) > 1) + 1)
    listed = [" to ".join(dict.fromkeys(names[at] for at in run[[0, -1]])) for run in runs]
    listed[_NAMED:] = ["..."] * (len(runs) > _NAMED)
    size = f"{len(places)} of {len(names)}{where} ({', '.join(listed)})"
    return Finding(f"{fault} views", size, "they get no weight")
