"""The ROIs of ImageJ: a `.roi` file, or the ROI Manager's ZIP archive of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
from roifile import ROI_TYPE, ImagejRoi

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.roi_files.placing import slabs_mm
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Plane
from lzoom_cli.util.arrays import Array

_ROI, _ZIP = b"Iout", b"PK\x03\x04"
_MAX_BYTES = 2**24
_WITHOUT_AREA = ROI_TYPE.LINE, ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE, ROI_TYPE.ANGLE, ROI_TYPE.POINT
_WRAPPED = 2**16
"""The width that roifile gives to an ROI of none at the image's edge."""


def is_imagej(head: bytes) -> bool:
    return head.startswith((_ROI, _ZIP))


def read_rois(path: Path) -> dict[str, ImagejRoi]:
    """Each ROI, under what messages call it. An archive's other files are passed over."""
    with reading(path, "an ImageJ ROI"), path.open("rb") as file:
        rois = [_read(file)]
        if rois == [None]:
            with ZipFile(file) as archive:
                rois = [_read(archive.open(entry)) for entry in archive.infolist()]
    if not (found := [roi for roi in rois if roi is not None]):
        raise InputError(
            f"{path} is a ZIP archive without ImageJ ROIs; if it is a mask, unpack it."
        )
    return {f"ROI {number} of {path}": roi for number, roi in enumerate(found, 1)}


def box_of(
    roi: ImagejRoi, planes: Sequence[Plane], ranks: Sequence[int], deep: bool, name: str
) -> Box:
    """The bounds of any shape, which may reach past the image."""
    start, stop = _bounds(roi)
    if not (np.isfinite([start, stop]).all() and all(0 < n < _WRAPPED for n in stop - start)):
        raise InputError(f"{name} is empty; draw it again in ImageJ.")
    (x, y), (width, height) = map(int, start), map(int, stop - start)
    # ImageJ counts from 1. In a hyperstack, `position` would count channels and frames too.
    position = roi.z_position or (0 if roi.c_position or roi.t_position else roi.position)
    if position and position - 1 not in ranks:
        raise InputError(
            f"{name} is on slice {position} (from 1), but the image has {len(planes)}, from "
            f"{min(ranks) + 1} to {max(ranks) + 1}; check that it was drawn on this image."
        )
    z, depth = (ranks.index(position - 1), 1) if position else (0, len(planes))
    if deep and len(planes) > 1:
        middle = z if position else len(planes) // 2
        _, lows, highs = slabs_mm(planes, name)
        _, dy, dx = planes[middle].grid.spacing_mm
        depth = max(1, round(max(width * dx, height * dy) / (highs[middle] - lows[middle])))
        z = middle - depth // 2
    return Box.of(x, y, z, width, height, depth)


def _read(file: IO[bytes]) -> ImagejRoi | None:
    return ImagejRoi.frombytes(_ROI + file.read(_MAX_BYTES)) if file.read(4) == _ROI else None


def _bounds(roi: ImagejRoi) -> tuple[Array, Array]:
    """The first x and y, and those after the last."""
    if roi.roitype == ROI_TYPE.LINE:
        points = np.array([(roi.x1, roi.y1), (roi.x2, roi.y2)])
    elif roi.subpixelrect:
        points = np.cumsum([(roi.xd, roi.yd), (roi.widthd, roi.heightd)], axis=0)
    elif roi.subpixel_coordinates is not None and roi.n_coordinates:
        points = roi.subpixel_coordinates
    elif roi.integer_coordinates is not None and roi.n_coordinates:
        points = np.add(roi.integer_coordinates, (roi.left, roi.top))
    else:
        return np.array([roi.left, roi.top]), np.array([roi.right, roi.bottom])
    low, high = points.min(axis=0), points.max(axis=0)
    # An area's outline runs between pixels, but a line or a point is on them.
    return np.floor(low), np.floor(high) + 1 if roi.roitype in _WITHOUT_AREA else np.ceil(high)
