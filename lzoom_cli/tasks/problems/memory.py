"""Refusing at once a volume that the machine cannot hold."""

from math import prod

from lzoom_cli.inverse import background_grid
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.scan import Part
from lzoom_cli.util.machine import usable_memory_bytes

_BASE_BYTES = 4e8


def box_bytes(part: Part, grid: Grid) -> float:
    """About the peak of a zoom: so many single-precision arrays of voxels, and of rays.

    The background is solved first, beside the box's rays alone.
    """
    rays = prod(part.acquisition.footprint(grid).shape)
    solving = 4 * (36 * prod(grid.shape) + 12 * rays)
    return _BASE_BYTES + max(solving, background_grid.most_bytes(part, grid) + 4 * 5 * rays)


def slab_bytes(part: Part, grid: Grid, iterative: bool) -> float:
    """The same for a slab, which is solved with all that its rays cross. FDK streams the rays."""
    if not iterative:
        return _BASE_BYTES + 4 * 4 * prod(grid.shape)
    rays = part.acquisition.footprint(grid)
    depth = part.acquisition.crossed(grid.padded((64 * grid.shape[0], 0, 0)), grid).depth
    return _BASE_BYTES + 4 * (26 * depth * prod(grid.shape[1:]) + 10 * prod(rays.shape))


def check_memory(needed_bytes: float, grid: Grid, remedy: str) -> None:
    if needed_bytes > (usable_bytes := usable_memory_bytes()):
        slices, rows, columns = grid.shape
        raise InputError(
            f"solving for {columns} x {rows} x {slices} voxels at a time needs about "
            f"{needed_bytes / 1e9:,.1f} GB, but this job may use {usable_bytes / 1e9:,.1f} GB; "
            f"give {remedy}."
        )
