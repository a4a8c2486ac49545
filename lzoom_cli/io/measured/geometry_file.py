"""A scanner's set-up as a TOML file, whose keys are the flags of `lzoom import`."""

import json
from pathlib import Path
from typing import Any

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.named_lists import read_named_list
from lzoom_cli.io.text import read_toml
from lzoom_cli.io.vectors import read_vectors
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_NAMES = {flag_of(name)[2:]: name for name in Setup.options()}


def read_geometry_file(path: Path, data: Path | Array | None = None) -> Setup:
    """Its `angles` may name a dataset of `data`, the measured file."""
    table = read_toml(path)
    if isinstance(table.get("geometry"), dict):  # Many will put the keys under a heading.
        table = table.pop("geometry") | table
    known: dict[str, Any] = {}
    for spelling, value in table.items():
        key = spelling.lower().replace("_", "-")
        if key not in _NAMES:
            raise InputError(f"{path} has the unknown key {spelling!r}; use {', '.join(_NAMES)}.")
        if key == "angles" and isinstance(value, str):
            listed = read_named_list(key, Path(value), data, path.parent)
            value, known = listed.pop(key), listed | known
        if key == "vectors" and isinstance(value, str):
            value = read_vectors(path.parent / value)
        known[_NAMES[key]] = Setup.options()[_NAMES[key]].kind.parse(value, f"{path}: {key}")
    with naming(path):
        return Setup(**known)


def as_table(setup: Setup) -> dict[str, Any]:
    """What `setup` knows, by key, as JSON values."""
    return {flag_of(name)[2:]: value for name, value in setup.given().items()}


def write_geometry_file(path: Path, setup: Setup) -> None:
    lines = ["# For `lzoom import --geometry-file`. Lengths in mm; flags override these."]
    lines += [f"{key} = {json.dumps(value)}" for key, value in as_table(setup).items()]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
