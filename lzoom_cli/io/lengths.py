"""Units of length, as files spell them."""

import unicodedata

_MM_PER_UNIT = {
    **dict.fromkeys(("m", "meter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 10.0),
    **dict.fromkeys(("mm", "millimeter"), 1.0),
    # ImageJ writes the micro sign as an escape.
    **dict.fromkeys(("um", "\u03bcm", "\\u00b5m", "micron", "micrometer"), 1e-3),
    **dict.fromkeys(("nm", "nanometer"), 1e-6),
}


def mm_per(unit: str) -> float | None:
    """None if it is not a length."""
    name = unicodedata.normalize("NFKC", unit).strip().lower()
    return _MM_PER_UNIT.get(name.removesuffix("s").replace("metre", "meter"))
