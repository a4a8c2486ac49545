"""Opening what the arguments name, and preparing what they ask to be written."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from lzoom_cli.cli.motion import Compensation
from lzoom_cli.cli.options import ImageOptions
from lzoom_cli.cli.session import Session, Target
from lzoom_cli.io.faults import naming
from lzoom_cli.io.images import check_image_output, read_images
from lzoom_cli.io.scan_file import check_scan_output
from lzoom_cli.io.scans import read_scans
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.model.alignment import find_slice
from lzoom_cli.model.choices import Backend, Part
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Image, Plane, Stack
from lzoom_cli.model.scan import Acquisition, Scan


def open_images(session: Session, name: str, which: ImageOptions | None = None) -> Stack[Image]:
    which = which or ImageOptions()
    images = read_images(session.source(name), which.series, which.volume)
    return replace(images, load=lru_cache(1)(images.load))


def open_scans(
    session: Session,
    name: str,
    backend: Backend | None,
    part: Part = Part.MAGNITUDE,
    motion: Sequence[str] | None = None,
) -> Stack[Scan]:
    scans, compensate = read_scans(session.source(name)), Compensation(session, motion)

    read = lru_cache(1)(scans.load)

    def raw(index: int) -> object:
        with naming(name):
            return (scans.raw or read)(index), compensate.given(scans.planes[index])

    @lru_cache(1)
    def load(index: int) -> Scan:
        scan = replace(read(index), shows_phase=part == Part.PHASE)
        if scan.shows_phase and scan.acquisition.nonnegative:
            raise InputError(f"--part phase is for MRI, which {name} is not; drop it.")
        if backend:
            scan = replace(scan, acquisition=_on_backend(scan.acquisition, backend, name))
        with naming(name):
            return compensate(scan, index)

    return replace(scans, load=load, raw=raw)


def _on_backend(acquisition: Acquisition, backend: Backend, name: str) -> Acquisition:
    if isinstance(acquisition, Moving):
        return replace(acquisition, still=replace(acquisition.still, backend=backend))
    if not isinstance(acquisition, Ct):
        raise InputError(f"--projector is for CT scans, which {name} is not; drop it.")
    return replace(acquisition, backend=backend)


def image_target(session: Session, name: str, planes: Sequence[Plane]) -> Target:
    target = session.target(name, ".nii")
    check_image_output(target.path, planes, target.folder)
    return target


def scan_target(session: Session, name: str) -> Target:
    target = session.target(name, ".h5", folder=False)
    check_scan_output(target.path)
    return target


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
