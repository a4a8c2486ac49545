"""Opening a task's inputs, which may be named files or values that another task gave."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from lzoom_cli.io import displacements, scans, vectors
from lzoom_cli.io.ctpd.find import holds_views
from lzoom_cli.io.image_files import holds_measurements
from lzoom_cli.io.images import read_images
from lzoom_cli.io.measured import named_lists
from lzoom_cli.io.measured import read as measured
from lzoom_cli.io.other_formats import is_mrc, is_zeiss
from lzoom_cli.model.alignment import find_slice
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.provenance import joined
from lzoom_cli.settings.base import Settings
from lzoom_cli.settings.commands import ImportSettings, InfoSettings, SimulateSettings
from lzoom_cli.settings.running import ImageChoice, LoneScanChoice, ScanChoice
from lzoom_cli.util.arrays import Array

File: TypeAlias = str | PathLike[str]
AnyImage: TypeAlias = File | Image | Volume | Result[Any] | Sequence[Image | Volume | Result[Any]]
AnyScan: TypeAlias = File | Scan | Sequence[Scan]
Listing = TypeVar("Listing", SimulateSettings, ImportSettings)


def name_of(source: Any, otherwise: str) -> str:
    """What messages call an input."""
    return fspath(source) if isinstance(source, str | PathLike) else otherwise


def as_stack(value: Any) -> Scan | Volume | None:
    """Any scan, image or result, or a sequence of one kind, as its slices; else None."""
    if isinstance(value, Result):
        return as_stack(value.image)
    if isinstance(value, Image):
        if value.voxels.shape != value.plane.grid.shape:
            raise InputError(f"the pixels' shape, {value.pixels.shape}, is not the image's own.")
        return replace(Volume.of([value], value.record), facts={"description": value.description})
    if isinstance(value, Part):
        return Scan.of([value])
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        stacks: list[Any] = [as_stack(each) for each in value]
        return joined(stacks) if {type(each) for each in stacks} in ({Scan}, {Volume}) else None
    return value if isinstance(value, Scan | Volume) else None


def open_images(job: Job, image: AnyImage, which: ImageChoice | None = None) -> Volume:
    which = which or ImageChoice()
    if isinstance(image, str | PathLike):
        path = job.source(image)
        try:
            images = read_images(path, which.series, which.volume)
        except InputError:
            if not (which.series and job.series_named_scan):
                raise
            images = read_images(path, None, which.volume)
        return images.loading(lru_cache(1)(images.load))
    if (which.series and not job.series_named_scan) or which.volume:
        raise InputError("series and volume pick from a file; give them to `read`.")
    if not isinstance(stack := as_stack(image), Volume):
        raise InputError(f"the image is of type {type(image).__name__}; `read` gives a proper one.")
    return stack


def open_scan(job: Job, scan: AnyScan, which: ScanChoice | None = None) -> Scan:
    """If `which` chooses an image too, its `series` serves a scan that has one of that name."""
    which = which.scan_choice if isinstance(which, LoneScanChoice) else which or ScanChoice()
    if isinstance(scan, str | PathLike):
        hint = which.series if isinstance(which, ImageChoice) else None
        opened = scans.read_scan(job.source(scan), which=which, hint=hint)
        names = opened.facts.get("series_number"), opened.facts.get("series_uid")
        job.series_named_scan = bool(hint) and hint in names
        return opened
    if which.only(ScanChoice).given():
        raise InputError("scan_series and spectrum pick from a folder; give them to `read`.")
    if not isinstance(stack := as_stack(scan), Scan):
        raise InputError(
            "a Scan is needed: lzoom works from the measurements, not from an image. `read` and "
            "`import_scan` give one."
        )
    return stack


def open_either(job: Job, file: Any, settings: Settings, glance: bool = False) -> Scan | Volume:
    """A scan or an image, whichever it is."""
    which = settings.only(InfoSettings)
    if not isinstance(file, str | PathLike):
        is_scan = isinstance(as_stack(file), Scan)
        return open_scan(job, file, which) if is_scan else open_images(job, file, which)
    path = job.source(file)
    if which.only(ScanChoice).given():
        return scans.read_scan(path, glance, which, which.series)
    if holds_views(path, below_images=False):
        return _chosen_beside_views(job, path, which)
    if holds_measurements(path) or is_zeiss(path) or is_mrc(path) or measured.has_header(path):
        return scans.read_scan(path, glance)
    return open_images(job, path, which)


def _chosen_beside_views(job: Job, path: Path, which: InfoSettings) -> Scan | Volume:
    """The DICOM-CT-PD scan, unless `series` names slices in its folder and no scan."""
    try:
        return scans.read_scan(path, which=ScanChoice(scan_series=which.series))
    except InputError as error:
        if not which.series:
            raise
        try:
            return open_images(job, path, which)
        except InputError:
            raise error from None


def open_fields(job: Job, names: Sequence[str]) -> "displacements.Displacements | None":
    paths = [job.source(Path(name)) for name in names]
    return displacements.Displacements(paths) if paths else None


def with_lists(job: Job, settings: Listing, data: Path | Array | None = None) -> Listing:
    """The settings, with numbers for the angles, frames and vectors that a file or `data` holds."""
    for name in ("angles", "frames"):
        if isinstance(path := getattr(settings, name), Path):
            listed = named_lists.read_named_list(name, job.source(path), data)
            settings = replace(settings, **listed)
    if isinstance(settings.vectors, Path):
        table = vectors.read_vectors(job.source(settings.vectors))
        settings = replace(settings, vectors=tuple(table.ravel()))
    return settings


def matching(planes: Sequence[Plane], others: Sequence[Plane], what: str) -> list[int]:
    """For each plane, the index of the one in `others` at the same place in the patient."""
    found = [find_slice(plane, others, hint) for hint, plane in enumerate(planes)]
    if None not in found:
        return [index for index in found if index is not None]
    if len(planes) == len(others) == 1:
        warn(f"{what} lies in another plane of the patient; it is taken to be the same slice.")
        return [0]
    missing = planes[found.index(None)]
    position = ", ".join(f"{value:.1f}" for value in missing.first_pixel_mm)
    raise InputError(
        f"{what} has no slice in the plane through ({position}) mm; check that the files belong "
        "together, or pick the slices they share with --slices."
    )
