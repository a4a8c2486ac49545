"""Text files as people, Windows and spreadsheets save them."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.remarks import without_remarks
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

MAX_TEXT_BYTES = 2**27

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECORATION = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys("\"'[]\ufeff\u200b\x1a°"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)")
_QUOTED_DECIMAL = re.compile(r'"(\s*[-+]?\d+),(\d+(?:[eE][-+]?\d+)?\s*)"')
_DECIMAL_COMMAS = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?|nan|[-+]?inf", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[.\d]+([eE][-+]?\d+)?")
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_QUOTED_REMARK = re.compile(r'(?<=[,;\t])"[^\W\d][^"]{0,1000}"')
_ONLY_A_COUNTER = re.compile(
    r"^(view|index|frame|projection)([,;\t].*)?\n\s*[01][ ,;\t]*\n", re.IGNORECASE | re.MULTILINE
)
_NO_VALUE = {"", "na", "n/a", "null"}


def read_text(path: Path) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending turned into a newline."""
    with reading(path, "text"), path.open("rb") as stream:
        raw = bytearray()
        while piece := stream.read(2**20):
            raw += piece
            if len(raw) > MAX_TEXT_BYTES:
                raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MB of text; use NPY.")
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
        if encoding is None and 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
        try:
            text = raw.decode(encoding or "utf-8-sig")
        except UnicodeDecodeError:
            # Numbers and keys are the same in any code page; only the words beside them differ.
            text = raw.decode(encoding) if encoding else raw.decode("cp1252", "replace")
    return _FENCE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # Text pasted from a web page.
            table = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML ({error}); write lines like `key = 0.2`.") from None
    if not table:
        warn(f"{path} sets nothing; check that it is the right file.")
    return table


def read_table(path: Path) -> Array:
    """Rows of numbers, without any title, header or column that counts them. A gap is NaN."""
    return _table(path, _plain_text(path))


def read_columns(path: Path, pick: Callable[[list[str]], list[int] | None]) -> Array:
    """The same, or only those columns that `pick` chooses by the cells of a header or comment."""
    lines = _plain_text(path).split("\n")
    headers = list(takewhile(_is_no_row, lines))
    rows = ["" if line.lstrip().startswith("#") else line for line in lines[len(headers) :]]
    separator = _separator([row for row in rows if row.strip(" \t,;|")][:50])
    for header in headers:
        mark = next((mark for mark in ";|\t," if mark in header), None)
        names = header.lstrip("# ").rpartition(":")[2].rstrip(" \t,;|").split(mark)
        if columns := pick(names):
            picked = (_picked(row, separator, len(names), columns) for row in rows)
            return _table(path, "\n" * len(headers) + "\n".join(picked))
    return _table(path, "\n".join(lines))


def _is_no_row(line: str) -> bool:
    return (
        not re.search(r"(^|[\s,;|])[-+]?[.\d]+([eE][-+]?\d+)?[\s,;|]+[-+.\d]", line) or "#" in line
    )


def _picked(row: str, separator: str | None, named: int, columns: list[int]) -> str:
    """A header may begin with a word of its own, and R's has no name for the row's number."""
    cells = row.split(separator)
    extra = len(row.rstrip(" \t,;|").split(separator)) - named
    if extra > 0 and not cells[0].strip().isdecimal():
        extra = 0
    if extra < 0 and (len(cells) >= named or min(columns) + extra < 0):
        extra = 0
    padded = [*cells, *[""] * named]
    return ";".join(padded[column + extra] for column in columns)


def _plain_text(path: Path) -> str:
    text = _SPREADSHEET_ERROR.sub("nan", unicodedata.normalize("NFKC", read_text(path)))
    text = _QUOTED_REMARK.sub(lambda remark: remark[0].replace("\n", " "), text)
    return _QUOTED_DECIMAL.sub(r"\1.\2", text).translate(_DECORATION)


