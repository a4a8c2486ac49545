"""What a sinogram's numbers are, and the counts of its open beam."""

import numpy as np

from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

LARGEST_VALUE = 1e15
"""Beyond this lie only fill values and damage."""
_DENSEST = 20.0
"""No detector measures a line integral this large: one photon in 500 million gets through."""


def cleaned(raw: Array) -> Array:
    """`raw` in float64, with NaN for all that cannot be a measurement."""
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(raw, dtype=np.float64)
        return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)


def plain_values(raw: Array) -> Values | None:
    """What `raw` (views x bins) holds, if it is plain: air is bright in counts, and else 0."""
    finite = np.isfinite(raw)
    if not finite.any():
        return None
    low, high = np.quantile(raw[finite], [0.005, 0.995])
    ends = _ends(raw)
    whole = bool(np.all(raw[finite] % 1 == 0))
    if high > low >= -0.05 * high and np.mean(ends) > low + 0.65 * (high - low):
        is_transmission = 0.7 < high < 1.3
        return Values.COUNTS if high > _DENSEST or is_transmission else None
    if high <= _DENSEST or (abs(min(ends)) < 0.02 * high and not whole):
        return Values.LINE_INTEGRALS
    return None


def decided_values(given: Values | None, raw: Array | None) -> Values:
    """What a recording holds. `raw` is views x bins, or None if there is a flat or a dark."""
    if raw is None:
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


def open_beam(counts: Array) -> tuple[float, bool]:
    """The counts without an object, and whether an end of the detector seems to see that."""
    level, brightest = max(_ends(counts)), float(np.nanquantile(counts, 0.95))
    return (level, True) if level > 0.85 * brightest else (brightest, False)


def _ends(raw: Array) -> tuple[float, float]:
    """The median of the outermost fiftieth of the working bins, at each end."""
    working = raw[:, np.isfinite(raw).any(axis=0)]
    width = min(max(3, working.shape[1] // 50), working.shape[1])
    return float(np.nanmedian(working[:, :width])), float(np.nanmedian(working[:, -width:]))
