"""The boxes that `--roi`, `--roi-mm` and `--roi-from` name, on the initial image's pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lzoom_cli.io import roi_files
from lzoom_cli.model.alignment import nearest_plane
from lzoom_cli.model.depth import deep_plane
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid, as_shape, as_vector
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import Boxes
from lzoom_cli.tasks.initial_images import InitialImages
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Place:
    box: Box
    """In each of the images' own grids."""
    images: Sequence[int]
    named: Box
    """The same as the user would give it to `--roi`."""
    field: Grid | None = None
    """Without IMAGE: the region itself, as one voxel, which need not follow any pixel's edge."""


def places_of(job: Job, where: Boxes, initial: InitialImages) -> Iterator[Place]:
    if initial.own and where.roi:
        raise InputError(
            "IMAGE is missing, and --roi counts its pixels; make one with `lzoom reconstruct`, or "
            "name the box with --roi-mm."
        )
    deep = initial.images.plane.grid.is_deep
    for roi in where.roi:
        box = Box.of(*roi)
        if len(roi) == 4:
            box = Box(box.start, (len(initial.slices), *box.shape[1:]))
        yield _in_slices(box, initial, all_slices=len(roi) == 4)
    for roi_mm in where.roi_mm:
        yield _in_patient(np.array(roi_mm[:3]), np.broadcast_to(roi_mm[:2:-1], 3), initial)
    if where.roi_from and initial.own:
        placement = initial.images.plane.placement
        for corners in roi_files.corners_from(job.source(where.roi_from)):
            own = np.array([placement.from_patient(corner) for corner in corners])
            middle = placement.to_patient(*(own.min(axis=0) + own.max(axis=0)) / 2)
            yield _in_patient(middle, np.ptp(own, axis=0)[::-1], initial)
    elif where.roi_from:
        for box in roi_files.boxes_from(
            job.source(where.roi_from), initial.slices, initial.ranks, deep=deep
        ):
            yield _in_slices(box, initial)


def _in_slices(box: Box, initial: InitialImages, all_slices: bool = False) -> Place:
    """From a box that counts the user's slices."""
    count, grid = len(initial.slices), initial.images.plane.grid
    flat = Box((0, *box.start[1:]), (1, *box.shape[1:]))
    if not grid.is_deep and all_slices:
        return Place(flat, range(count), flat)
    box.check_within((count, *grid.shape[1:]))
    if not grid.is_deep:
        return Place(flat, range(box.z, box.z + box.depth), flat)
    return Place(_turned(box, initial), [0], box)


def _turned(box: Box, initial: InitialImages) -> Box:
    """Between a volume's order of slices and the user's, either way."""
    backwards = deep_plane(initial.slices)[1]
    return box.moved((len(initial.slices) - 2 * box.z - box.depth, 0, 0)) if backwards else box


def _in_patient(point_mm: Array, size_mm: Array, initial: InitialImages) -> Place:
    """The box about a point. Of a stack, the slices within it, or else the nearest."""
    planes = initial.images.planes
    nearest, distance_mm = nearest_plane(point_mm, planes)
    plane, deep = planes[nearest], planes[0].grid.is_deep
    grid, (x, y, z) = plane.grid, plane.placement.from_patient(point_mm)
    if not deep and distance_mm > max(size_mm[0] / 2, plane.placement.thickness_mm):
        asked, middle = (
            ",".join(f"{mm:.1f}" for mm in each) for each in (point_mm, plane.middle_mm)
        )
        raise InputError(
            f"--roi-mm's centre, {asked}, is {distance_mm:.1f} mm from the nearest slice, whose "
            f"middle is at {middle}; give the centre in LPS coordinates."
        )
    field = Grid((1, 1, 1), as_vector(size_mm), (z * deep, y, x))
    start, stop = grid.edges_of(field)
    if initial.own:
        if (stop < 0.5).any() or (start > np.subtract(grid.shape, 0.5)).any():
            raise InputError(
                "the box lies outside the scan's field; give its centre in LPS, in mm."
            )
        box = grid.box_around(field)
    else:
        shape = np.maximum(np.rint(stop - start), 1)
        box = Box(as_shape(np.rint((start + stop - shape) / 2)), as_shape(shape))
    if deep:
        return Place(box, [0], _turned(box, initial), field if initial.own else None)
    near = [
        i for i, each in enumerate(planes) if nearest_plane(point_mm, [each])[1] <= size_mm[0] / 2
    ]
    return Place(box, near or [nearest], box, field if initial.own else None)
