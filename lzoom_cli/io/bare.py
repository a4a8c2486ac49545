"""Images that are only arrays, as NPY and most TIFF files are: they have no position."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import place, reading
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape
from lzoom_cli.model.volume import Volume
from lzoom_cli.util.arrays import Array

_NO_POSITION, _NO_SIZE = "no position", "no position or pixel size"
"""Descriptions, which unlike a volume's facts stay with a lone `Image`."""
IMAGEJ = "in_imagej_order"
"""A fact of a stack that ImageJ saved."""


def is_bare(images: Volume) -> bool:
    return images.facts.get("description") in (_NO_POSITION, _NO_SIZE)


def lacks_pixel_size(images: Volume) -> bool:
    return images.facts.get("description") == _NO_SIZE


def in_order_of(bare: Volume, ranks: Sequence[int], name: str) -> Volume:
    """A bare stack's slices, in the order of an image whose slices have these `Volume.ranks`.

    ImageJ sorts DICOM by Instance Number, and other programs by position, as lzoom does.
    """
    order = np.argsort(np.argsort(ranks)).tolist()
    if len(bare) != len(order) or order == sorted(order):
        return bare
    if bare.facts.get(IMAGEJ):
        note(f"{name} is ImageJ's, so its slices are taken in the order of Instance Numbers.")
        return replace(bare.select(order), planes=bare.planes)
    warn(
        f"{name} has no position, so its slices are taken in the order of the image's positions. "
        "The image's Instance Numbers, by which ImageJ sorts, run otherwise."
    )
    return bare


def bare_volume(
    path: Path,
    form: str,
    shape: tuple[int, ...],
    read: Callable[[int], Array],
    spacing_mm: Sequence[float] | None = None,
) -> Volume:
    """The first pixel is put at the origin, and pixels count as 1 mm if they have no size."""
    check_image_shape(shape, str(path))
    (count, rows, columns), (step_mm, *pixel_mm) = shape, spacing_mm or (1.0, 1.0, 1.0)
    with reading(path, form):
        planes = [
            place(path, (rows, columns), pixel_mm, (0, 0, k * step_mm), np.eye(2, 3), step_mm)
            for k in range(count)
        ]

    def load(index: int) -> Image:
        with reading(path, form):
            return Image(read(index).astype(np.float64), planes[index])

    description = _NO_POSITION if spacing_mm else _NO_SIZE
    return Volume(planes, load, {}, {"format": form, "description": description})


def read_npy(path: Path) -> Volume:
    """Rows x columns, or slices x rows x columns. Nothing is unpickled."""
    with reading(path, "NPY"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    sides = [length for length in array.shape if length != 1] if array.ndim > 2 else array.shape
    if array.dtype.kind not in "iuf" or len(sides) not in (2, 3):
        raise InputError(
            f"{path} holds {array.dtype} values in the shape {array.shape}; an image is real "
            "numbers, as rows x columns or slices x rows x columns. `lzoom import` takes measured "
            "data."
        )
    slices = array.reshape((1, *sides)[-3:], order="A")
    return bare_volume(path, "NPY", slices.shape, lambda index: np.array(slices[index]))
