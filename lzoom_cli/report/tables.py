"""CSV, in which text stays text."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_FORMULA = "=", "+", "-", "@"


def write_table(file: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with file.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(header)
        table.writerows(map(as_cell, row) for row in rows)


def as_cell(value: Any) -> Any:
    """Text is one line, after an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    line = "".join(letter if letter.isprintable() else " " for letter in value)
    return "'" * line.lstrip().startswith(_FORMULA) + line
