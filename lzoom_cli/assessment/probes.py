"""The shapes that are added to a scan, each of contrast 1."""

from dataclasses import dataclass
from itertools import product
from math import pi, prod

import numpy as np

from lzoom_cli.model.choices import Modality
from lzoom_cli.model.grid import Box, Grid, Shape, as_shape
from lzoom_cli.model.resample import block_mean
from lzoom_cli.util.arrays import Array

_WIDEST_ROD_IN_SAMPLES = 24
_SPECK_IN_SAMPLES = 2
_LATTICE_SHIFTS = (0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)


def offsets_mm(grid: Grid, place: Shape) -> list[Array]:
    """Of each voxel from a place, along z, y and x. They broadcast."""
    steps = np.ogrid[tuple(slice(count) for count in grid.shape)]
    return [(k - at) * mm for k, at, mm in zip(steps, place, grid.spacing_mm, strict=True)]


@dataclass(frozen=True)
class Ball:
    """A lesion: a sphere, or in a slice a disc."""

    grid: Grid
    place: Shape
    diameter_mm: float

    @property
    def distance_mm(self) -> Array:
        return np.sqrt(sum(each**2 for each in offsets_mm(self.grid, self.place)))

    @property
    def inside(self) -> Array:
        return self.distance_mm <= self.diameter_mm / 2

    def draw(self) -> Array:
        """Each voxel's share of it, so that even one smaller than a voxel has its true volume."""
        grid, radius_mm = self.grid, self.diameter_mm / 2
        reach = np.ceil(radius_mm / np.array(grid.spacing_mm))
        box = Box(self.place, (1, 1, 1)).padded(as_shape(reach), grid.shape)
        factors = np.clip(np.ceil(24 / reach), 2, 48).astype(np.int64)
        factors[0] = factors[0] if grid.is_deep else 1
        squares: Array = np.zeros((1, 1, 1))
        for axis, factor in enumerate(factors):
            fine = (np.arange(box.shape[axis] * factor) + 0.5) / factor - 0.5
            mm = (fine + box.start[axis] - self.place[axis]) * grid.spacing_mm[axis]
            squares = squares + np.moveaxis(mm[:, None, None] ** 2, 0, axis)
        image = np.zeros(grid.shape)
        image[box.slices] = block_mean(squares <= radius_mm**2, as_shape(factors))
        return image


@dataclass(frozen=True)
class Rod:
    """The insert whose edges give the task transfer function: a cylinder along z."""

    grid: Grid
    place: Shape
    radius_mm: float
    half_length_mm: float

    @classmethod
    def near(cls, grid: Grid, place: Shape, sampling_mm: float) -> "Rod":
        """Up to half as wide and as long as the grid, and moved inwards until it has room."""
        halves_mm = np.minimum(grid.size_mm / 4, _WIDEST_ROD_IN_SAMPLES * sampling_mm / 2)
        halves_mm[1:] = halves_mm[1:].min()
        last = np.subtract(grid.shape, 1)
        room = np.minimum(2 * halves_mm // grid.spacing_mm, last // 2)
        place = as_shape(np.clip(place, room, last - room))
        # An end that cut a voxel in half would hold nothing at the highest frequency.
        half_length_mm = (halves_mm[0] // grid.spacing_mm[0] + 0.5) * grid.spacing_mm[0]
        return cls(grid, place, float(halves_mm[1]), float(half_length_mm))

    @property
    def past_side_mm(self) -> Array:
        _, y, x = offsets_mm(self.grid, self.place)
        return np.hypot(y, x) - self.radius_mm

    @property
    def past_ends_mm(self) -> Array:
        return abs(offsets_mm(self.grid, self.place)[0]) - self.half_length_mm

    def draw(self) -> Array:
        dz, dy, dx = self.grid.spacing_mm
        across = np.clip(0.5 - self.past_side_mm / (dy * dx) ** 0.5, 0, 1)
        if not self.grid.is_deep:
            return across
        return across * np.clip(0.5 - self.past_ends_mm / dz, 0, 1)


@dataclass(frozen=True)
class Specks:
    """Single voxels on a lattice, each with the integral of a ball two samples wide."""

    grid: Grid
    indices: tuple[Array, ...]
    """The lattice's slices, rows and columns."""
    sampling_mm: float

    @classmethod
    def lattices(cls, grid: Grid, box: Box, apart_mm: float, sampling_mm: float) -> list["Specks"]:
        """Up to four over a box, which together halve the distance between specks."""
        steps = np.maximum(np.rint(apart_mm / 2 / np.array(grid.spacing_mm)), 2).astype(np.int64)
        rows = []
        for step, start, count in zip(steps, box.start, box.shape, strict=True):
            middle = start + (count - 1) // 2
            every = np.arange(middle - (middle - start) // step * step, start + count, step)
            rows.append((every[::2], every[1::2]))
        shifts = [(z * grid.is_deep, y, x) for z, y, x in _LATTICE_SHIFTS]
        each = (tuple(row[k] for row, k in zip(rows, shift, strict=True)) for shift in shifts)
        return [cls(grid, indices, sampling_mm) for indices in each if all(map(len, indices))]

    @property
    def places(self) -> list[Shape]:
        return [as_shape(place) for place in product(*self.indices)]

    def draw(self) -> Array:
        grid, width_mm = self.grid, _SPECK_IN_SAMPLES * self.sampling_mm
        sides = [width_mm / grid.spacing_mm[axis] for axis in grid.axes]
        image = np.zeros(grid.shape)
        image[np.ix_(*self.indices)] = max(1.0, prod(sides) * pi / (2 * len(sides)))
        return image


def faint_share(modality: str) -> float:
    """A faint lesion's contrast, as a share of the tissue's value."""
    return 0.5 if modality == Modality.PET else 0.1
