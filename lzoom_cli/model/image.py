"""An image, and its place in the patient (DICOM's LPS coordinates, in mm)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, Vector, as_vector
from lzoom_cli.util.arrays import Array

Study: TypeAlias = Mapping[str, str]
"""Patient, study and frame of reference, by DICOM keyword. Empty where nothing is known."""
Record: TypeAlias = Mapping[str, Any]
"""How a file was made, as JSON values: version, command, settings, seed and a hash of the data."""

HU = "HU"
PER_MM = "1/mm"
RADIANS = "rad"
UNKNOWN = ""


@dataclass(frozen=True)
class Placement:
    """Where a grid lies in the patient: (x, y, z) is at `origin + x right - y down - z normal`."""

    origin_mm: Vector = (0.0, 0.0, 0.0)
    right: Vector = (1.0, 0.0, 0.0)
    """The unit vector along a row, towards later columns."""
    down: Vector = (0.0, 1.0, 0.0)
    """The unit vector along a column, towards later rows."""
    thickness_mm: float = 1.0

    @property
    def normal(self) -> Array:
        return np.cross(self.right, self.down)

    def to_patient(self, x_mm: float, y_mm: float, z_mm: float = 0.0) -> Array:
        point = np.array(self.origin_mm) + x_mm * np.array(self.right) - y_mm * np.array(self.down)
        return point - z_mm * self.normal if z_mm else point

    def from_patient(self, point_mm: Array | Vector) -> Vector:
        """A patient point's x, y and z: the inverse of `to_patient`."""
        offset = np.subtract(point_mm, self.origin_mm)
        return as_vector(np.array([self.right, np.negative(self.down), -self.normal]) @ offset)


def stacked(index: int, step_mm: float) -> Placement:
    """Where a slice is put whose file gives no position."""
    return Placement((0.0, 0.0, index * step_mm), thickness_mm=step_mm)


@dataclass(frozen=True)
class Plane:
    """A grid of pixels placed in the patient."""

    grid: Grid
    placement: Placement = Placement()

    @classmethod
    def from_first_pixel(
        cls, shape: tuple[int, int], spacing_mm: tuple[float, float], first: Placement
    ) -> "Plane":
        """From a placement at the first pixel's centre, as files give it, to one at the middle."""
        grid = Grid.flat(shape, spacing_mm)
        middle = as_vector(first.to_patient(-grid.x_mm[0], -grid.y_mm[0]))
        return cls(grid, Placement(middle, first.right, first.down, first.thickness_mm))

    @property
    def first_pixel_mm(self) -> Array:
        """The centre of slice 0, row 0, column 0: DICOM's Image Position (Patient)."""
        return self.placement.to_patient(self.grid.x_mm[0], self.grid.y_mm[0], self.grid.z_mm[0])


@dataclass(frozen=True, eq=False)
class Image:
    """Values on a grid that is placed in the patient."""

    pixels: Array
    """Rows x columns for a slice, and slices x rows x columns for a deeper grid."""
    plane: Plane
    units: str = UNKNOWN
    """`HU`, `PER_MM`, the source's own word for MRI and PET, or `UNKNOWN`."""
    modality: str = UNKNOWN
    """`ct`, `mri`, `pet`, or `UNKNOWN` where the file does not say."""
    study: Study = field(default_factory=dict)

    def __post_init__(self) -> None:
        if np.ndim(self.pixels) == 3 and len(self.pixels) == 1:
            object.__setattr__(self, "pixels", self.pixels[0])

    @property
    def voxels(self) -> Array:
        """`pixels` as slices x rows x columns, whatever the depth."""
        return self.pixels[None] if self.pixels.ndim == 2 else self.pixels


Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Stack(Generic[Item]):
    """The slices of a file, images or scans, each read only when it is asked for."""

    planes: Sequence[Plane]
    load: Callable[[int], Item]
    record: Record = field(default_factory=dict)
    """How lzoom made the file; empty for other software's."""
    facts: Record = field(default_factory=dict)
    """What else `lzoom info` should say, such as the format."""
    raw: Callable[[int], Any] | None = None
    """What the file holds of a slice, to be hashed, where `load` does more than read it."""

    def __len__(self) -> int:
        return len(self.planes)

    def __getitem__(self, index: int) -> Item:
        return self.load(range(len(self))[index])

    def __iter__(self) -> Iterator[Item]:
        return map(self.load, range(len(self)))

    def select(self, indices: Sequence[int]) -> "Stack[Item]":
        planes = [self.planes[index] for index in indices]

        def picking(read: Callable[[int], Any]) -> Callable[[int], Any]:
            return lambda index: read(indices[index])

        raw = self.raw and picking(self.raw)
        return Stack(planes, picking(self.load), self.record, self.facts, raw)


def check_finite(image: Image) -> None:
    if bad := np.count_nonzero(~np.isfinite(image.pixels)):
        raise InputError(f"the image has {bad} pixels that are NaN or infinite; fill them first.")
