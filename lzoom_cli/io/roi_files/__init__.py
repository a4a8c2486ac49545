"""Boxes from a mask image, a 3D Slicer ROI or an ImageJ ROI, which are told apart by content."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lzoom_cli.io.bare import in_order_of, is_bare
from lzoom_cli.io.image_files import HEAD_BYTES, reading
from lzoom_cli.io.images import read_images
from lzoom_cli.io.roi_files import imagej, mask, slicer
from lzoom_cli.io.roi_files.placing import box_around, cut_to_image
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Box, as_shape
from lzoom_cli.model.image import Plane
from lzoom_cli.model.volume import Volume
from lzoom_cli.util.arrays import Array


def boxes_from(
    path: Path, planes: Sequence[Plane], ranks: Sequence[int] | None = None, *, deep: bool = False
) -> list[Box]:
    """The smallest box that holds each region of a file, cut to the image.

    Args:
        path: A mask, which gives one box, or a viewer's file, which gives one for each ROI.
        planes: The image's slices. A box is in their pixels, and its z counts them.
        ranks: Each slice's place in ImageJ's stack of the whole image, if that is not its index.
        deep: Whether an ImageJ ROI, which is flat, is made as deep as its longer side.
    """
    head, ranks = _head(path), ranks or range(len(planes))
    if imagej.is_imagej(head):
        rois = imagej.read_rois(path)
        boxes = {name: imagej.box_of(roi, planes, ranks, deep, name) for name, roi in rois.items()}
    elif slicer.is_json(head):
        cuboids = slicer.read_corners(path)
        boxes = {name: box_around([corners], planes, name) for name, corners in cuboids.items()}
    else:
        images, name = read_images(path), f"the mask {path}"
        if is_bare(images):
            return [mask.box_by_index(in_order_of(images, ranks, name), planes, name)]
        boxes = {name: box_around(mask.outlines(images, name), planes, name)}
    return [cut_to_image(box, planes, name) for name, box in boxes.items()]


def corners_from(path: Path) -> list[Array]:
    """For each region of a file that gives positions, the 8 x 3 corners of a cuboid in LPS mm."""
    head = _head(path)
    if slicer.is_json(head):
        return list(slicer.read_corners(path).values())
    if imagej.is_imagej(head):
        fault = "is an ImageJ ROI, which counts an image's pixels"
    elif is_bare(images := read_images(path)):
        fault = "is a mask without a position"
    else:
        return [mask.corners(images, f"the mask {path}")]
    raise InputError(
        f"{path} {fault}; give the IMAGE that it was drawn on, or else a mask with a position, a "
        "3D Slicer ROI or --roi-mm."
    )


def mask_on(
    images: Volume,
    planes: Sequence[Plane],
    source: Sequence[Plane],
    ranks: Sequence[int],
    name: str,
) -> Array:
    """A mask on the pixels of `planes`. One without a position has their shape, or `source`'s.

    `ranks` are those of the `source`, as for `boxes_from`.
    """
    if is_bare(images):
        alike = (len(images), images.plane.grid.shape) == (len(planes), planes[0].grid.shape)
        images = images if alike else in_order_of(images, ranks, name)
        mask.box_by_index(images, laid := planes if alike else source, name)
        images = replace(images, planes=laid)
    marks = mask.marks_on(images, planes, name)
    if not marks.any():
        raise InputError(f"{name} marks no voxel of the zoom; check its position, or the box.")
    around = box_around(mask.outlines(images, name), planes, name)
    if around.joined(whole := Box((0, 0, 0), as_shape(marks.shape))) != whole:
        warn(f"{name} reaches past the box; the mean is that of its part inside.")
    return marks


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""  # The image reader takes folders, and explains the rest.
    with reading(path, "an ROI"), path.open("rb") as file:
        return file.read(HEAD_BYTES)
