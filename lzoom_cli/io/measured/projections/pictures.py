"""Grey pictures as a stack of numbers. TIFF is read by tifffile, and the rest by Pillow."""

from collections.abc import Sequence
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from lzoom_cli.io.image_files import TIFF, reading
from lzoom_cli.io.ledger import will_read
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.io.tiff import pages
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.util.arrays import Array

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"
_COLOUR_NOISE = 3
"""How far JPEG's rounding may part the channels of a grey picture."""


def is_picture(path: Path) -> bool:
    """Whether it is a PNG, JPEG or BMP file."""
    return path.is_file() and _head(path).startswith((_PNG, _JPEG, b"BM"))


def read_pictures(paths: Sequence[Path]) -> Stored:
    """One frame a file. All must be of the middle one's size and depth."""
    will_read(*paths)
    if len(paths) == 1 and _head(paths[0]).startswith(TIFF):
        stack = pages.read_file(paths[0])
        return Stored(stack.shape, stack.read, is_packed=stack.is_packed)
    model = paths[len(paths) // 2]
    shape, dtype = (first := _decoded(model)).shape, first.dtype
    if _head(model).startswith(_JPEG):
        warn(
            f"{model} is compressed as JPEG, which alters values; save it without loss if you can."
        )

    def frame(path: Path) -> Array:
        pixels = _decoded(path)
        if (pixels.shape, pixels.dtype) != (shape, dtype):
            raise InputError(
                f"{path} is {pixels.shape[1]} x {pixels.shape[0]} pixels of {pixels.dtype}, but "
                f"{model.name} is {shape[1]} x {shape[0]} of {dtype}; remove or replace it."
            )
        return pixels

    def read(index: Index) -> Array:
        return np.stack([np.ascontiguousarray(frame(path)[index[1:]]) for path in paths[index[0]]])

    return Stored((len(paths), *shape), read, is_packed=True)


def _head(path: Path) -> bytes:
    with reading(path, "a picture"), path.open("rb") as file:
        return file.read(8)


def _decoded(path: Path) -> Array:
    head = _head(path)
    pixels = _tiff(path) if head.startswith(TIFF) else _other(path, head.startswith(_PNG))
    if pixels.ndim == 3 and pixels.shape[2] >= 3:
        slack = _COLOUR_NOISE if head.startswith(_JPEG) else 0
        red, green, blue = (pixels[..., k].astype(np.float32) for k in range(3))
        if max(np.abs(red - green).max(), np.abs(blue - green).max()) > slack:
            raise InputError(f"{path} is in colour; export the detector's own grey values.")
        return pixels[..., 1]
    return pixels[..., 0] if pixels.ndim == 3 else pixels


def _tiff(path: Path) -> Array:
    with pages.opened(path) as file:
        page = file.pages.first
        if len(file.pages) > 1 and not file.pages[1].aspage().is_reduced:
            raise InputError(f"{path} is itself a stack; give it alone.")
        check_cone_shape((1, page.imagelength, page.imagewidth), str(path))
        if page.axes != "YXS":
            return pages.read_page(path, page)
        return page.asarray(maxworkers=1)


def _other(path: Path, is_png: bool) -> Array:
    with reading(path, "a picture"), Image.open(path, formats=("PNG", "JPEG", "BMP")) as picture:
        check_cone_shape((1, *picture.size[::-1]), str(path))
        if is_png and picture.mode in ("RGB", "RGBA"):  # Pillow would cut 16 bits to 8.
            return imagecodecs.png_decode(path.read_bytes())
        if picture.mode in ("L", "LA", "I", "I;16"):
            return np.asarray(picture, np.uint16 if picture.mode[0] == "I" else np.uint8)
        return np.asarray(picture.convert("RGBA"))
