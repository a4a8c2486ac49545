"""Reading the values of options. Each error names the flag and the form it takes."""

from math import isfinite

import typer

from lzoom_cli.model.errors import InputError


def positive(value: float | None) -> float | None:
    """A Typer callback: ranges alone would let NaN and infinity through."""
    if value is not None and not (isfinite(value) and value > 0):
        raise typer.BadParameter("it must be a positive number.")
    return value


def not_negative(value: float | None) -> float | None:
    if value is not None and not (isfinite(value) and value >= 0):
        raise typer.BadParameter("it must be a number, zero or more.")
    return value


def numbers(text: str, flag: str, form: str, count: int | None = None) -> list[float]:
    """Finite numbers between commas."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)) or not all(map(isfinite, values)):
        raise InputError(f"{flag} is {text!r}; give {form}.")
    return values


def whole_numbers(text: str, flag: str, form: str, count: int) -> list[int]:
    values = numbers(text, flag, f"{form} as whole numbers", count)
    if not all(value.is_integer() for value in values):
        raise InputError(f"{flag} is {text!r}; give {form} as whole numbers.")
    return [int(value) for value in values]


def number_or_auto(text: str | None, flag: str) -> float | None:
    return None if text in (None, "auto") else numbers(str(text), flag, "a number, or auto", 1)[0]


def window(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    level, width = numbers(text, "--window", "LEVEL,WIDTH, such as 40,400", 2)
    if width <= 0:
        raise InputError(f"--window is {text!r}; its width must be positive.")
    return level, width


def slices(text: str | None, count: int) -> range:
    """`A:B` as in Python, either end optional, or one index; never empty or past the end."""
    if text is None:
        return range(count)
    first, colon, last = text.partition(":")
    try:
        start = int(first or 0)
        stop = (int(last) if last else count) if colon else start + 1
    except ValueError:
        start = stop = 0
    if not 0 <= start < stop <= count:
        raise InputError(
            f"--slices is {text!r} but the input has {count} slice{'s' * (count != 1)}; give A:B "
            f"with 0 <= A < B <= {count} (B is left out)."
        )
    return range(start, stop)
