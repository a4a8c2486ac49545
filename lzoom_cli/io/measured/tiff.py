"""A TIFF file of one or many pages, or a folder of TIFF files, as measurements."""

from collections.abc import Sequence
from pathlib import Path

from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.io.tiff import pages
from lzoom_cli.io.tiff import read as images


def read_tiff(path: Path) -> Stored:
    return _stored(pages.read_file(path))


def read_tiff_folder(folder: Path, paths: Sequence[Path]) -> Stored:
    return _stored(pages.read_folder(folder, paths))


def is_own_image(path: Path) -> bool:
    """Whether lzoom wrote it, and so it holds no measurements."""
    return images.read_header(path).note is not None


def _stored(found: pages.Pages) -> Stored:
    return Stored(found.shape, found.read, is_packed=found.is_packed)
