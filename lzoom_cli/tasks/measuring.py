"""From a size on a problem's grid to a measurement in the patient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lzoom_cli.assessment.result import Measurement, Unsized
from lzoom_cli.model.ellipsoid import points_mm
from lzoom_cli.model.grid import Box, as_shape, as_vector
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.tasks.problems.sizing import Size
from lzoom_cli.tasks.problems.solvable import Solvable
from lzoom_cli.util.arrays import Array


def measurement(
    point_mm: Sequence[float],
    size: Size | Unsized,
    region: Solvable,
    zoom: Image,
    slices: Sequence[Plane],
) -> Measurement:
    """`zoom` is the region's own, and `slices` are where each of its slices lies."""
    if isinstance(size, Unsized):
        return Measurement(as_vector(point_mm), size)
    shape, grid = size.reading.shape, region.grid
    return Measurement(
        as_vector(point_mm),
        center_mm=as_vector(_in_patient(shape.center_mm, region, slices)),
        diameter_mm=shape.diameter_mm,
        diameter_interval_mm=size.interval_mm,
        widths_mm=shape.widths_mm.tolist(),
        volume_mm3=shape.size if grid.is_deep else None,
        area_mm2=None if grid.is_deep else shape.size,
        contrast=float(size.reading.contrast),
        is_regular=size.is_regular,
        shown=zoom,
        reach=replace(zoom, pixels=region.shown(shape.reach(points_mm(grid, grid.axes)))),
    )


def _in_patient(own_mm: Array, region: Solvable, slices: Sequence[Plane]) -> Array:
    """By way of the zoom's voxels, since IMAGE may count the axes otherwise than the scan."""
    grid, placement, (_, dy, dx) = region.grid, slices[0].placement, slices[0].grid.spacing_mm
    rise_mm = (slices[-1].first_pixel_mm - slices[0].first_pixel_mm) / max(len(slices) - 1, 1)
    steps_mm = np.array(
        [rise_mm, np.multiply(dy, placement.down), np.multiply(dx, placement.right)]
    )

    def of_voxel(voxel: Array) -> Array:
        own = grid.crop(Box(region.own_place(as_shape(voxel)), (1, 1, 1)))
        return np.take(own.center_mm, grid.axes)

    first_mm, axes = of_voxel(np.zeros(3)), list(grid.axes)
    own_steps_mm = np.array([of_voxel(unit) - first_mm for unit in np.eye(3)[axes]])
    voxel = np.linalg.solve(own_steps_mm.T, own_mm - first_mm)
    return slices[0].first_pixel_mm + voxel @ steps_mm[axes]