def _table(path: Path, text: str) -> Array:
    lines = [
        (number, line)
        for number, raw in enumerate(text.split("\n"), 1)
        if (line := "" if raw.lstrip().startswith("#") else raw).strip(" \t,;|")
    ]
    separator = _separator([line for _, line in lines[len(lines) // 2 :][-50:]])
    rows: list[Array] = []
    for number, line in lines:
        cells = (line if separator == "," else line.replace(",", ".")).split(separator)
        row = _numbers(cells)
        if row is None and not rows and _is_title(cells, lines[-1][1].split(separator)):
            continue
        if row is None:
            cell = next(cell for cell in cells if _numbers([cell]) is None)
            raise InputError(f"line {number} of {path} has {cell[:30]!r}; give only numbers there.")
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"line {number} of {path} has {len(row)} values but earlier lines have "
                f"{len(rows[0])}; give every row the same number."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers; check that it is the right file.")
    table = _without_labels(np.array(rows))
    if _has_thousands_marks(table, lines[-1][1].replace(separator or " ", " ")):
        raise InputError(
            f"{path} seems to mark thousands, as in 5,013 beside 900; save it without such marks."
        )
    return table


def _has_thousands_marks(table: Array, last_line: str) -> bool:
    """Read as decimals, counts of 1,000 and more fall far below those of three digits."""
    decimals = re.findall(r"[.,](\d*)", last_line)
    large = table[table >= 100]
    return bool(
        {len(digits) for digits in decimals} == {3}
        and len(large)
        and np.array_equal(large, np.minimum(large.round(), 999))
        and np.nanmin(table) >= 1
    )


def _separator(lines: list[str]) -> str | None:
    """What parts the cells of lines from below any title. None is white space."""
    for mark in ";|\t":
        if lines and all(mark in line for line in lines):
            return mark
    words = " ".join(lines).split()
    has_commas = any("," in word for word in words)
    return "," if has_commas and not all(map(_DECIMAL_COMMAS.fullmatch, words)) else None


def _numbers(cells: list[str]) -> Array | None:
    try:
        return np.array(["nan" if c.strip().lower() in _NO_VALUE else c for c in cells], np.float64)
    except ValueError:
        return None


def _is_title(cells: list[str], last_row: list[str]) -> bool:
    """Rather than a damaged first row. A header may name one column and number the others."""
    numeric = [bool(_NUMBER.fullmatch(cell.strip())) for cell in cells]
    if numeric[0] and len(cells) == len(last_row):
        return False
    return sum(numeric) <= 0.7 * len(cells) or _counts(_numbers(cells[1:]))


def _counts(values: Array | None) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    if values is None or len(values) < 2 or values[0] not in (0, 1):
        return False
    return np.array_equal(values - values[0], np.arange(len(values)))


def _without_labels(table: Array) -> Array:
    """Spreadsheets end rows with separators, and pandas numbers both columns and rows."""
    used = np.flatnonzero(~np.isnan(table).all(axis=0))
    table = table[:, : used[-1] + 1] if len(used) else table
    if min(table.shape) < 2:
        return table
    if table.shape[1] > 2 and _counts(table[0, int(np.isnan(table[0, 0])) :]):
        table = table[1:]
    if _counts(table[:, 0]):
        return table[:, 1:]
    return table[:, :1] if table.shape[1] == 2 and _counts(table[:, 1]) else table


def read_list(path: Path, what: str) -> Array:
    """The numbers in a text or NPY file: one row or one column, with one for each view."""
    if path.suffix.lower() == ".npy":
        with reading(path, "an NPY array"):
            table = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False).astype(float))
    else:
        table = _table_beside_remarks(path, text := _plain_text(path))
        if what == "angles" and _counts(table.ravel()) and _ONLY_A_COUNTER.search(text):
            raise InputError(f"{path} only numbers the views; add a column of their angles.")
    if table.size != max(table.shape) or not np.isfinite(table).all():
        raise InputError(
            f"{path} is not a list of {what} ({len(table)} rows of {table.shape[1]}, "
            f"{np.count_nonzero(~np.isfinite(table))} not finite); give one number for each view."
        )
    return table.ravel()


def _table_beside_remarks(path: Path, text: str) -> Array:
    tables = []
    for reduced in without_remarks(text):
        with suppress(InputError):
            tables.append(_table(path, reduced))
    columns = [table for table in tables if table.shape[1] == 1]
    column = max(columns, key=len, default=None)
    try:
        table = _table(path, text)
    except InputError:
        if column is None:
            raise
        return column
    if column is None or len(column) <= table.size:
        return table
    # First lines with remarks were taken for titles, unless one is a title such as "180 views".
    is_title = len(column) == table.size + 1 and not np.isclose(*np.diff(column[:3, 0])[[0, -1]])
    return table if is_title else column
