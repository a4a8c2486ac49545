"""The voxels on which a box's background is solved: as fine as a fixed budget of memory allows."""

from math import ceil, prod

import numpy as np

from lzoom_cli.model.grid import Box, Grid, as_shape, as_vector
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import typical_level

PIXEL_IN_SAMPLES = 1.5
"""Finer pixels than this cost more, and give no better a zoom, unless the field would have too few.
"""
_FEW_PIXELS = 256
MOST_BYTES = 1.05e9
# What a solve holds for each voxel and each ray of a volume. A slice, in double precision, is
# held to fewer pixels than would matter.
_VOXEL_BYTES, _RAY_BYTES = 136, 36
_MOST_ACROSS, _FEWEST_ACROSS = 1024, 16
_ROUGH_ACROSS, _FAINTEST = 96, 0.08
"""Of the image that shows where the object is: its voxels, and a share of its typical value."""
_FLATTEST = 8.0
"""A volume's slices stay thin the longest. A layer that they lacked, every view would see alike."""


def grid_for(part: Part, box: Grid) -> Grid:
    """About the object, over the box's slices. Its rays' support is within the budget too."""
    if part.acquisition.modality.is_fourier:
        return _strip(part, box)
    acquisition, grid = part.acquisition, _finest(part, box)
    held = acquisition.support(part.measurements, grid)
    if part.is_deep and _bytes(part, grid, held.size_mm[0]) > MOST_BYTES:
        held = _about_the_object(part, held, box)  # So that the budget buys finer voxels.
    across = np.array(held.shape[1:])
    pixel_mm = grid.spacing_mm[2] * max(1.0, across.max() / _MOST_ACROSS)
    while True:
        grid = _with_pixels(grid, held, pixel_mm)
        if not part.is_deep or max(grid.shape[1:]) <= _FEWEST_ACROSS:
            return grid
        if _bytes(part, grid, held.size_mm[0]) <= MOST_BYTES:
            return grid
        pixel_mm *= 1.06


def _about_the_object(part: Part, held: Grid, box: Grid) -> Grid:
    """Without the air around it. A rough image shows what is thin, and shadows what is faint."""
    rough = _with_pixels(held, held, held.width_mm / _ROUGH_ACROSS)
    few = part.reduced(rough, rough)
    x = np.abs(few.acquisition.direct(few.measurements, rough))
    # FBP means nothing outside the field's circle, so what reaches that may go on.
    inside_mm = part.plane.grid.width_mm / 2 - np.hypot(rough.y_mm[:, None], rough.x_mm)
    x = x * (inside_mm > rough.spacing_mm[2])
    is_filled = x > _FAINTEST * typical_level(x)
    if not is_filled.any() or (is_filled & (inside_mm < 2 * rough.spacing_mm[2])).any():
        return held
    first, last = (end(np.argwhere(is_filled), axis=0) for end in (np.min, np.max))
    filled = Box(as_shape(first), as_shape(last - first + 1)).padded((0, 2, 2), rough.shape)
    face = held.box_around(rough.crop(filled)).joined(held.box_around(box))
    trimmed = held.crop(Box((0, *face.start[1:]), (held.shape[0], *face.shape[1:])))
    shading = part.acquisition.support(part.measurements, trimmed)
    return min(held, shading, key=lambda each: prod(each.shape[1:]))


def most_bytes(part: Part, box: Grid) -> float:
    """A bound that reads no measurement. An object is at most 2.5 times as wide as the field."""
    grid = _finest(part, box).covering(part.plane.grid)
    return min(
        MOST_BYTES,
        2.5**2 * _VOXEL_BYTES * prod(grid.shape) + _RAY_BYTES * prod(part.measurements.shape),
    )


def _strip(part: Part, box: Grid) -> Grid:
    """What folds onto the box, on the scan's own pixels."""
    acquisition, default = part.acquisition, part.plane.grid
    scale = default.pixel_mm / acquisition.sampling_mm
    field = default.with_shape(default.shape_near(np.multiply(default.shape, scale)))
    field = acquisition.support(part.measurements, field).covering(box)
    return field.crop(acquisition.crossed(field, box))


def _finest(part: Part, box: Grid) -> Grid:
    field = part.plane.grid.covering(box)
    sampling_mm = part.acquisition.sampling_mm
    pixel_mm = min(max(field.width_mm / _FEW_PIXELS, sampling_mm), PIXEL_IN_SAMPLES * sampling_mm)
    if not part.is_deep:
        return _with_pixels(field, field, pixel_mm)
    dz = max(box.spacing_mm[0], part.acquisition.views.row_mm or sampling_mm)
    shape = max(2, ceil(box.size_mm[0] / dz - 0.01)), *field.shape[1:]
    slab = Grid(shape, (dz, *field.spacing_mm[1:]), (box.center_mm[0], *field.center_mm[1:]))
    return _with_pixels(slab, field, pixel_mm)


def _with_pixels(slab: Grid, field: Grid, pixel_mm: float) -> Grid:
    """The slab's slices, across the field."""
    dz = slab.spacing_mm[0]
    if slab.is_deep:
        dz = max(dz, pixel_mm / _FLATTEST)
    counts = np.ceil(np.array([slab.size_mm[0] / dz, *field.size_mm[1:] / pixel_mm]) - 0.01)
    center_mm = as_vector((slab.center_mm[0], *field.center_mm[1:]))
    return Grid(slab.shape_near(counts), (dz, pixel_mm, pixel_mm), center_mm)


def _bytes(part: Part, grid: Grid, depth_mm: float) -> float:
    voxels = depth_mm / grid.spacing_mm[0] * prod(grid.shape[1:])
    return _VOXEL_BYTES * voxels + _RAY_BYTES * prod(part.reduced(grid, grid).measurements.shape)
