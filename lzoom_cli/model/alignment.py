"""Laying one slice on another's axes, by their positions in the patient."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.util.arrays import Array

_AXIS_TOLERANCE = 1e-3
# Files round positions. A grid this close to the axis is on it, and keeps the scan's symmetries.
_ROUNDING_IN_PIXELS = 1e-3


@dataclass(frozen=True)
class Alignment:
    """How a slice's pixels are transposed, then reversed, to lie on `grid` of another plane."""

    grid: Grid
    transposed: bool = False
    reversed_axes: tuple[int, ...] = ()

    @classmethod
    def of(cls, plane: Plane, target: Placement) -> "Alignment | None":
        """None if the slice's rows run along neither of the target's axes."""
        own, grid = plane.placement, plane.grid
        cosines = np.array([target.down, target.right]) @ np.array([own.down, own.right]).T
        if np.abs(cosines - np.rint(cosines)).max() > _AXIS_TOLERANCE:
            return None
        signs = np.rint(cosines).sum(axis=1)
        if not signs.all():
            return None
        transposed = bool(abs(cosines[0, 1]) > 0.5)
        order = -1 if transposed else 1
        shape, (dy, dx) = grid.shape[::order], grid.spacing_mm[::order]
        x, y, _ = target.from_patient(own.to_patient(*grid.center_mm))
        if np.hypot(x, y) < _ROUNDING_IN_PIXELS * grid.pixel_mm:
            x = y = 0.0
        grid = Grid((shape[0], shape[1]), (dy, dx), (x, y))
        return cls(grid, transposed, tuple(np.flatnonzero(signs < 0).tolist()))

    def apply(self, pixels: Array) -> Array:
        turned = np.flip(pixels.T if self.transposed else pixels, self.reversed_axes)
        return np.ascontiguousarray(turned)

    def undo(self, pixels: Array) -> Array:
        pixels = np.flip(pixels, self.reversed_axes)
        return np.ascontiguousarray(pixels.T if self.transposed else pixels)

    def box(self, box: Box) -> Box:
        """A box of the slice's own pixels, as pixels of `grid`."""
        if self.transposed:
            box = Box(box.y, box.x, box.height, box.width)
        rows, columns = self.grid.shape
        x = columns - box.x - box.width if 1 in self.reversed_axes else box.x
        y = rows - box.y - box.height if 0 in self.reversed_axes else box.y
        return Box(x, y, box.width, box.height)


def nearest_plane(point_mm: Array, planes: Sequence[Plane]) -> tuple[int, float]:
    """The index of the plane nearest to a point in the patient, and its distance in mm."""
    origins, rights, downs = np.array(
        [(p.placement.origin_mm, p.placement.right, p.placement.down) for p in planes]
    ).transpose(1, 0, 2)
    distances = np.abs(np.sum((point_mm - origins) * np.cross(rights, downs), axis=1))
    return int(distances.argmin()), float(distances.min())


def find_slice(plane: Plane, planes: Sequence[Plane], hint: int) -> int | None:
    """The index of the slice that lies in `plane`: `hint` if that will do, as with duplicates."""
    middle = plane.placement.to_patient(*plane.grid.center_mm)
    tolerance_mm = 0.1 * min(plane.placement.thickness_mm, 1.0)
    if hint < len(planes) and nearest_plane(middle, [planes[hint]])[1] <= tolerance_mm:
        return hint
    index, distance_mm = nearest_plane(middle, planes)
    return index if distance_mm <= tolerance_mm else None
