"""`batch`."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

from lzoom_cli.io import own_files
from lzoom_cli.model.errors import FileError, InputError, note, warn
from lzoom_cli.model.row_result import DONE, PENDING, RowResult
from lzoom_cli.report import batch as report
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output, cannot_write
from lzoom_cli.run.receipts import Receipt, Receipts
from lzoom_cli.run.usage import current_usage
from lzoom_cli.run.work import runner_at
from lzoom_cli.settings.commands import BatchSettings
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.rows import PAGE, TABLE, Row, read_rows
from lzoom_cli.tasks.zooming_rows import receipt_of, zoom_rows
from lzoom_cli.util.progress import Progress

_REPORTING_SHARE = 0.03
"""The most of a run's time that goes on keeping the results up to date."""
_MOST_ABREAST = 16
"""On a cluster. Each row's rays pass through this machine's memory."""


@taking(BatchSettings)
def batch(
    table: str | os.PathLike[str], *, progress: Progress | None = None, **keywords: Any
) -> list[RowResult]:
    """Zoom each row of a table that is not done yet, and report on all of them.

    Args:
        table: A CSV file with the columns `name`, `scan`, `x`, `y`, `z` and `size`, and optionally
            `image` and any flag of `zoom`.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        What became of each row, or of each of the shard's, in order. A bad row raises nothing.
    """
    settings = settings_of(BatchSettings, **keywords)
    if settings.output in (None, "-"):
        raise InputError("batch writes a folder; name it with -o.")
    with Job(settings, progress) as job:
        table, folder = job.source(table), Path(settings.output or "")
        rows, receipts = read_rows(table, folder, settings), Receipts(folder)
        for file in {file for row in rows for file in row.inputs}:
            job.source(file.absolute())
        results = _Results(job, folder, table.name, rows, receipts, settings)
        own = _shard(rows, settings.shard)
        done = {row.stem for row in own if receipt_of(row, receipts).result.status == DONE}
        current_usage().add_resumed(len(done))
        if done:
            note(f"{len(done)} of {len(own)} rows are done already, and are left as they are")
        missing = [row for row in own if not (row.fault or row.stem in done)]
        abreast = _abreast(job, settings) if missing else 1
        results.write()
        with closing(zoom_rows(job, missing, receipts, abreast)) as ending:
            for _ in ending:
                if time.monotonic() > results.due:
                    results.write()
        found, stems = results.write(), {row.stem for row in own}
        ours = [(row, each) for row, each in zip(rows, found, strict=True) if row.stem in stems]
        for row, each in ours:
            if each.error:
                warn(f"{row.stem} failed: {each.error}")
        if pending := sum(each.status == PENDING for each in found):
            note(f"{pending} rows of other shards are pending")
        return [each for _, each in ours]


def _shard(rows: Sequence[Row], shard: tuple[int, int] | None) -> list[Row]:
    """An even share, in which each scan's rows stand together."""
    by_scan: dict[Any, list[Row]] = {}
    for row in rows:
        by_scan.setdefault((row.scan, row.image), []).append(row)
    ordered = [row for alike in by_scan.values() for row in alike]
    number, shares = shard or (1, 1)
    return [
        row for k, row in enumerate(ordered) if k * shares // len(rows) == (number - 1) % shares
    ]


def _abreast(job: Job, settings: BatchSettings) -> int:
    """How many rows to have under way. An assessment's own pieces fill a cluster."""
    if settings.scheduler is None:
        return 1
    capacity = job.enter_context(closing(runner_at(settings.scheduler))).capacity()
    return 1 if settings.assess else min(capacity, _MOST_ABREAST)


class _Results:
    """The table and the page, which any run or shard writes anew from the receipts."""

    def __init__(
        self,
        job: Job,
        folder: Path,
        title: str,
        rows: Sequence[Row],
        receipts: Receipts,
        settings: BatchSettings,
    ) -> None:
        self._title, self._rows, self._receipts = title, rows, receipts
        self._assessed, self.due = settings.assess, 0.0
        if not folder.resolve().parent.is_dir():
            raise FileError(
                f"the folder for {folder} does not exist; create {folder.parent} first."
            )
        if folder.exists() and not folder.is_dir():
            raise FileError(f"{folder} exists and is not a folder; choose another output.")
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(folder, error) from error
        self._table, self._page = (_rewritable(job, folder / name) for name in (TABLE, PAGE))
        if self._table.path.exists() and (
            gone := report.names_not_in(self._table.path, [row.name for row in rows])
        ):
            warn(
                f"{gone} of the rows in {self._table.name} are not in {title}, and will no "
                f"longer be listed; their zooms stay."
            )

    def write(self) -> list[RowResult]:
        """Again if a row ended meanwhile, since its shard may have written just before this did.

        While rows are pending, a later writer is to be expected, and twice is enough.
        """
        began, now = time.monotonic(), self._read()
        for times in count(1):
            results = [each.result for each in now]
            with self._table.writing() as draft:
                report.write_results(draft, results, self._assessed)
            with self._page.writing() as draft:
                pictures = [(each.thumbnail, each.caption) for each in now]
                report.write_page(draft, self._title, results, pictures)
            written, now = now, self._read()
            if now == written or (times > 1 and PENDING in (each.result.status for each in now)):
                break
        self.due = began + (time.monotonic() - began) / _REPORTING_SHARE
        return results

    def _read(self) -> list[Receipt]:
        return [receipt_of(row, self._receipts) for row in self._rows]


def _rewritable(job: Job, file: Path) -> Output:
    if os.path.lexists(file) and not own_files.is_own(file, "batch"):
        raise FileError(f"{file} is not as a batch left it; rename it, or choose another -o.")
    return job.output(str(file), replaces=True)
