"""What a file says of the detector's flips, the stage and the axis, and slices put right by it.

Writers disagree on signs and origins, so the data have the last word where they are plain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.measured.orientation import Turn
from lzoom_cli.io.measured.steadying import shown_sign, steadied
from lzoom_cli.modalities.ct.calibrate.axis import find_axis
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures
from lzoom_cli.modalities.ct.preprocess.response import normalised, row_fields
from lzoom_cli.modalities.ct.preprocess.values import cleaned
from lzoom_cli.modalities.ct.setup import geometry_of, view_order
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import note, warn
from lzoom_cli.model.image import Placement
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

LEAST_SHIFT_BINS = 0.1
"""Below this lies an encoder's jitter, which is not worth the blur of interpolating."""
_AGREEMENT_BINS = 0.25


@dataclass(frozen=True, eq=False)
class Mounting:
    mirrored: bool = False
    """Left to right."""
    upside_down: bool = False
    offsets_mm: Array | None = None
    """The stage's position across the beam in each view, rising with the bins."""
    axis_bins: tuple[float, ...] = ()
    """What the stated axis may mean, as bins of the frames as they are stored; likeliest first."""
    tilt_deg: float | None = None
    """The detector's stated tilt."""
    doubts: frozenset[str] = frozenset()
    """What a cone beam's data are to judge, as `Stated` names it."""
    climb: str = ""
    """How the file shows that the scan is helical, if it is."""
    radius_mm: float = 0.0
    """Of a curved detector that vectors describe."""
    placements: Sequence[Placement] = ()
    """Where the slices, or a cone beam's one volume, lie in the patient, if that is known."""
    shifts: Array | None = None
    """Views x 2: how many rows and bins too far on each stored picture shows the sample."""

    @property
    def flips_message(self) -> str:
        flips = {"left to right": self.mirrored, "top to bottom": self.upside_down}
        ways = [way for way, is_flipped in flips.items() if is_flipped]
        return f"the detector is flipped {' and '.join(ways)}, so its frames are turned back."

    def under(self, given: Setup) -> "Mounting":
        """Without doubt of what the user has set."""
        settled = set(given.given())
        if settled & {"clockwise", "arc", "angles"}:
            settled.add("direction")
        return replace(self, doubts=self.doubts - settled)

    def stated_axes(self, bins: int) -> list[float]:
        """`axis_bins`, in the frames as they lie once they are turned back."""
        return [bins - 1 - each if self.mirrored else each for each in self.axis_bins]

    def shifted_back(self, exposures: Exposures, setup: Setup, turn: Turn) -> Exposures:
        """Upright pictures without their `shifts`."""
        if self.shifts is None or np.abs(self.shifts).max() < LEAST_SHIFT_BINS:
            return exposures
        shifts, (views, _, bins) = turn.shifts(self.shifts), exposures.views.shape
        column = exposures.views.take(range(views), bins=slice(bins // 2, bins // 2 + 1))[..., 0]
        lines = cleaned(column), _middle_sinogram(exposures, setup)
        signs = [shown_sign(lines[k], shifts[:, k], view_order(setup, views)) for k in (0, 1)]
        message = f"the views are shifted back by up to {np.abs(shifts).max():.3g} pixels"
        if signs == [1, 1]:
            note(f"{message}, as the file states.")
        else:
            words = {1: "as stated", -1: "reversed", 0: "left out"}
            warn(
                f"{message}; as the data demand, the file's shifts are {words[signs[1]]} across "
                f"the axis, and {words[signs[0]]} along it."
            )
        return steadied(exposures, shifts * signs)

    def applied(self, exposures: Exposures, setup: Setup) -> tuple[Exposures, Setup]:
        """Upright slices without the stage's moves, and with the stated axis if it holds."""
        views, _, bins = exposures.views.shape
        if self.offsets_mm is not None and len(self.offsets_mm) == views:
            exposures = _steadied(exposures, setup, self.offsets_mm)
        if self.axis_bins and setup.center is None:
            setup = replace(setup, center=_confirmed_axis(exposures, setup, self.stated_axes(bins)))
        return exposures, setup


def _steadied(exposures: Exposures, setup: Setup, offsets_mm: Array) -> Exposures:
    """Every view as if the stage had stayed at its median position."""
    offsets_mm = offsets_mm - np.quantile(offsets_mm, 0.5, method="lower")
    moves = f"the sample moves across the beam by {np.ptp(offsets_mm):.3g} mm between views"
    if setup.pitch is None:
        if offsets_mm.any():
            warn(f"{moves}; give --pitch, so that this can be undone.")
        return exposures
    geometry = geometry_of(setup, *exposures.views.shape[::2])
    shifts = offsets_mm / geometry.pitch_at_origin_mm
    if np.ptp(shifts) < LEAST_SHIFT_BINS:
        return exposures
    order = np.argsort(geometry.angles_rad, kind="stable")
    sign = shown_sign(_middle_sinogram(exposures, setup), shifts, order)
    if sign == 0:
        warn(f"the file says that {moves}, but the data show no such move, so it is ignored.")
        return exposures
    message = f"{moves}, so each view is shifted back"
    if sign < 0:
        message += ", the other way than the file says, as the data demand"
    if geometry.is_fan:
        message += ", which in a fan is exact only at the axis"
    say = warn if geometry.is_fan or sign < 0 else note
    say(f"{message}; bins that come from beyond the detector get no weight.")
    return steadied(exposures, np.outer(shifts, [0, sign]))


def _line_integrals(exposures: Exposures, index: int) -> Array:
    """Of counts. NaN where there are none."""
    flat, dark = row_fields(exposures, index)
    shares = normalised(exposures.views.row(index), np.where(flat > 0, flat, np.nan), dark)
    return -np.log(np.where(shares > 0, shares, np.nan))


def _middle_sinogram(exposures: Exposures, setup: Setup) -> Array:
    """Line integrals, near enough to tell where things lie."""
    middle = exposures.views.shape[1] // 2
    if exposures.flat is not None:
        return _line_integrals(exposures, middle)
    raw = cleaned(exposures.views.row(middle))
    if setup.values == Values.LINE_INTEGRALS or not (raw[np.isfinite(raw)] > 0).all():
        return raw
    return np.log(raw[np.isfinite(raw)].max(initial=1) / raw)


def _confirmed_axis(exposures: Exposures, setup: Setup, stated: list[float]) -> float | None:
    """The stated axis, unless the data plainly show another: it is often a motor's estimate."""
    sinogram = _middle_sinogram(exposures, setup)
    usable = np.isfinite(sinogram)
    rays = Gaussian(np.where(usable, sinogram, 0), usable.astype(np.float64))
    axis = find_axis(geometry_of(setup, *sinogram.shape), rays) if usable.any() else None
    if not (axis and axis.is_clear):
        warn(
            f"the axis is put on bin {stated[0]:.2f}, as the file states, but the data cannot "
            "confirm it; `lzoom import --center` sets it."
        )
        return stated[0]
    nearest = min(stated, key=lambda each: abs(each - axis.center_bin))
    if abs(nearest - axis.center_bin) <= _AGREEMENT_BINS:
        return nearest
    note(
        f"the file puts the axis on bin {nearest:.2f}, but the data show it near "
        f"{axis.center_bin:.1f}, so it is estimated; `lzoom import --center` sets it."
    )
    return None
