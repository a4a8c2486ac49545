"""From points in the patient to a box of an image's voxels."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Box, as_shape
from lzoom_cli.model.image import Plane
from lzoom_cli.util.arrays import Array

UNIT_CUBE = np.array(list(product((-0.5, 0.5), repeat=3)))
# Files round positions, so a region may reach this far into a voxel without taking it.
_ROUNDING_IN_VOXELS = 0.02
_FAR_IN_VOXELS = 1e9


def slabs_mm(planes: Sequence[Plane], name: str) -> tuple[Array, Array, Array]:
    """Along the first slice's normal: where each slice lies, begins and ends.

    Slices meet halfway between their planes. Only a lone one goes by its stated thickness.
    """
    normals = np.array([plane.placement.normal for plane in planes])
    if np.abs(normals @ normals[0]).min() < 0.9999:
        raise InputError(
            f"{name} cannot be placed on slices that are not parallel; pick some with --slices."
        )
    heights = np.array([plane.placement.origin_mm for plane in planes]) @ normals[0]
    levels, level_of = np.unique(heights.round(6), return_inverse=True)
    gaps = np.diff(levels) if len(levels) > 1 else np.array([planes[0].placement.thickness_mm])
    edges = np.r_[
        levels[0] - gaps[0] / 2, (levels[1:] + levels[:-1]) / 2, levels[-1] + gaps[-1] / 2
    ]
    return heights, edges[level_of], edges[level_of + 1]


def box_around(pieces: Iterable[Array], planes: Sequence[Plane], name: str) -> Box:
    """The box that holds convex pieces, each given by its corners (n x 3, in LPS mm).

    It may reach past the image. Each piece is measured on the slices that it meets, whose pixels
    may be shifted against one another, as under a tilted gantry.
    """
    _, lows, highs = slabs_mm(planes, name)
    slack, normal = _ROUNDING_IN_VOXELS * (highs - lows), planes[0].placement.normal
    starts, stops, overhangs = [], [], False
    for points in pieces:
        heights = points @ normal
        low, high = heights.min(), heights.max()
        met = np.flatnonzero((high > lows + slack) & (low < highs - slack))
        if not met.size:  # A sliver on the border of two slices, or outside them all.
            met = np.flatnonzero((low >= lows) & (low < highs))
        overhangs |= bool(low < (lows - slack).min() or high > (highs + slack).max())
        for index in met.tolist():
            start, stop = _pixels_under(points, planes[index])
            starts.append((index, *start))
            stops.append((index + 1, *stop))
    if not starts:
        raise outside(planes, name)
    start, stop = np.min(starts, axis=0), np.max(stops, axis=0)
    box = Box(as_shape(start), as_shape(stop - start))
    if overhangs and _inside(box, planes) == box:  # Otherwise `cut_to_image` speaks.
        _warn_of_cut(box, name)
    return box


def cut_to_image(box: Box, planes: Sequence[Plane], name: str) -> Box:
    inside = _inside(box, planes)
    if min(inside.shape) < 1:
        raise outside(planes, name)
    if inside != box:
        _warn_of_cut(inside, name)
    return inside


def outside(planes: Sequence[Plane], name: str) -> InputError:
    _, rows, columns = planes[0].grid.shape
    middle = ",".join(f"{mm:.1f}" for mm in (planes[0].middle_mm + planes[-1].middle_mm) / 2)
    return InputError(
        f"{name} lies outside the {columns} x {rows} x {len(planes)} image, whose middle is at "
        f"{middle} (LPS, mm); check that it was drawn on this image."
    )


def _inside(box: Box, planes: Sequence[Plane]) -> Box:
    rows, columns = planes[min(max(box.z, 0), len(planes) - 1)].grid.shape[1:]
    return box.padded((0, 0, 0), within=(len(planes), rows, columns))


def _warn_of_cut(box: Box, name: str) -> None:
    warn(f"{name} reaches past the image; it is cut to the box {box}.")


def _pixels_under(points: Array, plane: Plane) -> tuple[Array, Array]:
    """The first row and column, and those after the last."""
    axes = np.array([plane.placement.down, plane.placement.right])
    places = (points - plane.first_pixel_mm) @ axes.T / plane.grid.spacing_mm[1:] + 0.5
    places = places.clip(-_FAR_IN_VOXELS, _FAR_IN_VOXELS)
    start = np.floor(places.min(axis=0) + _ROUNDING_IN_VOXELS)
    return start, np.maximum(np.ceil(places.max(axis=0) - _ROUNDING_IN_VOXELS), start + 1)
