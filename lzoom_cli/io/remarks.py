"""Leaves out the columns of words, such as remarks or file names, beside a list of numbers."""

import re
from collections.abc import Iterator

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_BEGINS_AS_NUMBER = re.compile(rf"\s*{_NUMBER}(\s|$)")
_COMMENT_OR_UNIT = re.compile(r"#.*|(?<=\d) ?deg(rees?)?\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\d,\d")


def without_remarks(text: str) -> Iterator[str]:
    """`text` with only its columns of numbers, for each mark that may part the columns.

    Lines keep their numbers. A column stays if most of its cells begin with a number, so that a
    slip in one is an error and not a remark.
    """
    lines = _COMMENT_OR_UNIT.sub("", text).split("\n")
    for mark in (";", "|", "\t", ",", None):
        rows = [line.split(mark) if line.strip(" \t,;|") else [] for line in lines]
        body = [row for row in rows if any(map(_BEGINS_AS_NUMBER.match, row))]
        if len(body) < 2:
            continue
        columns = [
            column
            for column in range(min(8, max(map(len, body), default=0)))
            if 2 * sum(_is_number(row, column) for row in body) > len(body)
        ]
        if columns and not (mark == "," and _cuts_decimals(body, columns[-1])):
            yield "\n".join(";".join(_cell(row, column) for column in columns) for row in rows)


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_number(row: list[str], column: int) -> bool:
    return bool(_BEGINS_AS_NUMBER.match(_cell(row, column)))


def _cuts_decimals(rows: list[list[str]], column: int) -> bool:
    """Whether a comma after this column may be a decimal one, as in `22,5 blurred`."""
    has_points = any("." in _cell(row, column) for row in rows)
    return not has_points and any(
        _DECIMAL_COMMA.search(",".join(row[column : column + 2])) for row in rows
    )
