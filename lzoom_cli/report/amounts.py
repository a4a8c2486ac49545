"""Numbers in sentences."""

from math import floor, log10


def amount(value: float, units: str) -> str:
    return f"{float(f'{value:.3g}'):g} {units}".rstrip()


def within(value: float, interval: tuple[float, float], units: str = "") -> str:
    """To the digit at which the interval's ends differ, and one more."""
    low, high = interval
    digits = max(0, -floor(log10(high - low)) + (high - low < 2)) if 0 < high - low < 1e9 else 1
    digits = max(digits, int(value < 10))
    return f"{value:.{digits}f} {units}".rstrip() + f" ({low:.{digits}f} to {high:.{digits}f})"
