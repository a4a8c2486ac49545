"""Displacement fields: frame m shows at the point p what the reference shows at `p + d_m(p)`."""

from dataclasses import dataclass

import numpy as np
import scipy

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.util.arrays import Array

MAX_FRAMES = 256
_MAX_VECTORS = 2**27
_NARROWING_ROUNDS = 3
_INVERSE_ROUNDS = 6


def check_motion_size(frames: int, shape: tuple[int, ...]) -> None:
    rows, columns = shape[-2:]
    if not (1 <= frames <= MAX_FRAMES and 1 <= frames * rows * columns <= _MAX_VECTORS):
        raise InputError(
            f"the motion has {frames} frames of {columns} x {rows} pixels; lzoom takes 1 to "
            f"{MAX_FRAMES} frames and at most {_MAX_VECTORS} pixels in all of them."
        )


@dataclass(frozen=True, eq=False)
class Motion:
    """Each frame's d, linear between the centres of `grid`'s pixels and constant beyond them."""

    grid: Grid
    fields_mm: Array
    """Frames x 2 x rows x columns. The components point down the columns, then along the rows."""

    @classmethod
    def unknown(cls, frames: int) -> "Motion":
        """At rest, for want of fields."""
        return cls(Grid.flat((1, 1), (1.0, 1.0)), np.zeros((frames, 2, 1, 1)))

    def __len__(self) -> int:
        return len(self.fields_mm)

    @property
    def is_known(self) -> bool:
        return self.grid.shape != (1, 1, 1)

    @property
    def largest_mm(self) -> float:
        return float(np.hypot(self.fields_mm[:, 0], self.fields_mm[:, 1]).max())

    def on(self, grid: Grid, frame: int) -> Array:
        """A frame's field at the pixels of any grid: 2 x rows x columns."""
        field = self.fields_mm[frame]
        for axis, places in enumerate(self._places(grid), 1):
            low = places.astype(np.int64)
            high = np.minimum(low + 1, field.shape[axis] - 1)
            share = (places - low).reshape((-1, 1) if axis == 1 else -1)
            field = field.take(low, axis) * (1 - share) + field.take(high, axis) * share
        return field

    def sources(self, grid: Grid, frame: int, box: Box) -> Array:
        """The row and column of `grid` that each pixel of a box shows: 2 x height x width."""
        sources = self.on(grid.crop(box), frame) / np.reshape(grid.spacing_mm[1:], (2, 1, 1))
        sources[0] += np.arange(box.y, box.y + box.height)[:, None]
        sources[1] += np.arange(box.x, box.x + box.width)
        return sources

    def reach(self, grid: Grid, frame: int) -> Box:
        """A box of `grid`'s pixels, perhaps past its edges, that holds it all in this frame.

        The content lies within the grid less the field's range, and a pixel for interpolation. Only
        the field within that bound matters, which gives a narrower one.
        """
        near = self.fields_mm[frame]
        for _ in range(_NARROWING_ROUNDS):
            top, left = map(int, np.floor(-near.max(axis=(1, 2)) / grid.spacing_mm[1:]) - 1)
            down, right = map(int, np.ceil(-near.min(axis=(1, 2)) / grid.spacing_mm[1:]) + 1)
            box = Box.of(left, top, grid.shape[2] + right - left, grid.shape[1] + down - top)
            rows, columns = (slice(int(p[0]), int(p[-1]) + 2) for p in self._places(grid.crop(box)))
            near = self.fields_mm[frame, :, rows, columns]
        return box

    def inverse(self, frame: int) -> "Motion":
        """The one field that undoes a frame's: e with `e(q) = -d(q + e(q))`, by iteration."""
        field, spacing = self.fields_mm[frame], np.reshape(self.grid.spacing_mm[1:], (2, 1, 1))
        back = -field
        for _ in range(_INVERSE_ROUNDS):
            at = np.indices(self.grid.shape[1:]) + back / spacing
            back = -np.array(
                [scipy.ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in field]
            )
        return Motion(self.grid, back[None])

    def _places(self, grid: Grid) -> tuple[Array, Array]:
        """Another grid's rows and columns, as fractional ones of the fields."""
        own = self.grid
        rows = np.interp(-grid.y_mm, -own.y_mm, np.arange(own.shape[1]))
        return rows, np.interp(grid.x_mm, own.x_mm, np.arange(own.shape[2]))
