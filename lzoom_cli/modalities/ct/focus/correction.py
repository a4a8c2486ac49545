"""How a scan differed from its description, and the rays that it therefore measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array

Key = TypeVar("Key")
UP = np.array([0.0, 0.0, 1.0])
X, Y, Z, ABOUT_X, ABOUT_Y, ABOUT_Z = POSE = tuple(range(6))


class Constant(StrEnum):
    """What holds for all views. Each is a change from the value that was given."""

    CENTER = "center"
    """In mm along the detector."""
    CENTER_ROW = "center_row"
    """In mm down the detector. The sample stays where it was, and the source's plane moves."""
    TILT = "detector_tilt"
    """In degrees, about the central ray."""
    SLANT = "detector_slant"
    """In degrees, about the axis's direction."""
    LEAN = "axis_lean"
    """In degrees, of the axis's top towards the source."""
    ARC = "arc"
    """In degrees more, from the first view to the last."""
    FEED = "feed"
    """In percent. It stretches the sample: see `Correction.geometry`."""


@dataclass(frozen=True, eq=False)
class Correction:
    poses: Array
    """Views x `POSE`: the sample's shift in mm, and its rotation vector in radians."""
    constants: Mapping[Constant, float] = field(default_factory=dict)
    gaps_deg: Mapping[int, float] = field(default_factory=dict)
    """The further turn before each of these views, as where some were lost."""

    @classmethod
    def none(cls, views: int) -> "Correction":
        return cls(np.zeros((views, len(POSE))))

    def __bool__(self) -> bool:
        return bool(self.constants or self.gaps_deg or self.poses.any())

    def plus(self, changes: Mapping[Constant, float]) -> "Correction":
        sums = {name: self.constants.get(name, 0.0) + by for name, by in changes.items()}
        return replace(self, constants={**self.constants, **sums})

    def onward(self, before: "Correction", share: float) -> "Correction":
        """Further by this share of the way from `before`."""

        def further(now: Mapping[Key, float], then: Mapping[Key, float]) -> dict[Key, float]:
            return {key: v + share * (v - then.get(key, v)) for key, v in now.items()}

        return Correction(
            self.poses + share * (self.poses - before.poses),
            further(self.constants, before.constants),
            further(self.gaps_deg, before.gaps_deg),
        )

    def centered(self) -> "Correction":
        """With the sample's mean pose as its place, which no measurement can tell."""
        turns = Rotation.from_rotvec(self.poses[:, 3:])
        turns = turns * turns.mean().inv()
        shifts = self.poses[:, :3] - turns.apply(self.poses[:, :3].mean(axis=0))
        return replace(self, poses=np.hstack([shifts, turns.as_rotvec()]))

    @property
    def further_deg(self) -> Array:
        """How much further than described each view had turned, from the first."""
        views = np.arange(len(self.poses))
        further = self.constants.get(Constant.ARC, 0.0) * views / max(1, views[-1])
        return further + sum(gap * (views >= view) for view, gap in self.gaps_deg.items())

    def geometry(self, given: ConeGeometry, views: Array | slice = slice(None)) -> ConeGeometry:
        """The scanner with its true constants. `given` describes these views, at any binning.

        A wrong feed is put down to rows of another pitch, which fits the data alike and leaves the
        sample's length alone. `stretched` turns the one into the other.
        """
        vectors, constants = given.vectors.copy(), self.constants
        source, middle, across, down = vectors.swapaxes(0, 1)
        on_axis, fan = source * UP, given.fan
        ahead = (on_axis - source) / np.linalg.norm(on_axis - source, axis=1, keepdims=True)
        pivot = source + fan.source_detector_mm * ahead
        if (by_mm := constants.get(Constant.CENTER)) and given.radius_mm:
            vectors[:] = turned(vectors, by_mm / given.radius_mm * UP, source)
        elif by_mm:
            middle -= by_mm * across / fan.pitch_mm
        if by_mm := constants.get(Constant.CENTER_ROW):
            middle += by_mm * UP
            vectors[:, :2] -= by_mm * fan.source_origin_mm / fan.source_detector_mm * UP
        if percent := constants.get(Constant.FEED):
            middle[:, 2] = source[:, 2] + (middle - source)[:, 2] / (1 + percent / 100)
            down /= 1 + percent / 100
        for name, axis in (Constant.TILT, -ahead), (Constant.SLANT, UP):
            if degrees := constants.get(name):
                vectors[:, 1:] = turned(vectors, np.radians(degrees) * axis, pivot)[:, 1:]
        if degrees := constants.get(Constant.LEAN):
            vectors = turned(vectors, np.radians(degrees) * np.cross(UP, ahead), on_axis)
        if (further := self.further_deg).any():
            sense = np.sign(fan.angles_rad[-1] - fan.angles_rad[0])
            further_rad = sense * np.radians(further - further.mean())[views]
            vectors = turned(vectors, further_rad[:, None] * UP)
        return replace(given, vectors=vectors)

    def moved(
        self, geometry: ConeGeometry, field: Grid, views: Array | slice = slice(None)
    ) -> ConeGeometry:
        """The scanner as the sample saw it, which turns about the axis in the field's middle."""
        poses, vectors = self.poses[views], geometry.vectors.copy()
        if not poses.any():
            return geometry
        vectors[:, :2] -= poses[:, None, :3]
        return replace(geometry, vectors=turned(vectors, -poses[:, 3:], field.center_mm[0] * UP))


def turned(vectors: Array, rotations_rad: Array, about_mm: Array | float = 0.0) -> Array:
    """Each view's source and detector, turned by a rotation vector about a point."""
    matrices = Rotation.from_rotvec(np.broadcast_to(rotations_rad, (len(vectors), 3)).copy())
    origins = np.zeros_like(vectors)
    origins[:, :2] = np.broadcast_to(about_mm, (len(vectors), 3))[:, None]
    return np.einsum("vij,vkj->vki", matrices.as_matrix(), vectors - origins) + origins


def stretched(geometry: ConeGeometry, factor: float, about_mm: float) -> ConeGeometry:
    """With all heights in proportion."""
    vectors = geometry.vectors.copy()
    vectors[..., 2] *= factor
    vectors[:, :2, 2] += about_mm * (1 - factor)
    return replace(geometry, vectors=vectors)
