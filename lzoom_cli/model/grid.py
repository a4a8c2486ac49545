"""Pixel grids in the scanner's plane: x to the right, y up, the rotation axis at (0, 0)."""

from dataclasses import dataclass
from math import ceil, hypot, sqrt

import numpy as np

from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True)
class Box:
    """A rectangle of pixels: first column, first row, width and height."""

    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return f"{self.x},{self.y},{self.width},{self.height}"

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    def refine(self, factor: int) -> "Box":
        return Box(self.x * factor, self.y * factor, self.width * factor, self.height * factor)

    def check_within(self, shape: tuple[int, ...]) -> None:
        rows, columns = shape
        if not (
            0 <= self.x < self.x + self.width <= columns
            and 0 <= self.y < self.y + self.height <= rows
        ):
            raise InputError(
                f"the box {self} does not lie inside the {columns} x {rows} image; X and Y start "
                f"at 0, W and H at 1, X+W is at most {columns} and Y+H at most {rows}."
            )


@dataclass(frozen=True)
class Grid:
    """Rows and columns of pixels. Row 0 is at the largest y, column 0 at the smallest x."""

    shape: tuple[int, int]
    spacing_mm: tuple[float, float]
    """Between rows, then between columns: the order of `shape`."""
    center_mm: tuple[float, float] = (0.0, 0.0)
    """The (x, y) of the middle of the grid."""

    @property
    def pixel_mm(self) -> float:
        """The side of a square with a pixel's area: the h of the priors."""
        return sqrt(self.spacing_mm[0] * self.spacing_mm[1])

    @property
    def height_mm(self) -> float:
        return self.shape[0] * self.spacing_mm[0]

    @property
    def width_mm(self) -> float:
        return self.shape[1] * self.spacing_mm[1]

    @property
    def x_mm(self) -> Array:
        """The x of each column's centre."""
        columns = self.shape[1]
        return self.center_mm[0] + (np.arange(columns) - (columns - 1) / 2) * self.spacing_mm[1]

    @property
    def y_mm(self) -> Array:
        """The y of each row's centre."""
        rows = self.shape[0]
        return self.center_mm[1] - (np.arange(rows) - (rows - 1) / 2) * self.spacing_mm[0]

    @property
    def reach_mm(self) -> float:
        """The distance from the axis to the farthest corner."""
        x, y = self.center_mm
        return hypot(abs(x) + self.width_mm / 2, abs(y) + self.height_mm / 2)

    def crop(self, box: Box) -> "Grid":
        """The grid of a box of these pixels. The box may reach past the edges."""
        x = self.center_mm[0] + (box.x + (box.width - self.shape[1]) / 2) * self.spacing_mm[1]
        y = self.center_mm[1] - (box.y + (box.height - self.shape[0]) / 2) * self.spacing_mm[0]
        return Grid((box.height, box.width), self.spacing_mm, (x, y))

    def covering(self, other: "Grid") -> "Grid":
        """This grid, with as many more pixels on opposite sides as it takes to hold `other`."""
        x, y = np.abs(np.subtract(other.center_mm, self.center_mm))
        short_mm = (
            y + (other.height_mm - self.height_mm) / 2,
            x + (other.width_mm - self.width_mm) / 2,
        )
        rows, columns = (
            max(0, ceil(share - 0.01)) for share in np.divide(short_mm, self.spacing_mm)
        )
        return self.crop(
            Box(-columns, -rows, self.shape[1] + 2 * columns, self.shape[0] + 2 * rows)
        )

    def middle(self, shape: tuple[int, int]) -> Box:
        """The box of this shape in the middle of the grid."""
        rows, columns = shape
        return Box((self.shape[1] - columns) // 2, (self.shape[0] - rows) // 2, columns, rows)

    def with_shape(self, shape: tuple[int, int]) -> "Grid":
        """The same field of view, cut into other pixels."""
        return Grid(shape, (self.height_mm / shape[0], self.width_mm / shape[1]), self.center_mm)

    def refine(self, factor: int) -> "Grid":
        return self.with_shape((self.shape[0] * factor, self.shape[1] * factor))

    def resize(self, size: int | None = None, pixel_mm: float | None = None) -> "Grid":
        """The grid that `--size` and `--pixel-size` ask for.

        `size` counts pixels along the longer side, and alone keeps the field of view. `pixel_mm`
        alone keeps it to the nearest pixel. Together they set a new one about the same centre.
        """
        longest_mm = max(self.height_mm, self.width_mm)
        step_mm = longest_mm / size if size else pixel_mm
        if step_mm is None:
            return self
        shape = max(1, round(self.height_mm / step_mm)), max(1, round(self.width_mm / step_mm))
        if pixel_mm is None:
            return self.with_shape(shape)
        return Grid(shape, (pixel_mm, pixel_mm), self.center_mm)
