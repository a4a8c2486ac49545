"""Write TIFF as ImageJ does: one float32 stack, calibrated in mm, with lzoom's note as its Info."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import tifffile

from lzoom_cli.io.image_files import Note, printable
from lzoom_cli.model.image import Image, Plane, Record


def write_tiff(
    path: Path, planes: Sequence[Plane], images: Iterable[Image], record: Record, description: str
) -> None:
    images = iter(images)
    first, grid = next(images), planes[0].grid
    note = Note(record, first.units, first.modality, [*map(_numbers, planes)])
    gaps_mm = np.linalg.norm(np.diff([plane.middle_mm for plane in planes], axis=0), axis=1)
    metadata = {
        "axes": "ZYX",
        "unit": "mm",
        "spacing": float(gaps_mm.mean()) if gaps_mm.any() else planes[0].placement.thickness_mm,
        "Info": f"{printable(description)}\n{note.encode()}",
    }
    with warnings.catch_warnings():
        # Past 4 GB only the first page is listed, which is ImageJ's own way.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            (image.pixels.astype("<f4") for image in chain([first], images)),
            shape=(len(planes), *grid.shape[1:]),
            dtype="<f4",
            imagej=True,
            resolution=(1 / grid.spacing_mm[2], 1 / grid.spacing_mm[1]),
            metadata=metadata,
        )


def _numbers(plane: Plane) -> list[float]:
    """Rows and columns, their spacings, the first pixel, the two directions and the thickness."""
    grid, placement = plane.grid, plane.placement
    lengths = *grid.shape[1:], *grid.spacing_mm[1:], *plane.first_pixel_mm
    return [*map(float, (*lengths, *placement.right, *placement.down, placement.thickness_mm))]
