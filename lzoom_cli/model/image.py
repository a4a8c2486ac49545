"""An image, and its place in the patient (DICOM's LPS coordinates, in mm)."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from lzoom_cli.model.drawn import Drawn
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

    @property
    def axes(self) -> Array:
        """The directions of x, y and z in the patient, as rows."""
        return np.array([self.right, np.negative(self.down), -self.normal])

    def to_patient(self, x_mm: float, y_mm: float, z_mm: float = 0.0) -> Array:
        point = np.array(self.origin_mm) + x_mm * np.array(self.right) - y_mm * np.array(self.down)
        return point - z_mm * self.normal if z_mm else point

    def from_patient(self, point_mm: Array | Vector) -> Vector:
        """A patient point's x, y and z: the inverse of `to_patient`."""
        offset = np.subtract(point_mm, self.origin_mm)
        return as_vector(self.axes @ offset)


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
    def middle_mm(self) -> Array:
        return self.placement.to_patient(*self.grid.center_mm[::-1])

    @property
    def first_pixel_mm(self) -> Array:
        """The centre of slice 0, row 0, column 0: DICOM's Image Position (Patient)."""
        return self.placement.to_patient(self.grid.x_mm[0], self.grid.y_mm[0], self.grid.z_mm[0])


@dataclass(frozen=True, eq=False)
class Image(Drawn):
    """Values on a grid that is placed in the patient.

    `dataclasses.replace(image, pixels=...)` gives other values at the same place.

    Attributes:
        pixels: Rows x columns for a slice, and slices x rows x columns for a deeper grid.
        plane: The grid, and where it lies.
        units: `HU`, `1/mm`, the source's own word for MRI and PET, or empty if unknown.
        modality: `ct`, `mri`, `pet`, or empty where the file does not say.
        study: The patient, study and frame of reference, by DICOM keyword.
        record: How lzoom made these very pixels; empty once they are changed.
        description: The same in a line, for a viewer's list of series.
    """

    pixels: Array
    plane: Plane
    units: str = UNKNOWN
    modality: str = UNKNOWN
    study: Study = field(default_factory=dict)

    def __post_init__(self) -> None:
        if np.ndim(self.pixels) == 3 and len(self.pixels) == 1:
            object.__setattr__(self, "pixels", self.pixels[0])

    @property
    def checksum(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.pixels).data)

    @property
    def record(self) -> Record:
        record, _, checksum = vars(self).get("_origin", ({}, "", None))
        return record if checksum == self.checksum else {}

    @property
    def description(self) -> str:
        record, description, _ = vars(self).get("_origin", ({}, "", None))
        return description if record == self.record else ""

    @property
    def voxels(self) -> Array:
        """`pixels` as slices x rows x columns, whatever the depth."""
        return self.pixels[None] if self.pixels.ndim == 2 else self.pixels


def check_finite(image: Image) -> None:
    if bad := np.count_nonzero(~np.isfinite(image.pixels)):
        raise InputError(f"the image has {bad} pixels that are NaN or infinite; fill them first.")


def check_source(image: Image, modality: str) -> None:
    if image.modality not in (UNKNOWN, modality):
        raise InputError(
            f"the image is {image.modality.upper()}, not {modality.upper()}; give --modality "
            f"{image.modality}."
        )
    check_finite(image)
