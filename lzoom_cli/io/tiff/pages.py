"""The grey pages of a TIFF file, or of a folder of them. tifffile decodes through imagecodecs."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import tifffile

from lzoom_cli.io.image_files import NoSeries, reading
from lzoom_cli.io.ledger import will_read
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.limits import MAX_BINS, MAX_RAYS, MAX_VIEWS
from lzoom_cli.util.arrays import Array

Page: TypeAlias = tifffile.TiffPage | tifffile.TiffFrame
Index: TypeAlias = tuple[slice, ...]

_MAX_TILE_BYTES = 2**29
_LOSSY = ("JPEG", "OJPEG", "JPEG_LOSSY", "ALT_JPEG")


@dataclass(frozen=True)
class Pages:
    shape: tuple[int, int, int]
    """Pages, rows and columns."""
    read: Callable[[Index], Array]
    """Takes a slice along each axis."""
    is_packed: bool = True
    """Whether a part of a page costs as much to read as all of it."""


def read_file(path: Path) -> Pages:
    with opened(path) as file:
        shape, count = _first_shape(path, file), len(file.pages)
        series = file.series[0]
        if series.dataoffset is not None and (count == 1 or len(series) == count):
            # One run of bytes, as in ImageJ's large stacks, which list only their first page.
            dtype = np.dtype(series.dtype).newbyteorder(file.byteorder)
            whole = (series.size // (shape[0] * shape[1]), *shape)
            # Mapped anew for each part, so that what was read does not stay in memory.
            mapped = partial(np.memmap, path.absolute(), dtype, "r", series.dataoffset, whole)
            mapped()
            return Pages(whole, lambda index: np.array(mapped()[index]), is_packed=False)

    def read(index: Index) -> Array:
        with opened(path) as file:
            numbers = range(count)[index[0]]
            return np.stack([_pixels(path, file.pages[n], shape, index) for n in numbers])

    return Pages((count, *shape), read)


def read_folder(folder: Path, paths: Sequence[Path]) -> Pages:
    """One page a file, in the order of the numbers in their names."""
    if len(paths) == 1:
        return read_file(paths[0])
    kinds = sorted({re.sub(r"\d[\d.]*", "#", path.stem) for path in paths})
    if len(kinds) > 1 or len(paths) > MAX_VIEWS:
        raise NoSeries(
            f"{folder} holds {len(paths)} TIFF files named like {', '.join(kinds[:4])}; keep one "
            "numbered series in it, and give any flats and darks with --flat and --dark."
        )
    will_read(*paths)
    paths = sorted(paths, key=lambda p: [float(n) for n in re.findall(r"\d+(?:\.\d+)?", p.stem)])
    with opened(paths[0]) as file:
        shape = _first_shape(paths[0], file)

    def frame(path: Path, index: Index) -> Array:
        with opened(path) as file:
            if len(file.pages) > 1:
                raise InputError(f"{path} is itself a stack; give it alone.")
            return _pixels(path, file.pages.first, shape, index)

    def read(index: Index) -> Array:
        return np.stack([frame(path, index) for path in paths[index[0]]])

    return Pages((len(paths), *shape), read)


def read_page(path: Path, page: Page) -> Array:
    return _pixels(path, page, _page_shape(path, page), ())


class _RaiseErrors(logging.Handler):
    """tifffile logs a broken chain of pages and goes on, which would lose views in silence."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.ERROR and re.search("page|corrupted", message.lower()):
            raise ValueError(message)


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    handler = _RaiseErrors()
    tifffile.logger().addHandler(handler)
    try:
        with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeHandler(handler)


def _first_shape(path: Path, file: tifffile.TiffFile) -> tuple[int, int]:
    if getattr(file.pages.first.compression, "name", "") in _LOSSY:
        warn(f"{path} is compressed as JPEG, which alters values; save it without loss if you can.")
    return _page_shape(path, file.pages.first)


def _page_shape(path: Path, page: Page) -> tuple[int, int]:
    if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "iuf":
        raise InputError(f"{path} is not a plain grey image; save one true value for each pixel.")
    rows, columns = page.shape
    if not (0 < rows * columns <= MAX_RAYS and max(rows, columns) <= MAX_BINS):
        raise InputError(
            f"{path} has a page of {columns} x {rows} pixels; lzoom takes 1 to {MAX_BINS} along "
            f"each side, and at most {MAX_RAYS} in all."
        )
    if np.prod(page.chunks, dtype=float) * page.dtype.itemsize > _MAX_TILE_BYTES:
        raise ValueError(f"it claims tiles of {page.chunks}")
    return rows, columns


def _pixels(path: Path, page: Page, shape: tuple[int, int], index: Index) -> Array:
    if _page_shape(path, page) != shape:
        raise InputError(f"{path} has a frame of {page.shape} among {shape}; give one size only.")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {getattr(page.compression, 'name', page.compression)}, "
            "for which no decoder is installed; save it plain, or with Deflate."
        )
    ends = np.add(page.dataoffsets, page.databytecounts)
    if ends.max() > page.parent.filehandle.size:  # Some decoders would fill the rest with zeros.
        raise EOFError("a page runs past the end")
    return page.asarray(maxworkers=1)[index[1:]].copy()
