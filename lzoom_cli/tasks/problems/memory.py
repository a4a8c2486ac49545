"""Refusing at once a volume that the machine cannot hold."""

from math import prod

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.scan import Part
from lzoom_cli.util.machine import usable_memory_bytes

# The single-precision arrays that a solve holds at its peak, of voxels and of rays.
_OF_A_BOX, _OF_A_SLAB = (36, 12), (26, 10)
_BASE_BYTES = 4e8


def solve_bytes(part: Part, grid: Grid, in_box: bool) -> float:
    """About the peak. A slab is solved with all that its rays cross."""
    rays = part.acquisition.footprint(grid)
    depth = grid.shape[0]
    if not in_box:
        depth = part.acquisition.slices_crossed(grid.padded((8 * depth, 0, 0)), rays).depth
    of_voxels, of_rays = _OF_A_BOX if in_box else _OF_A_SLAB
    return _BASE_BYTES + 4 * (of_voxels * depth * prod(grid.shape[1:]) + of_rays * prod(rays.shape))


def check_memory(
    part: Part, grid: Grid, remedy: str, in_box: bool = False, at_once: int = 1
) -> None:
    needed, usable = at_once * solve_bytes(part, grid, in_box), usable_memory_bytes()
    if needed > usable:
        slices, rows, columns = grid.shape
        raise InputError(
            f"solving for {columns} x {rows} x {slices} voxels at a time needs about "
            f"{needed / 1e9:,.1f} GB, but {usable / 1e9:,.1f} GB is free; give {remedy}."
        )
