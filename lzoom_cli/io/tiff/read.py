"""Read a TIFF file, or a folder of them, as an image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile

from lzoom_cli.io.bare import IMAGEJ, bare_volume
from lzoom_cli.io.image_files import Note, place, printable, reading
from lzoom_cli.io.lengths import mm_per
from lzoom_cli.io.tiff import pages
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.volume import Volume
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Header:
    spacing_mm: tuple[float, float, float] | None
    """Between slices, rows and columns."""
    note: Note | None
    description: str
    stack_axes: int
    """How many of depth, time and channel the pages run through."""
    is_imagej: bool


def read_header(path: Path) -> Header:
    with pages.opened(path) as file:
        imagej = file.imagej_metadata or {}
        description, _, text = str(imagej.get("Info", "")).partition("\n")
        stack_axes = sum(length > 1 for length in file.series[0].shape[:-2])
        return Header(
            _spacing_mm(file), Note.decode(text), printable(description), stack_axes, file.is_imagej
        )


def read_tiff(path: Path, members: Sequence[Path] = ()) -> Volume:
    """`members` are the TIFF files of `path`, if that is a folder."""
    found = pages.read_folder(path, members) if members else pages.read_file(path)
    header = read_header(min(members, default=path))
    if header.stack_axes > 1:
        raise InputError(f"{path} has several channels or times; save one stack of slices.")

    def read(index: int) -> Array:
        return found.read((slice(index, index + 1), slice(None), slice(None)))[0]

    bare = bare_volume(path, "TIFF", found.shape, read, header.spacing_mm)
    note = header.note
    planes = note and _planes(path, note, bare.planes)
    if not (note and planes):
        return replace(bare, facts={**bare.facts, IMAGEJ: True}) if header.is_imagej else bare

    def load(index: int) -> Image:
        return Image(bare[index].pixels, planes[index], note.units, note.modality)

    return Volume(planes, load, note.record, {"format": "TIFF", "description": header.description})


def _spacing_mm(file: tifffile.TiffFile) -> tuple[float, float, float] | None:
    """ImageJ's calibration, or TIFF's own in centimetres. Dots per inch are only for printing."""
    page, imagej = file.pages.first, file.imagej_metadata or {}
    in_cm = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    mm = mm_per(str(imagej.get("unit", "cm" * in_cm)))
    if not (mm and min(page.resolution) > 0):
        return None
    across, down = (mm / count for count in page.resolution)
    return abs(float(imagej.get("spacing", 0))) * mm or across, down, across


def _planes(path: Path, note: Note, own: Sequence[Plane]) -> list[Plane] | None:
    """As lzoom wrote them; None if the pixels are no longer those. ImageJ keeps a stale note."""
    grid, (_, rows, columns) = own[0].grid, own[0].grid.shape
    if np.shape(note.slices) != (len(own), 14):
        return None
    if not np.allclose(note.slices[0][:4], [rows, columns, *grid.spacing_mm[1:]], 1e-4, 0):
        return None
    with reading(path, "TIFF"):
        return [place(path, (rows, columns), s[2:4], s[4:7], s[7:13], s[13]) for s in note.slices]
