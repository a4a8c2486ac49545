"""`lzoom info`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from lzoom_cli.cli.options import ImageOptions, Json, RunOptions
from lzoom_cli.cli.session import Session, print_json


def info(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A scan, an image or a DICOM folder.")
    ],
    which: ImageOptions,
    json: Json = False,
) -> None:
    """Say what a file holds, and how lzoom made it.

    Example: lzoom info scan.h5
    """
    from lzoom_cli.io.describe import describe

    with Session(RunOptions(quiet=True)) as session:
        facts = describe(session.source(file), which.series, which.volume)
    if json:
        print_json(facts)
    else:
        print(*_lines(facts), sep="\n")


def _lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in facts.items():
        label = indent + _printable(str(key).replace("_", " "))
        if isinstance(value, Mapping):
            yield label
            yield from _lines(value, indent + "  ")
        else:
            yield f"{label:<26} {_printable(_text(value))}"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        f"{value:.6g}" if isinstance(value, float) else "-" if value in (None, "") else str(value)
    )


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
