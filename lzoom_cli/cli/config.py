"""`--config FILE.toml`: flags kept in a file, which then pass the same checks as typed ones."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

from lzoom_cli.model.errors import InputError

# A protocol that is passed around must not run code, send data away or overwrite anything.
_TYPED_ONLY = ("config", "denoiser", "force", "help", "scheduler")
_RIVALS = [
    ("roi", "roi-mm"),
    ("size", "pixel-size"),
    ("prior", "denoiser"),
    ("lambdas", "lambda"),
    ("lambdas", "steps"),
    ("dose", "snr"),
    ("angles", "arc"),
    ("angles", "views"),
    ("confidence", "coverage"),
    ("point", "stride"),
]
"""Two ways to say one thing. A typed flag wins over both."""


class Configurable(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        typed = self.make_parser(ctx).parse_args(list(args))[0]
        if not typed.get("config"):
            return super().parse_args(ctx, args)
        path, options = Path(typed["config"]), _options(self)
        beaten = {key for key, option in options.items() if option.name in typed}
        beaten |= {key for pair in _RIVALS if beaten.intersection(pair) for key in pair}
        settings = _settings(path, str(self.name), ctx.find_root().command.commands)
        kept = {key: value for key, value in settings.items() if key not in beaten}
        flags = [flag for key in kept for flag in _flags(path, key, kept[key], options[key])]
        try:
            return super().parse_args(ctx, [*flags, *args])
        except typer.BadParameter as error:
            for key in kept:
                if options[key] is error.param:
                    raise InputError(f"{path} gives a bad {key}: {error.message}") from error
            raise


def _options(command: Any) -> dict[str, Any]:
    """By the long flag, without its dashes."""
    return {flag[2:]: one for one in command.params for flag in one.opts if flag.startswith("--")}


def _settings(path: Path, name: str, commands: Mapping[str, Any]) -> dict[str, Any]:
    """The keys at the top of the file, then those in the command's own table."""
    top, tables = {}, {}
    for key, value in _read(path).items():
        if not isinstance(value, dict):
            top[key] = value
        elif key in commands:
            tables[key] = _checked(path, value, commands[key])
        else:
            raise InputError(f"{path} has a table [{key}]; name it for one of lzoom's commands.")
    return _checked(path, top, commands[name]) | tables.get(name, {})


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    from lzoom_cli.io.text import read_text

    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML ({error}); write lines like factor = 4.") from error


def _checked(path: Path, table: Mapping[str, Any], command: Any) -> dict[str, Any]:
    known, settings = _options(command), {}
    for written, value in table.items():
        key = written.replace("_", "-")
        if key in _TYPED_ONLY:
            raise InputError(f"{path} sets {key}, which only the command line may; give --{key}.")
        if key not in known:
            close = get_close_matches(key, known, 1)
            remedy = f"did you mean {close[0]}?" if close else "remove it, or move it to a table."
            raise InputError(
                f"{path} has the key {written!r}, which `lzoom {command.name}` lacks; {remedy}"
            )
        settings[key] = value
    return settings


def _flags(path: Path, key: str, value: Any, option: Any) -> list[str]:
    """A list of numbers is one value between commas. Any other list repeats its flag."""
    if option.is_flag != isinstance(value, bool):
        wanted = "true or false" if option.is_flag else "what would follow the flag"
        raise InputError(f"{path} sets {key} to {value!r}; give {wanted}.")
    if option.is_flag:
        return [f"--{key}"] * value
    repeats = option.multiple and isinstance(value, list) and not _all_numbers(value)
    return [f"--{key}={_text(path, key, each)}" for each in (value if repeats else [value])]


def _text(path: Path, key: str, value: Any) -> str:
    parts = value if isinstance(value, list) else [value]
    if not (isinstance(value, str) or _all_numbers(parts)):
        raise InputError(f"{path} sets {key} to {value!r}; give text, or one or more numbers.")
    return ",".join(map(str, parts))


def _all_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)
