"""Completes a cone beam's set-up from its data, which also settle a header's doubtful signs."""

from dataclasses import dataclass, replace

from lzoom_cli.modalities.ct.calibrate.checks import unshown_axis
from lzoom_cli.modalities.ct.calibrate.chords import agreements
from lzoom_cli.modalities.ct.calibrate.helix import PLAIN_GAIN, Helix, Signs
from lzoom_cli.modalities.ct.calibrate.pose import PoseSearch
from lzoom_cli.modalities.ct.calibrate.small_views import SmallViews
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import note, warn
from lzoom_cli.settings.measured import Setup

CONFIRMED, REVERSED, REPLACED, UNDECIDED = "confirmed", "reversed", "replaced", "undecided"
_NAMES = {
    "direction": ("direction of rotation", "--clockwise reverses it"),
    "feed": ("sign of the feed", "--feed sets it"),
    "center_row": ("side on which the central row lies", "--center-row sets it"),
    "center": ("offset of the axis", "--center sets it"),
    "detector_tilt": ("tilt", "--detector-tilt sets it"),
}
_SIGNS: tuple[str, ...] = "direction", "feed", "center_row"
_NEAR_ROWS, _NEAR_BINS, _NEAR_DEG = 1.0, 0.5, 0.05


@dataclass(frozen=True)
class Stated:
    """What a file says that the data may overrule."""

    middle: tuple[float, float]
    """The row and the bin from which it counts offsets, and to which they default."""
    center_bin: float | None = None
    tilt_deg: float | None = None
    doubts: frozenset[str] = frozenset()
    """Those of `direction`, `feed`, `center_row`, `center` and `detector_tilt` to judge."""


def aligned_setup(
    setup: Setup, views: SmallViews, stated: Stated, reference: int, is_helical: bool
) -> tuple[Setup, dict[str, str]]:
    """The set-up with its axis and tilt, and the data's verdict on each doubt."""
    middle_row, middle = stated.middle
    stated_deg = (stated.tilt_deg or 0.0) if setup.geometry == Beam.CONE_FLAT else 0.0
    doubts = set(stated.doubts)
    if setup.center_row is None or abs(setup.center_row - middle_row) <= _NEAR_ROWS:
        doubts.discard("center_row")
    if not is_helical:
        doubts.discard("feed")
    verdicts = {name: UNDECIDED for name in _SIGNS if name in doubts}
    if is_helical:
        center, tilt_deg = _of_helix(setup, views, stated_deg, verdicts), None
    else:
        center, tilt_deg = _of_circle(setup, views, stated_deg, verdicts, reference, middle_row)
    if "center" in doubts and stated.center_bin not in (None, middle):
        found = None if center is None else center - middle
        verdicts["center"] = _compared((stated.center_bin or 0) - middle, found, _NEAR_BINS)
    if "detector_tilt" in doubts and stated_deg:
        verdicts["detector_tilt"] = _compared(stated_deg, tilt_deg, _NEAR_DEG)
    _report(verdicts)
    setup = with_verdicts(setup, verdicts, middle_row)
    if not isinstance(setup.center, float):
        setup = replace(
            setup, center=_stand_in(stated, views.fan.bins) if center is None else center
        )
    if not isinstance(setup.detector_tilt, float):
        setup = replace(setup, detector_tilt=stated_deg if tilt_deg is None else tilt_deg)
    return setup, verdicts


def with_verdicts(setup: Setup, verdicts: dict[str, str], middle_row: float) -> Setup:
    """With the signs that the data reversed."""
    if verdicts.get("direction") == REVERSED:
        setup = replace(setup, clockwise=not setup.clockwise)
    if verdicts.get("feed") == REVERSED and setup.feed:
        setup = replace(setup, feed=-setup.feed)
    if verdicts.get("center_row") == REVERSED and setup.center_row is not None:
        setup = replace(setup, center_row=2 * middle_row - setup.center_row)
    return setup


def _of_helix(
    setup: Setup, views: SmallViews, stated_deg: float, verdicts: dict[str, str]
) -> float | None:
    """The axis. Fills in `verdicts`."""
    if not isinstance(setup.detector_tilt, float):
        if setup.geometry == Beam.CONE_FLAT:
            note(
                f"the detector's tilt is not estimated in a helical scan, so it is taken as "
                f"{stated_deg:g} unless focusing finds another; `lzoom import --detector-tilt` "
                "sets it."
            )
        setup = replace(setup, detector_tilt=stated_deg)
    helix = Helix(setup, views)
    verdicts |= {name: _verdict(gain) for name, gain in helix.gains().items() if name in verdicts}
    signs = (-1 if verdicts.get(name) == REVERSED else 1 for name in ("direction", "feed"))
    return helix.axis_bin(Signs(*signs))


def _of_circle(
    setup: Setup,
    views: SmallViews,
    stated_deg: float,
    verdicts: dict[str, str],
    reference: int,
    middle_row: float,
) -> tuple[float | None, float | None]:
    """The axis and the tilt. Fills in `verdicts`."""
    if "direction" in verdicts:
        given, other = agreements(setup, [(views, 0.0), (views.turned_back(), 0.0)])
        verdicts["direction"] = _verdict(other.gain_over(given))
        views = views.turned_back() if verdicts["direction"] == REVERSED else views
    if "center_row" in verdicts:
        own, rival = (
            PoseSearch(each, views, reference).mismatch()
            for each in (setup, with_verdicts(setup, {"center_row": REVERSED}, middle_row))
        )
        verdicts["center_row"] = _verdict(own / rival) if own and rival else UNDECIDED
    return PoseSearch(with_verdicts(setup, verdicts, middle_row), views, reference).found(
        stated_deg
    )


def _verdict(gain: float) -> str:
    """`gain` is how much better the other sign fits."""
    return REVERSED if gain > PLAIN_GAIN else CONFIRMED if gain < 1 / PLAIN_GAIN else UNDECIDED


def _compared(stated: float, found: float | None, near: float) -> str:
    if found is None:
        return UNDECIDED
    near = max(near, 0.15 * abs(stated))
    if abs(found - stated) <= near:
        return CONFIRMED
    return REVERSED if abs(found + stated) <= near else REPLACED


def _stand_in(stated: Stated, bins: int) -> float:
    middle = min(max(stated.middle[1], 0.0), bins - 1.0)
    center = middle if stated.center_bin is None else stated.center_bin
    where = "in the middle" if stated.center_bin is None else "where the file states"
    warn(unshown_axis(where, center))
    return center


def _report(verdicts: dict[str, str]) -> None:
    if confirmed := [_NAMES[name][0] for name, each in verdicts.items() if each == CONFIRMED]:
        note(f"the data confirm the header's {' and '.join(confirmed)}.")
    for name, verdict in verdicts.items():
        what, remedy = _NAMES[name]
        if verdict == REVERSED:
            mirror = ""
            if name in ("direction", "feed"):
                mirror = "; if it is the pictures that are flipped, the volume is mirrored"
            note(
                f"the data show the {what} to be the opposite of the header's, so lzoom reverses "
                f"it{mirror}."
            )
        elif verdict == REPLACED:
            note(f"the data show another {what} than the header's, so lzoom takes theirs.")
        # The search for the axis and the tilt has said so already.
        elif verdict == UNDECIDED and name in _SIGNS:
            (note if name == "center_row" else warn)(
                f"the data cannot tell the {what}, so the header's is kept; in `lzoom import`, "
                f"{remedy}."
            )
