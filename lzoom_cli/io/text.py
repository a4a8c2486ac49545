"""Text files as people, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.errors import InputError
from lzoom_cli.io.faults import reading

MAX_TEXT_BYTES = 2**28

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECORATION = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "} | dict.fromkeys("\"'[]\ufeff\x1a°")
)
_DECIMAL_COMMAS = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?|nan|[-+]?inf", re.IGNORECASE)


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending turned into a newline."""
    with reading(path, "text"), path.open("rb") as stream:
        raw = stream.read(MAX_TEXT_BYTES + 1)
        if len(raw) > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MB of text; save it as NPY.")
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
        if encoding is None and 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
        try:
            text = raw.decode(encoding or "utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode(encoding or "cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_table(path: Path) -> Array:
    """Rows of numbers, under any title or header. An empty cell is NaN."""
    lines = [
        (number, line)
        for number, raw in enumerate(read_text(path).translate(_DECORATION).split("\n"), 1)
        if (line := raw.partition("#")[0]).strip(" \t,;|")
    ]
    separator = _separator([line for _, line in lines[-50:]])
    rows: list[Array] = []
    for number, line in lines:
        cells = (line if separator == "," else line.replace(",", ".")).split(separator)
        try:
            row = np.array([cell.strip() or "nan" for cell in cells], dtype=np.float64)
        except ValueError:
            if rows or _mostly_numbers(cells):
                raise InputError(
                    f"line {number} of {path} is not all numbers ({line[:40]!r}); mend it."
                ) from None
            continue
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"line {number} of {path} has {len(row)} values but earlier lines have "
                f"{len(rows[0])}; give every row the same number."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers; check that it is the right file.")
    table = np.array(rows)
    # Spreadsheets pad rows with separators.
    used = np.flatnonzero(~np.isnan(table).all(axis=0))
    return table[:, used[0] : used[-1] + 1] if len(used) else table


def _separator(lines: list[str]) -> str | None:
    """What parts the cells, judged on the last lines, which no title reaches. None is space."""
    last = lines[-1].strip() if lines else ""
    for mark in ";|\t":
        if mark in last or (lines and all(mark in line for line in lines)):
            return mark
    if "," not in last and not any("," in line for line in lines[len(lines) // 2 :]):
        return None
    body = " ".join(lines[len(lines) // 2 :]).split()
    return None if all(_DECIMAL_COMMAS.fullmatch(word) for word in body) else ","


def _mostly_numbers(cells: list[str]) -> bool:
    """Whether a first line is a damaged row rather than a title."""
    numeric = sum(bool(re.fullmatch(r"\s*[-+.\d][-+.\deE]*\s*", cell)) for cell in cells)
    return numeric > 0.7 * len(cells)


def read_angles(path: Path) -> Array:
    """The numbers in a text or NPY file: one row, one column, or a column beside the views' own."""
    if path.suffix.lower() == ".npy":
        with reading(path, "an NPY array"):
            table = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False).astype(float))
    else:
        table = read_table(path)
    if table.shape[1] == 2 and len(table) > 2 and (np.diff(table[:, 0]) == 1).all():
        table = table[:, 1:]
    if table.size != max(table.shape) or not np.isfinite(table).all():
        raise InputError(
            f"{path} is not a list of angles ({len(table)} rows of {table.shape[1]}, "
            f"{np.count_nonzero(~np.isfinite(table))} not finite); give one number for each view."
        )
    return table.ravel()
