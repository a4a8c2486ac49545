"""An image as a notebook shows it."""

from pathlib import Path
from tempfile import TemporaryDirectory

from lzoom_cli.model.depth import deepened
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import figures

_MOST_VOXELS = 2**26


def png_of(images: Image | Volume) -> bytes:
    """Three sections of a regular volume that is quick to read, and else the middle slice."""
    with TemporaryDirectory() as folder:
        shown = images if isinstance(images, Image) else _shown(images)
        title = images.description if isinstance(images, Image) else images.facts.get("description")
        figures.image_figure(file := Path(folder, "image.png"), shown, None, title or "")
        return file.read_bytes()


def _shown(images: Volume) -> Image:
    _, rows, columns = images.plane.grid.shape
    try:
        return deepened(images) if len(images) * rows * columns <= _MOST_VOXELS else images.middle
    except InputError:
        return images.middle
