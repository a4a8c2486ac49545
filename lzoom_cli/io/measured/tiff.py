"""A TIFF file of one or many pages, or a folder of TIFF files, as an array."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.measured.stored import MAX_WHOLE_BYTES, Index, Stored
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import MAX_VIEWS, check_sinogram_shape
from lzoom_cli.util.arrays import Array


def read_tiff(path: Path) -> Stored:
    with _opened(path) as file:
        shape, count = _page_shape(path, file.pages.first), len(file.pages)
        series = file.series[0]
        if series.dataoffset is not None and (count == 1 or len(series) == count):
            # One run of bytes, as in ImageJ's large stacks, which list only their first page.
            dtype = np.dtype(series.dtype).newbyteorder(file.byteorder)
            frames = series.size // (shape[0] * shape[1])
            return Stored.of(np.memmap(path, dtype, "r", series.dataoffset, (frames, *shape)))

    def read(index: Index) -> Array:
        with _opened(path) as file:
            numbers = range(count)[index[0]]
            return np.stack([_pixels(path, file.pages[n], shape, index) for n in numbers])

    return Stored((count, *shape), read, is_packed=True)


def read_tiff_folder(folder: Path, paths: Sequence[Path]) -> Stored:
    """One frame a file, in the order of the numbers in their names."""
    if len(paths) == 1:
        return read_tiff(paths[0])
    kinds = sorted({re.sub(r"\d[\d.]*", "#", path.stem) for path in paths})
    if len(kinds) > 1 or len(paths) > MAX_VIEWS:
        raise InputError(
            f"{folder} holds {len(paths)} TIFF files named like {', '.join(kinds[:4])}; keep one "
            "numbered series in it, and give flats and darks with --flat and --dark."
        )
    paths = sorted(paths, key=lambda p: [float(n) for n in re.findall(r"\d+(?:\.\d+)?", p.stem)])
    with _opened(paths[0]) as file:
        shape = _page_shape(paths[0], file.pages.first)

    def frame(path: Path, index: Index) -> Array:
        with _opened(path) as file:
            if len(file.pages) > 1:
                raise InputError(f"{path} is itself a stack; import it alone.")
            return _pixels(path, file.pages.first, shape, index)

    def read(index: Index) -> Array:
        return np.stack([frame(path, index) for path in paths[index[0]]])

    return Stored((len(paths), *shape), read, is_packed=True)


class _RaiseErrors(logging.Handler):
    """tifffile logs a broken chain of pages and goes on, which would lose views in silence."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and "page" in record.getMessage().lower():
            raise ValueError(record.getMessage())


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    handler = _RaiseErrors()
    tifffile.logger().addHandler(handler)
    try:
        with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeHandler(handler)


def _page_shape(path: Path, page: tifffile.TiffPage | tifffile.TiffFrame) -> tuple[int, int]:
    if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "iuf":
        raise InputError(f"{path} is not a plain grey image; save the detector's own values.")
    check_sinogram_shape(page.shape, str(path))
    if np.prod(page.chunks, dtype=float) * page.dtype.itemsize > MAX_WHOLE_BYTES / 4:
        raise ValueError(f"it claims tiles of {page.chunks}")
    return page.shape[0], page.shape[1]


def _pixels(
    path: Path, page: tifffile.TiffPage | tifffile.TiffFrame, shape: tuple[int, int], index: Index
) -> Array:
    if _page_shape(path, page) != shape:
        raise InputError(f"{path} has a frame of {page.shape} among {shape}; give one size only.")
    if page.compression != tifffile.COMPRESSION.LZW:
        return page.asarray(maxworkers=1)[index[1:]].copy()
    # tifffile decodes LZW only with a further, large package.
    with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
        picture.seek(int(np.ravel(page.index)[0]))
        return np.asarray(picture)[index[1:]].copy()
