"""`lzoom batch`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import lzoom_cli as lz
from lzoom_cli.cli.command import Report
from lzoom_cli.report import batch as report

TableArgument = Annotated[
    str, typer.Argument(metavar="TABLE", help="A CSV file, with a row for each box.")
]


def batch(table: TableArgument, **keywords: Any) -> Report:
    """Zoom each row of a table, over any number of scans.

    Its columns are name, scan, x, y, z and size (LPS, in mm), and optionally image and any flag of
    zoom. DIR gets each zoom, results.csv and index.html. A bad row does not stop the rest, and
    running it again does only what is missing.

    Example: lzoom batch nodules.csv -o zooms/
    """
    results, folder = lz.batch(table, **keywords), Path(keywords["output"])
    rows = [asdict(each) for each in results]
    for row in rows:
        row["lambda"] = row.pop("lam")
        row["assessment"] = row["assessment"] and row["assessment"]["facts"]
    failed = sum(each.status != "done" for each in results)
    facts = {"rows": rows, "done": len(results) - failed, "failed": failed}
    summary = f"{report.tally(results) or 'no rows'}: open {folder / 'index.html'}"
    failure = f"{failed} of {len(results)} rows failed; see {folder / 'results.csv'}."
    return Report(facts, summary, failure=failure if failed else "")
