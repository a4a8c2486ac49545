"""What a sinogram's numbers are, and the counts of its open beam."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.preprocess import coding, saturation
from lzoom_cli.modalities.ct.preprocess.collimator import shadowed
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import Finding, InputError, warn
from lzoom_cli.util.arrays import Array

LARGEST_VALUE = 1e15
"""Beyond this lie only fill values and damage."""
_DENSEST = 20.0
"""No detector measures a line integral this large: one photon in 500 million gets through."""
_ROWS = 16
_EIGHT_BITS = 64, 255
"""The range of the brightest value in such pictures."""


def cleaned(raw: Array) -> Array:
    """`raw` in float64, with NaN for all that cannot be a measurement."""
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(raw, dtype=np.float64)
        return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)


@dataclass(frozen=True)
class Scale:
    """What a recording's numbers mean."""

    counts: bool
    ceiling: float | None = None
    """The reading at which the detector saturates, if it does."""

    @property
    def values(self) -> Values:
        return Values.COUNTS if self.counts else Values.LINE_INTEGRALS


def lines_of(sample: Array) -> Array:
    """Some rows of views x rows x bins, as `cleaned` lines x bins."""
    rows = sample[:, spread_out(sample.shape[1], _ROWS)]
    return cleaned(rows).swapaxes(0, 1).reshape(-1, sample.shape[2])


def plain_values(raw: Array) -> Values | None:
    """What `raw` (views x bins) holds, if it is plain: air is bright in counts, and else 0."""
    finite = np.isfinite(raw)
    if not finite.any():
        return None
    low, high = np.quantile(raw[finite], [0.005, 0.995])
    ends, whole = _ends(raw), _is_whole(raw)
    if high > low >= -0.05 * high and np.mean(ends) > low + 0.65 * (high - low):
        is_transmission = 0.7 < high < 1.3
        return Values.COUNTS if high > _DENSEST or is_transmission else None
    if high <= _DENSEST or (abs(min(ends)) < 0.02 * high and not whole):
        return Values.LINE_INTEGRALS
    return Values.COUNTS if whole and _ends_in_bright_air(raw) else None


def is_dark_field(raw: Array) -> bool:
    """Whether both ends of views x bins are at the bottom of its values."""
    if not np.isfinite(raw).any() or plain_values(raw) == Values.COUNTS:
        return False
    low, high = np.nanquantile(raw, [0.005, 0.995])
    return bool(max(_ends(raw)) < low + 0.2 * (high - low))


def decided_scale(given: Values | None, raw: Array, lines: Array, has_fields: bool) -> Scale:
    """`raw` is views x bins of a row that shows the object, and `lines` are of several rows."""
    _check_coding(raw, lines)
    if _decided_values(given, raw, has_fields) != Values.COUNTS:
        return Scale(False)
    has_8_bits = _EIGHT_BITS[0] < np.nanmax(lines, initial=0) <= _EIGHT_BITS[1] and _is_whole(lines)
    if has_8_bits and not coding.seems_linear(lines):
        size = "the pictures have 8 bits, and may not be linear in the photons"
        remedy = "if they were made for display, values read low; try `lzoom import --gamma 2.2`"
        Finding("gamma coding", size, remedy).warned().say()
    return Scale(True, saturation.find_ceiling(lines))


def _check_coding(raw: Array, lines: Array) -> None:
    known = np.concatenate([each[np.isfinite(each)] for each in (raw, lines)])
    if len(known) and not known.any():
        raise InputError(
            "its views hold only zeros; check that the beam was on, and that these are the raw "
            "data."
        )
    is_large = _is_whole(raw) and np.nanmax(raw, initial=0) > _DENSEST
    if is_large and is_dark_field(raw) and coding.seems_inverted(lines):
        raise InputError(
            "its pictures are inverted counts: the air is dark, but is the noisiest part; run "
            "`lzoom import` on it with --values inverted."
        )


def _decided_values(given: Values | None, raw: Array, has_fields: bool) -> Values:
    if has_fields:
        if given == Values.LINE_INTEGRALS:
            raise InputError("line integrals take no --flat or --dark; leave out one or other.")
        return Values.COUNTS
    plain = plain_values(raw)
    if given and plain and given != plain:
        warn(f"the values look like {plain}, but are read as {given}; check --values.")
    if values := given or plain:
        return values
    raise InputError(
        "its values could be counts or line integrals; say which with `lzoom import --values`."
    )


def _is_whole(raw: Array) -> bool:
    return bool(np.all(raw[np.isfinite(raw)] % 1 == 0))


def _ends_in_bright_air(raw: Array) -> bool:
    """At one end, as on an offset detector, or inside a dark border. Air is level."""
    lit = raw[:, ~shadowed(raw[:, None])[0] & np.isfinite(raw).any(axis=0)]
    if (width := max(2, lit.shape[1] // 50)) * 4 > lit.shape[1]:
        return False
    high = np.nanquantile(lit, 0.95)
    levels = [
        [float(np.nanmedian(side[:, start : start + width])) for start in (0, width)]
        for side in (lit, lit[:, ::-1])
    ]
    is_air = any(min(pair) > 0.9 * high and np.ptp(pair) < 0.02 * high for pair in levels)
    return is_air and bool(np.min(levels) > 0.02 * high)


def open_beam(counts: Array) -> tuple[float, bool]:
    """The counts without an object, and whether an end of the detector seems to see that."""
    level, brightest = max(_ends(counts)), float(np.nanquantile(counts, 0.95))
    return (level, True) if level > 0.85 * brightest else (brightest, False)


def _ends(raw: Array) -> tuple[float, float]:
    """The median of the outermost fiftieth of the working bins, at each end."""
    working = raw[:, np.isfinite(raw).any(axis=0)]
    width = min(max(3, working.shape[1] // 50), working.shape[1])
    return float(np.nanmedian(working[:, :width])), float(np.nanmedian(working[:, -width:]))
