"""Checking a task's outputs before it computes, and handing over what it made."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lzoom_cli.io import figure_files
from lzoom_cli.io.ctpd import read as ctpd
from lzoom_cli.io.ctpd import write as ctpd_writer
from lzoom_cli.io.dicom import write as dicom_writer
from lzoom_cli.io.images import check_image_output, read_images, write_images
from lzoom_cli.io.scan_file import check_scan_output, read_scan_file, write_scan
from lzoom_cli.model.alignment import find_slice
from lzoom_cli.model.depth import all_slice_planes, sliced
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.stack import Stack
from lzoom_cli.model.volume import Volume
from lzoom_cli.report.lengths import in_lengths
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import RUN_KEY, Folder, Output
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.settings.running import ScanChoice
from lzoom_cli.util.version import __version__

_SLASHES = "/", os.sep


def image_output(job: Job, name: str | None, planes: Sequence[Plane]) -> Output | None:
    """A folder stands for a DICOM series."""
    if name is None:
        return None
    output = job.output(name, ".nii", Folder.SERIES if name.endswith(_SLASHES) else None)
    slices = all_slice_planes(planes)
    check_image_output(output.path, slices, bool(output.folder))
    if output.folder:
        output.expect(dicom_writer.file_names(len(slices)))
    return output


def scan_output(job: Job, name: str | None) -> Output | None:
    """A folder stands for DICOM-CT-PD."""
    if name is None:
        return None
    output = job.output(name, ".h5", Folder.VIEWS if name.endswith(_SLASHES) else None)
    if not output.folder:
        check_scan_output(output.path)
    return output


def check_scan_fits(output: Output | None, is_one_cone: bool) -> None:
    if output and output.folder and not is_one_cone:
        raise InputError(
            f"the output {output.name} is a folder, and so DICOM-CT-PD, which holds one cone-beam "
            "or helical CT scan; for any other, give a name that ends in .h5."
        )


def expect_views(output: Output | None, part: Part) -> None:
    if output and output.folder:
        output.expect(ctpd_writer.file_names(part.measurements.shape[0]))


@contextmanager
def drawing(figure: Output, scan: Stack[Any]) -> Iterator[Path]:
    """A figure's draft. It gets a record, by which `--resume` knows it."""
    with figure.writing() as draft, in_lengths(has_lengths(scan)):
        yield draft
        figure_files.add_record(draft, figure_record(figure))


def figure_record(output: Output) -> Record:
    return {"version": __version__, RUN_KEY: output.run_sha256}


def deliver_images(
    output: Output | None, images: Volume, record: Record, description: str
) -> Image | Volume:
    """Write the images, if there is an output, and return them with their provenance."""
    images = replace(sliced(images), record=record, facts={"description": description})
    if output is None:
        return images.unwrapped()
    with output.writing() as draft:
        write_images(draft, images.planes, images, record, description, bool(output.folder))
    return left_in(output.path, images)


def left_in(path: Path, images: Volume) -> Image | Volume:
    """Slices that were written. Several are not kept in memory, but read back when asked for."""
    if len(images) == 1:
        return images[0]
    return replace(read_back(path, images.planes), record=images.record, facts=images.facts)


def read_back(path: Path, planes: Sequence[Plane]) -> Volume:
    """The slices of an output, which then must not change."""
    file, slices = path.resolve(), all_slice_planes(planes)
    # A folder may hold other series too.
    series = str(dicom_writer.SERIES_NUMBER) if file.is_dir() else None
    stored = cache(lambda: read_images(file, series))

    def load(index: int) -> Image:
        """A DICOM series is read in the order of its positions, not always that of writing."""
        return stored()[find_slice(slices[index], stored().planes, index) or 0]

    return _while_unchanged(Volume(slices, load), file)


def deliver_scan(
    output: Output | None,
    planes: Sequence[Plane],
    parts: Iterable[Part],
    record: Record,
    focus: Record | None = None,
) -> Scan:
    """A scan in its output's file, or else in memory. `record` is read after the last part."""
    if output is None:
        return replace(Scan.of(list(parts), record), focus=focus)
    if not output.folder:
        with output.writing() as draft:
            write_scan(draft, planes, parts, record, focus)
        return read_scan_back(output)
    check_scan_fits(output, len(planes) == 1 and planes[0].grid.is_deep)
    [part] = parts
    expect_views(output, part)
    with output.writing() as draft:
        ctpd_writer.write_ctpd(draft, part, record, output.name)
    return read_scan_back(output)


def read_scan_back(output: Output) -> Scan:
    if output.folder:
        return ctpd.read_ctpd(output.path, ScanChoice(scan_series=str(ctpd_writer.SERIES_NUMBER)))
    return handed_over(read_scan_file(output.path.resolve()), output.path)


def handed_over(stack: Any, path: Path) -> Any:
    """A file's slices, for a caller who may go on to replace the file.

    A lone slice is read at once. Several stay in the file, which then must not change.
    """
    if len(stack) == 1 and isinstance(stack, Scan) and not stack.plane.grid.is_deep:
        part = stack[0]
        return stack.loading([replace(part, measurements=part.measurements.loaded())].__getitem__)
    return _while_unchanged(stack, path.resolve())


def _while_unchanged(stack: Any, file: Path) -> Any:
    before = _stamp(file)

    def load(index: int) -> Any:
        if file.exists() and _stamp(file) != before:
            raise InputError(f"{file} has changed since it was opened; read it again.")
        return stack.load(index)

    return stack.loading(load)


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_ino, status.st_mtime_ns
