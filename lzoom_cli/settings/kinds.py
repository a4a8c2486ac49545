"""The kinds of value that settings take."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from math import inf, isfinite
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from lzoom_cli.settings.base import Kind


def _require(value: Any, condition: bool) -> Any:
    if not condition:
        raise ValueError
    return value


def _finite(value: Any) -> float:
    return _require(float(value), isfinite(float(value)) and not isinstance(value, bool))


def _whole(value: Any) -> int:
    return int(value if str(value).isdecimal() else _require(_finite(value), not float(value) % 1))


def number(form: str, wanted: str, allows: Callable[[float], bool]) -> Kind:
    return Kind(form, wanted, lambda value: _require(_finite(value), allows(float(value))))


def positive(form: str) -> Kind:
    return number(form, "a positive number", lambda value: value > 0)


def not_negative(form: str) -> Kind:
    return number(form, "zero or a positive number", lambda value: value >= 0)


def share(form: str) -> Kind:
    return number(form, "a share between 0 and 1, as in 0.95", lambda value: 0 < value < 1)


def whole(least: int, most: float = inf) -> Kind:
    wanted = f"a whole number from {least}" + (f" to {most}" if most < inf else " up")
    return Kind("N", wanted, lambda value: _require(_whole(value), least <= float(value) <= most))


def or_auto(kind: Kind, auto: str | None = None) -> Kind:
    """The word `auto` becomes this value."""

    def convert(value: Any) -> Any:
        return auto if str(value).strip().lower() == "auto" else kind.convert(value)

    return Kind(f"{kind.form}|auto", f"{kind.wanted}, or auto", convert)


def choice(choices: type[StrEnum]) -> Kind:
    def convert(value: Any) -> StrEnum:
        return choices(str(value).strip().lower())

    return Kind("|".join(choices), f"one of {', '.join(choices)}", convert)


def numbers(
    form: str, wanted: str, allows: Callable[[Any], bool], each: Callable[[Any], Any] = _finite
) -> Kind:
    """Between commas, or any sequence. They become a tuple."""

    def convert(value: Any) -> tuple[float, ...]:
        if isinstance(value, Real):
            value = [value]
        values = tuple(map(each, value.split(",") if isinstance(value, str) else value))
        return _require(values, allows(values))

    return Kind(form, wanted, convert)


def repeated(kind: Kind) -> Kind:
    """One value or a sequence of them. They become a tuple."""

    def convert(value: Any) -> tuple[Any, ...]:
        several = not isinstance(value, str | PathLike) and not any(
            isinstance(v, Real) for v in value
        )
        return tuple(map(kind.convert, value if several else [value]))

    return replace(kind, convert=convert, repeats=True)


def text(form: str) -> Kind:
    def convert(value: Any) -> str:
        return str(value) if type(value) is int else fspath(value)

    return Kind(form, f"{form} as text", convert)


def file(form: str) -> Kind:
    return Kind(form, "the name of a file", Path)


def file_or_list(value: Any) -> Path | tuple[float, ...]:
    if isinstance(value, str | PathLike):
        return Path(value)
    return _require(tuple(map(float, value)), len(value) > 0)


def array(form: str) -> Kind:
    """A number, a file, a dataset's name or, from Python, the array itself."""

    def convert(value: Any) -> Any:
        return fspath(value) if isinstance(value, PathLike) else value

    return Kind(form, "a name, or the values themselves", convert)


def _switch(value: Any) -> bool:
    return bool(["false", "true", "0", "1"].index(str(value).lower()) % 2)


def _slices(value: Any) -> str:
    if isinstance(value, range | slice):
        stop = "" if value.stop is None else value.stop
        return _require(f"{value.start or 0}:{stop}", value.step in (None, 1))
    return value if isinstance(value, str) else str(_whole(value))


def _shard(value: Any) -> tuple[int, int]:
    number, count = map(_whole, value.split("/") if isinstance(value, str) else value)
    return _require((number, count), 0 <= number <= count and count > 0)


SHARD = Kind("K/N", "K/N as whole numbers, with K from 1 to N or from 0 to N - 1", _shard)
SWITCH = Kind("", "true or false", _switch)
SLICES = Kind("A:B", "A:B, or one index", _slices)
ROI = numbers(
    "X,Y[,Z],W,H[,D]",
    "X,Y,W,H as whole numbers: x, y, width and height; or X,Y,Z,W,H,D",
    lambda v: len(v) in (4, 6),
    _whole,
)
POINT_MM = numbers("X,Y,Z", "X,Y,Z in mm", lambda v: len(v) == 3)
LESION = numbers(
    "DIAMETER_MM,CONTRAST",
    "a positive diameter in mm and a contrast other than 0, as in 6,100",
    lambda values: len(values) == 2 and values[0] > 0 and values[1] != 0,
)
ROI_MM = numbers(
    "X,Y,Z,SIZE",
    "X,Y,Z,SIZE in mm, with a positive SIZE; or X,Y,Z,W,H,D",
    lambda v: len(v) in (4, 6) and min(v[3:]) > 0,
)
