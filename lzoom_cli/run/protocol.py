"""`config=FILE.toml`: settings kept in a file, which then pass the same checks as given ones."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from lzoom_cli.io import text
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.base import Kind, flag_of
from lzoom_cli.settings.commands import COMMANDS
from lzoom_cli.settings.kinds import SWITCH

PRINTING = ("json", "quiet")
"""Keys for the command line alone."""
# A file that is passed around must not run code, send data away or overwrite anything.
TYPED_ONLY = ("config", "denoiser", "force", "help", "scheduler")
_MAY_BE_EMPTY = ("config", "frames", "reference", "noise", "units", "method", "denoiser")
_RIVALS = [
    ("roi", "roi_mm"),
    ("size", "pixel_size"),
    ("factor", "pixel_size"),
    ("prior", "denoiser"),
    ("lambdas", "lam"),
    ("lambdas", "steps"),
    ("dose", "snr"),
    ("angles", "arc"),
    ("angles", "views"),
    ("confidence", "coverage"),
    ("point", "stride"),
]
"""Two ways to say one thing. A given setting wins over both."""


def with_protocol(command: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are not None, over those of the file that `config` names, if it does."""
    given = {name: value for name, value in keywords.items() if not _is_unset(name, value)}
    if "config" not in given or "config" not in COMMANDS[command].options():
        return given
    path = _kinds(command)["config"].parse(given["config"], "--config")
    top, tables = {}, {}
    for key, value in text.read_toml(path).items():
        if not isinstance(value, dict):
            top[key] = value
        elif key in COMMANDS:
            tables[key] = _named(path, value, key)
        else:
            raise InputError(f"{path} has a table [{key}]; name it for one of lzoom's commands.")
    beaten = overruled(given.keys())
    kinds, filed = _kinds(command), _named(path, top, command) | tables.get(command, {})
    kept = (name for name in filed if name not in beaten)
    values = {name: _value(path, name, filed[name], kinds[name]) for name in kept}
    # A switch that is off says nothing, as on the command line.
    return {name: value for name, value in values.items() if value is not False} | given


def overruled(given: Collection[str]) -> set[str]:
    """The settings whose earlier values give way to these."""
    return {*given, *(name for pair in _RIVALS if set(pair) & set(given) for name in pair)}


def _is_unset(name: str, value: Any) -> bool:
    """Some settings may be left empty, as by a shell's unset variable."""
    empty = name in _MAY_BE_EMPTY and isinstance(value, str) and not value
    return value is None or empty


def _kinds(command: str) -> dict[str, Kind]:
    own = {name: option.kind for name, option in COMMANDS[command].options().items()}
    return own | dict.fromkeys(PRINTING, SWITCH)


def _named(path: Path, table: Mapping[str, Any], command: str) -> dict[str, Any]:
    """By the settings' own names. The file's keys are the flags, without their dashes."""
    names, settings = {flag_of(name)[2:]: name for name in _kinds(command)}, {}
    for written, value in table.items():
        key = written.replace("_", "-")
        if key in TYPED_ONLY:
            raise InputError(f"{path} sets {key}, which only the command line may; give --{key}.")
        if key not in names:
            close = get_close_matches(key, names, 1)
            remedy = f"did you mean {close[0]}?" if close else "remove it, or move it to a table."
            raise InputError(
                f"{path} has the key {written!r}, which `lzoom {command}` lacks; {remedy}"
            )
        settings[names[key]] = value
    return settings


def _value(path: Path, name: str, value: Any, kind: Kind) -> Any:
    key = flag_of(name)[2:]
    if (kind is SWITCH) != isinstance(value, bool):
        wanted = SWITCH.wanted if kind is SWITCH else "what would follow the flag"
        raise InputError(f"{path} sets {key} to {value!r}; give {wanted}.")
    if not isinstance(value, str | int | float | list):
        raise InputError(f"{path} sets {key} to {value!r}; give text, or one or more numbers.")
    if isinstance(value, list) and not kind.repeats and name not in ("angles", "frames"):
        value = ",".join(map(str, value))
    what = f"{path} gives a bad {key}: it"
    return kind.parse(value if isinstance(value, list | bool) else str(value), what)
