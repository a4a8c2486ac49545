"""A lesion's shape, anywhere on or between the voxels."""

from dataclasses import dataclass
from math import pi

import numpy as np

from lzoom_cli.model.grid import Box, Grid, as_shape, as_vector
from lzoom_cli.model.resample import block_mean
from lzoom_cli.util.arrays import Array

_POINTS_A_RADIUS = {2: 96, 3: 24}


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """In the scanner's frame, along z, y and x. In a slice it is an ellipse, along y and x."""

    center_mm: Array
    radii_mm: Array
    """The symmetric matrix that stretches a ball of radius 1 into it."""

    @classmethod
    def ball(cls, center_mm: Array, diameter_mm: float) -> "Ellipsoid":
        return cls(center_mm, np.eye(len(center_mm)) * diameter_mm / 2)

    @property
    def widths_mm(self) -> Array:
        """Along its principal axes, the longest first."""
        return 2 * np.linalg.eigvalsh(self.radii_mm)[::-1]

    @property
    def diameter_mm(self) -> float:
        """Of the ball that is as large."""
        return float(self.widths_mm.prod() ** (1 / len(self.center_mm)))

    @property
    def size(self) -> float:
        """Its volume in mm^3, or an ellipse's area in mm^2."""
        return pi * float(self.widths_mm.prod()) / (2 * len(self.center_mm))

    def scaled(self, factor: float) -> "Ellipsoid":
        return Ellipsoid(self.center_mm, self.radii_mm * factor)

    def reach(self, points_mm: Array) -> Array:
        """Of ... x axes: 0 at its centre, and 1 on its surface."""
        return np.linalg.norm((points_mm - self.center_mm) @ np.linalg.inv(self.radii_mm), axis=-1)

    def box_on(self, grid: Grid) -> Box:
        """The voxels that it may touch."""
        first, sides_mm, center_mm = grid.axes[0], list(grid.size_mm), list(grid.center_mm)
        sides_mm[first:] = 2 * np.linalg.norm(self.radii_mm, axis=1)
        center_mm[first:] = self.center_mm
        return grid.box_around(Grid((1, 1, 1), as_vector(sides_mm), as_vector(center_mm)))

    def draw(self, grid: Grid) -> Array:
        """Each voxel's share of it, so that even one smaller than a voxel has its true size."""
        box, image = self.box_on(grid), np.zeros(grid.shape)
        most, axes, factors = _POINTS_A_RADIUS[len(grid.axes)], list(grid.axes), np.ones(3)
        in_voxels = np.linalg.norm(self.radii_mm, axis=1) / np.take(grid.spacing_mm, axes)
        factors[axes] = np.clip(np.ceil(most / in_voxels), 2, 2 * most)
        fine = grid.crop(box).with_shape(as_shape(factors * box.shape))
        is_inside = self.reach(points_mm(fine, grid.axes)) <= 1
        image[box.slices] = block_mean(is_inside.reshape(fine.shape), as_shape(factors))
        return image


def points_mm(grid: Grid, axes: tuple[int, ...]) -> Array:
    """The centres of a grid's voxels: its shape, by these axes."""
    places_mm = np.meshgrid(*map(grid.places_mm, range(3)), indexing="ij")
    return np.stack([places_mm[axis] for axis in axes], axis=-1)
