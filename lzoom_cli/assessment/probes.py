"""The shapes that are added to a scan, each of contrast 1.

Real edges and specks do not lie on a zoom's voxels, where a prior would keep them perfectly. So
those that measure its sharpness lie between them, and are drawn on finer ones.
"""

from dataclasses import dataclass
from itertools import product
from math import hypot, pi, prod

import numpy as np

from lzoom_cli.model.choices import Modality
from lzoom_cli.model.ellipsoid import Ellipsoid
from lzoom_cli.model.grid import Box, Grid, Shape, as_shape
from lzoom_cli.util.arrays import Array

FINER = 2
_WIDEST_ROD_IN_SAMPLES = 24
_STEEPEST_END = 0.35
_SPECK_IN_SAMPLES = 2
_LATTICE_SHIFTS = (0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)


def offsets_mm(grid: Grid, place: Shape | Array) -> list[Array]:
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
        center_mm = [self.grid.places_mm(axis)[self.place[axis]] for axis in self.grid.axes]
        return Ellipsoid.ball(np.array(center_mm), self.diameter_mm).draw(self.grid)


@dataclass(frozen=True)
class Rod:
    """The insert whose edges give the TTF: a cylinder along z, with slanted ends."""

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
        return cls(grid, place, float(halves_mm[1]), float(halves_mm[0]))

    @property
    def past_side_mm(self) -> Array:
        return self._past_mm(1)[0]

    @property
    def past_ends_mm(self) -> Array:
        return self._past_mm(1)[1]

    def draw(self) -> Array:
        dz, dy, dx = self.grid.refine(FINER).spacing_mm
        side_mm, ends_mm = (each.astype(np.float32) for each in self._past_mm(FINER))
        across = np.clip(0.5 - side_mm / (dy * dx) ** 0.5, 0, 1)
        return across * np.clip(0.5 - ends_mm / dz, 0, 1) if self.grid.is_deep else across

    def _past_mm(self, finer: int) -> tuple[Array, Array]:
        """Across the middle half of its width, an end passes through one slice."""
        factors = np.array(self.grid.factors(finer))
        z, y, x = offsets_mm(self.grid.refine(finer), (np.add(self.place, 0.5)) * factors - 0.5)
        slope = min(self.grid.spacing_mm[0] / self.radius_mm, _STEEPEST_END) * self.grid.is_deep
        # The two ends are half a slice out of step.
        ends_mm = abs(z - slope * (0.92 * x + 0.39 * y)) - self._stepped_mm
        return np.hypot(y, x) - self.radius_mm, ends_mm / hypot(1, slope)

    @property
    def _stepped_mm(self) -> float:
        return (self.half_length_mm // self.grid.spacing_mm[0] + 0.25) * self.grid.spacing_mm[0]


@dataclass(frozen=True)
class Specks:
    """Points on a lattice, each with the integral of a ball two samples wide.

    Each is a quarter of a voxel from a centre along every axis, as a real one is on average.
    """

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

    @property
    def points(self) -> Array:
        """Where they lie, in voxels."""
        return np.array(self.places) + (1 / np.array(self.grid.factors(FINER)) - 1) / 2

    def draw(self) -> Array:
        grid, width_mm = self.grid, _SPECK_IN_SAMPLES * self.sampling_mm
        sides, factors = [width_mm / grid.spacing_mm[k] for k in grid.axes], grid.factors(FINER)
        image = np.zeros(grid.refine(FINER).shape, np.float32)
        firsts = (np.multiply(each, by) for each, by in zip(self.indices, factors, strict=True))
        image[np.ix_(*firsts)] = prod(factors) * max(1.0, prod(sides) * pi / (2 * len(sides)))
        return image


def faint_share(modality: str) -> float:
    """A faint lesion's contrast, as a share of the tissue's value."""
    return 0.5 if modality == Modality.PET else 0.1
