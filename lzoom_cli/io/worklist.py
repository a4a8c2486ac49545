"""A table of named columns, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from lzoom_cli.io.text import read_text
from lzoom_cli.model.errors import InputError

_SEPARATORS = ",;\t|"
_KEY = "scan"
_WORKBOOKS = ".xlsx", ".xls", ".xlsm", ".ods", ".numbers"
_INVISIBLE = str.maketrans({"\N{NO-BREAK SPACE}": " "} | dict.fromkeys("\ufeff\u200b\x1a\0"))
_QUOTED = re.compile(r'("(?:[^"]|"")*+")(?: +(?=[,;\t|\n]))?')
_IN_MM = re.compile(r"^(x|y|z|size|pixel_size)_(in_)?mm$")
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null"}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")
_UNITS = re.compile(r"([(\[]?mm[)\]]?|-)?")


@dataclass(frozen=True)
class Line:
    """One row. Columns go by their plain names: `Pixel size (mm)` is `pixel_size`."""

    number: int
    """Of the file's line on which it ends."""
    cells: dict[str, str]
    """Without those that are empty."""
    decimal_mark: str
    is_overfull: bool
    """Whether it has values past the last column, so that any may be in the wrong one."""

    def numeral(self, column: str) -> str:
        """A cell as Python spells it, if it holds one number; and else as it is."""
        cell = self.cells[column]
        text = cell.replace("\N{MINUS SIGN}", "-").removeprefix("'").removesuffix("mm")
        if not _NUMBER.fullmatch(text := re.sub(r"(?<=\d)[ '\u202f](?=\d{3})", "", text.strip())):
            return cell
        if (marked := _THOUSANDS.fullmatch(text)) and marked[1] != self.decimal_mark:
            raise InputError(
                f"its {column}, {cell}, has a mark that may stand for decimals or thousands; "
                f"mark only decimals, with {self.decimal_mark!r}."
            )
        if text.rfind(",") > text.rfind("."):
            return text.replace(".", "").replace(",", ".")
        return text.replace(",", "")


def read_worklist(path: Path) -> list[Line]:
    """The rows below the header, which is the first line that names a column `scan`."""
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path} is a workbook; save its sheet as CSV.")
    lines = read_text(path).translate(_INVISIBLE).split("\n")
    start, separator, header = _header(path, lines)
    named = [name for name in header if name]
    if twice := [name for name in named if named.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}; rename one.")
    rows = []
    for number, cells in _rows(path, lines, start + 1, separator):
        is_remark = cells[0].startswith("#") and not any(cells[1:])
        is_heading = all(map(_UNITS.fullmatch, cells)) or list(map(_column, cells)) == header
        if not (is_remark or is_heading):
            pairs = zip(header, cells, strict=False)
            own = {name: cell for name, cell in pairs if name and cell.lower() not in _NO_VALUE}
            rows.append(Line(number, own, ".", any(cells[len(header) :])))
    if not rows:
        raise InputError(f"{path} has no rows below its header; add one for each box.")
    lengths = [row.cells.get(name, "") for row in rows for name in ("x", "y", "z", "size")]
    commas = filter(_DECIMAL_COMMA.fullmatch, lengths)
    if any(separator == ";" or not _THOUSANDS.fullmatch(cell) for cell in commas):
        return [replace(row, decimal_mark=",") for row in rows]
    return rows


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = [_column(cell) for cell in line.split(separator)]
            if _KEY in names and sum(map(bool, names)) > 1:
                _, cells = next(_rows(path, lines, index, separator))
                return index, separator, [_column(cell) for cell in cells]
    raise InputError(
        f"{path} has no column named {_KEY}; begin it with a header such as name,scan,x,y,z,size."
    )


def _rows(
    path: Path, lines: list[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    # Strictly, since a quote that is left open would swallow the rows below it.
    text = _QUOTED.sub(r"\1", "\n".join(lines[start:]) + "\n")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    last = start
    try:
        for cells in reader:
            yield (last := start + reader.line_num), [cell.strip() for cell in cells or [""]]
    except csv.Error as error:
        raise InputError(
            f"line {last + 1} of {path} is not CSV ({error}); check its quotation marks."
        ) from None


def _column(cell: str) -> str:
    return _IN_MM.sub(r"\1", re.sub(r"[\W_]+", "_", cell.lower()).strip("_"))
