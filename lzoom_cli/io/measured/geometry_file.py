"""A scanner's set-up as a TOML file, whose keys are the flags of `lzoom import`."""

import json
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.atomic import atomic
from lzoom_cli.io.faults import naming
from lzoom_cli.io.text import read_angles, read_text
from lzoom_cli.modalities.ct.geometry import Beam
from lzoom_cli.modalities.ct.setup import Setup
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import InputError


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError
    return float(value)


def _count(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError
    return int(value)


def _switch(value: Any) -> bool:
    return {"true": True, "false": False}[str(value).lower()]


def _center(value: Any) -> float | str:
    return "auto" if str(value).strip().lower() == "auto" else _number(value)


def _angles(value: Any) -> Any:
    if not (isinstance(value, list) and value):
        raise TypeError
    return np.array([_number(angle) for angle in value])


_NUMBER, _COUNT = (_number, "a number"), (_count, "a whole number")
_SWITCH = _switch, "true or false"
_KEYS: dict[str, tuple[str, Callable[[Any], Any], str]] = {
    "geometry": ("beam", lambda value: Beam(value.strip().lower()), " or ".join(Beam)),
    "views": ("views", *_COUNT),
    "bins": ("bins", *_COUNT),
    "arc": ("arc_deg", *_NUMBER),
    "inclusive": ("inclusive", *_SWITCH),
    "radians": ("radians", *_SWITCH),
    "clockwise": ("clockwise", *_SWITCH),
    "pitch": ("pitch_mm", *_NUMBER),
    "source-origin": ("source_origin_mm", *_NUMBER),
    "source-detector": ("source_detector_mm", *_NUMBER),
    "center": ("center_bin", _center, 'a number or "auto"'),
    "values": ("values", lambda value: Values(value.strip().lower()), " or ".join(Values)),
    "axes": ("axes", str.strip, 'an order such as "slice,view,bin"'),
    "transpose": ("transpose", *_SWITCH),
    "noise-sigma": ("noise_sigma", *_NUMBER),
    "mu-water": ("mu_water_per_mm", *_NUMBER),
    "stripes": ("stripes", *_SWITCH),
    "angles": ("angles", _angles, "a list of numbers, or the name of a file of them"),
}
"""Each key's field in `Setup`, its parser, and what that takes."""


def read_geometry_file(path: Path) -> Setup:
    try:
        table = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML ({error}); write lines like `pitch = 0.2`.") from None
    if isinstance(table.get("geometry"), dict):  # Many will put the keys under a heading.
        table = table.pop("geometry") | table
    fields = {}
    for spelling, value in table.items():
        key = spelling.lower().replace("_", "-")
        if key not in _KEYS:
            raise InputError(f"{path} has the unknown key {spelling!r}; use {', '.join(_KEYS)}.")
        field, parse, wanted = _KEYS[key]
        if key == "angles" and isinstance(value, str):
            value = read_angles(path.parent / value).tolist()
        try:
            fields[field] = parse(value)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise InputError(f"{path} has {key} = {repr(value)[:40]}; give {wanted}.") from None
    with naming(path):
        return Setup(**fields)


def as_table(setup: Setup) -> dict[str, Any]:
    """What `setup` knows, by key, as JSON values."""
    values = {key: getattr(setup, field) for key, (field, *_) in _KEYS.items()}
    return {key: np.asarray(value).tolist() for key, value in values.items() if value is not None}


def write_geometry_file(path: Path, setup: Setup) -> None:
    lines = ["# For `lzoom import --geometry-file`. Lengths in mm; flags override these."]
    lines += [f"{key} = {json.dumps(value)}" for key, value in as_table(setup).items()]
    with atomic(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
