"""All the rows of a batch, as a table and as a page."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from lzoom_cli.model.row_result import RowResult
from lzoom_cli.report.pages import asset, each_in, style
from lzoom_cli.report.tables import as_cell, write_table

_COLUMNS = "name", "status", "output", "misfit", "lambda", "flags", "findings", "warnings", "error"
_ASSESSED = "noise", "fwhm_mm", "diameter_mm", "diameter_low_mm", "diameter_high_mm"


def write_results(file: Path, results: Sequence[RowResult], assessed: bool) -> None:
    rows = ((*_cells(each), *(_assessed(each) if assessed else ())) for each in results)
    write_table(file, _COLUMNS + _ASSESSED * assessed, rows)


def names_not_in(file: Path, names: Sequence[str]) -> int:
    """How many rows of earlier results have none of these names."""
    with file.open(newline="", encoding="utf-8", errors="replace") as stream:
        return len({row["name"] for row in csv.DictReader(stream)} - set(map(as_cell, names)))


def _cells(row: RowResult) -> tuple[Any, ...]:
    texts = "; ".join(row.flags), " ".join(_findings(row)), " ".join(_warnings(row))
    return row.name, row.status, row.output, row.misfit, row.lam, *texts, row.error


def _assessed(row: RowResult) -> tuple[Any, ...]:
    """Several sizes share a cell, between semicolons."""
    if not row.assessment:
        return (None,) * len(_ASSESSED)
    facts = row.assessment["facts"]
    sizes = [
        (size["diameter_mm"], *(size["diameter_interval_mm"] or (None, None)))
        for size in facts["measurements"]
    ]
    joined = [";".join(f"{mm or ''}" for mm in column) for column in zip(*sizes, strict=True)]
    return facts["noise"]["median"], facts["fwhm_mm"]["median"], *(joined or [""] * 3)


def _findings(row: RowResult) -> list[str]:
    return [finding.warned().text for finding in row.findings]


def _warnings(row: RowResult) -> list[str]:
    return [text for text in row.warnings if text not in _findings(row)]


def tally(results: Sequence[RowResult]) -> str:
    counts = Counter(each.status for each in results) + Counter(
        flagged=sum(bool(each.flags) for each in results)
    )
    return ", ".join(f"{count} {word}" for word, count in sorted(counts.items()))


def write_page(
    file: Path, title: str, results: Sequence[RowResult], pictures: Sequence[tuple[str, str]]
) -> None:
    """`pictures` are each row's thumbnail in base 64, and its caption."""
    cards = (
        "".join(_card(result, *picture)) for result, picture in zip(results, pictures, strict=True)
    )
    page = Template(asset("batch.html")).substitute(
        style=style(), title=escape(title), tally=escape(tally(results)), cards="\n".join(cards)
    )
    file.write_text(page, encoding="utf-8", errors="backslashreplace")


def _card(row: RowResult, thumbnail: str, caption: str) -> Iterator[str]:
    yield f'<article class="{escape(row.status)}"><figure>'
    if thumbnail:
        yield f'<img alt="The zoom" src="data:image/png;base64,{escape(thumbnail)}">'
        yield each_in("figcaption", [caption])
    yield f"</figure><div>{each_in('h2', [row.name])}"
    yield f"<p>{each_in('b', [row.status])}{each_in('mark', row.flags)}"
    if row.misfit is not None:
        yield each_in("span", [f"misfit {row.misfit:.3g}"])
    if row.output:
        address = "./" + quote(row.output) + "/index.html" * bool(row.assessment)
        yield f'<a href="{address}">{escape(row.output)}</a>'
    said = [row.error] if row.error else [*_findings(row), *_warnings(row)]
    yield f'</p><ul class="said">{each_in("li", said)}</ul>'
    if row.assessment:
        caveats = row.assessment["facts"]["caveats"]
        lines = (line for line in row.assessment["text"].splitlines() if line not in caveats)
        yield f"<ul>{each_in('li', lines)}</ul>"
    yield "</div></article>"
