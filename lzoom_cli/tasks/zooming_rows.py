"""The rows of a batch: each is zoomed unless its receipt shows it done, and none stops the rest."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Any

from lzoom_cli.model.depth import deepened, sliced
from lzoom_cli.model.errors import (
    InputError,
    explained,
    findings_among,
    muted,
    overhearing,
    warn,
    warnings_among,
)
from lzoom_cli.model.results import Result
from lzoom_cli.model.row_result import DONE, FAILED, RowResult
from lzoom_cli.report.lengths import in_lengths
from lzoom_cli.report.panels import describe_grid
from lzoom_cli.report.thumbnail import thumbnail
from lzoom_cli.report.window import describe_window
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.run.receipts import Receipt, Receipts
from lzoom_cli.settings.commands import AssessSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks.assess import assess_box
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.flagging import ONLY_AIR, flags_of
from lzoom_cli.tasks.inputs import as_stack
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.rows import Row
from lzoom_cli.tasks.solving import objective_of
from lzoom_cli.tasks.zoom import zoom_boxes
from lzoom_cli.util.progress import Progress


def receipt_of(row: Row, receipts: Receipts) -> Receipt:
    """An empty one unless the row, and any files that it has read and written, are as they were."""
    if row.fault:
        return Receipt(RowResult(row.name, FAILED, error=row.fault))
    kept = receipts.read(row.stem)
    if kept and (kept.asked, kept.files) == _state(row, receipts, kept.result.status == DONE):
        return replace(kept, result=replace(kept.result, name=row.name))
    return Receipt(RowResult(row.name))


def _state(row: Row, receipts: Receipts, is_done: bool) -> tuple[str, str]:
    return row.asked, receipts.stamp(row.inputs, row.outputs * is_done)


def zoom_rows(
    job: Job, rows: Sequence[Row], receipts: Receipts, abreast: int
) -> Generator[Row, None, None]:
    """Each as it ends. A scan stays open until the last of its rows has."""
    left = Counter((row.scan, row.image) for row in rows)
    sources = {key: OpenScan(*key) for key in left}  # type: ignore[arg-type]
    ended, cancelled = list[Row](), list[BaseException]()

    def do(row: Row) -> Row:
        def progress(stage: str, share: float) -> None:
            if cancelled:
                raise CancelledError
            try:
                job.progress(f"zooming {row.stem}", len(ended) / len(rows))
            except Exception as error:
                cancelled.append(error)
                raise

        try:
            _zoom_row(job, sources[row.scan, row.image], row, receipts, progress)
        except Exception as error:
            if cancelled or isinstance(error, BrokenPipeError):
                raise
            failed = RowResult(row.name, FAILED, error=explained(error))
            receipts.write(row.stem, Receipt(failed, *_state(row, receipts, False)))
        return row

    with ExitStack() as stack:
        for source in sources.values():
            stack.enter_context(source)
        ending = stack.enter_context(closing(_side_by_side(do, rows, abreast)))
        stack.callback(cancelled.append, CancelledError())
        for row in ending:
            ended.append(row)
            left[key := (row.scan, row.image)] -= 1
            if not left[key]:
                sources[key].close()
            yield row


def _side_by_side(
    do: Callable[[Row], Row], rows: Sequence[Row], abreast: int
) -> Generator[Row, None, None]:
    if abreast == 1:
        yield from map(do, rows)
        return
    pool = ThreadPoolExecutor(abreast)
    try:
        futures = [pool.submit(copy_context().run, do, row) for row in rows]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _zoom_row(job: Job, source: OpenScan, row: Row, receipts: Receipts, progress: Progress) -> None:
    output, kept = Path(row.settings.output or ""), receipts.read(row.stem)
    was_begun = kept is not None and (kept.asked, kept.files) == _state(row, receipts, False)
    # Saved work is of use only to the same row, but an output says itself what it is.
    settings = replace(
        row.settings, resume=was_begun or (output.exists() and not row.settings.force)
    )
    if not (settings.figure or isinstance(settings, AssessSettings)):
        settings = replace(settings, window=None)
    receipts.write(row.stem, Receipt(RowResult(row.name), *_state(row, receipts, False)))
    source.home.share_inputs(job)
    with Job(settings, progress, source.home) as own, overhearing() as heard:
        pairing = Pairing(own, source, settings, objective_of(settings), settings.only(Zoom))
        if len(pairing.requests) > 1:
            raise InputError(f"it names {len(pairing.requests)} boxes; give each its own row.")
        zoom: Any
        summary, unsized = None, set[str]()
        if isinstance(settings, AssessSettings):
            found = assess_box(source, settings, progress)
            zoom, summary = found.zoom, found.summary
            unsized = {size["status"] for size in summary["facts"]["measurements"]} - {"sized"}
        else:
            zoom = zoom_boxes(source, settings, progress)
        zoom = replace(zoom, image=as_stack(zoom.image))
        with muted():
            flags = flags_of(pairing, pairing.requests[0], zoom) + sorted(unsized)
        if ONLY_AIR in flags:
            warn(f"the box of {row.stem} holds only air; check its x, y and z, which are LPS.")
        picture = _picture(pairing, zoom, row)
    result = RowResult(
        row.name, DONE, output.name, zoom.misfit, zoom.lam, flags, findings_among(heard),
        warnings_among(heard), assessment=summary,
    )  # fmt: skip
    receipts.write(row.stem, Receipt(result, *_state(row, receipts, True), *picture))


def _picture(pairing: Pairing, zoom: Result[Any], row: Row) -> tuple[str, str]:
    is_deep = pairing.parts.plane.grid.is_deep
    image = deepened(zoom.image) if is_deep else sliced(zoom.image).middle
    png, window = thumbnail(image, row.settings.window)
    with in_lengths(has_lengths(pairing.parts)):
        return png, f"{describe_grid(image.plane.grid)}. {describe_window(window, image.units)}"
