"""Orthogonal sections of an image with depth, upright as a viewer shows them. Nothing is copied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from lzoom_cli.model.grid import Box, Grid, Shape, as_shape, as_vector
from lzoom_cli.model.image import PER_MM, Image, Placement, Plane
from lzoom_cli.report.lengths import length_unit
from lzoom_cli.util.arrays import Array

_PATIENT_PLANES = "Axial", "Coronal", "Sagittal"
_SCANNER_PLANES = "x-y plane", "x-z plane", "y-z plane"


@dataclass(frozen=True)
class Section:
    image: Image
    name: str
    position: str
    """The LPS coordinate of its middle across the plane, such as `z = 12.5 mm`."""

    def __str__(self) -> str:
        return f"{self.name}, {self.position}"


@dataclass(frozen=True)
class Upright:
    """How to turn an image so that its axes run down the screen, to the back, and to the left.

    Down is towards the feet of a patient (falling LPS z), and towards the detector's later rows in
    a measured scan (rising LPS z). An oblique image is cut along its own nearest axes.

    Attributes:
        axes: The image's axes that lie nearest to LPS z, y and x.
        reversed_axes: Those of the image's axes that run the other way on the screen.
    """

    patient: bool
    axes: tuple[int, ...]
    reversed_axes: tuple[int, ...]

    @classmethod
    def of(cls, image: Image, patient: bool | None = None) -> "Upright":
        patient = _shows_patient(image) if patient is None else patient
        wanted = np.array([(0, 0, -1 if patient else 1), (0, 1, 0), (1, 0, 0)])
        cosines = wanted @ own_axes(image).T
        axes = max(permutations(range(3)), key=lambda order: np.abs(cosines[range(3), order]).sum())
        return cls(
            patient, axes, tuple(axis for k, axis in enumerate(axes) if cosines[k, axis] < 0)
        )

    def __str__(self) -> str:
        return f"{'Head' if self.patient else 'Top of the detector'} up, positions in LPS"

    @property
    def names(self) -> tuple[str, ...]:
        return _PATIENT_PLANES if self.patient else _SCANNER_PLANES

    @property
    def senses(self) -> Array:
        """For each of the image's axes, -1 if it is reversed."""
        return np.array([-1 if axis in self.reversed_axes else 1 for axis in range(3)])

    def sections(self, image: Image, through: Box | None = None) -> list[Section]:
        """The three through the middle of a box of the image's voxels, or of the image."""
        box = through or Box((0, 0, 0), image.plane.grid.shape)
        voxel = as_shape(np.add(box.start, np.floor_divide(box.shape, 2)))
        return [self.section(image, view, voxel[axis]) for view, axis in enumerate(self.axes)]

    def section(self, image: Image, view: int, index: int) -> Section:
        """The axial (0), coronal (1) or sagittal (2) section at an index of the image's own."""
        across = self.axes[view]
        middle_mm = list(image.plane.grid.center_mm)
        middle_mm[across] = image.plane.grid.places_mm(across)[index]
        flat = self._flat(
            image,
            view,
            image.voxels[(slice(None),) * across + (slice(index, index + 1),)],
            middle_mm,
        )
        digits = max(1, 1 - int(np.floor(np.log10(image.plane.grid.spacing_mm[across]))))
        position_mm = round(float(flat.plane.middle_mm[2 - view]), digits) + 0.0
        return Section(
            flat, self.names[view], f"{'zyx'[view]} = {position_mm:.10g} {length_unit()}"
        )

    def projections(self, image: Image) -> list[Section]:
        """The brightest voxel along each line of sight."""
        sections = []
        for view, across in enumerate(self.axes):
            brightest = np.fmax.reduce(image.voxels, across, keepdims=True)
            flat = self._flat(image, view, brightest, image.plane.grid.center_mm)
            sections.append(Section(flat, self.names[view], "maximum projection"))
        return sections

    def _flat(self, image: Image, view: int, layer: Array, middle_mm: Sequence[float]) -> Image:
        """A layer of one voxel across a view, as a slice at its place in the patient."""
        own, within = image.plane.placement, self._within(view)
        pixels = np.flip(layer, self.reversed_axes).transpose(self.axes[view], *within)[0]
        directions = self.senses[:, None] * own_axes(image)
        down, right = map(as_vector, directions[within])
        placement = Placement(as_vector(own.to_patient(*middle_mm[::-1])), right, down)
        grid = Grid.flat(pixels.shape, np.take(image.plane.grid.spacing_mm, within))
        return replace(image, pixels=pixels, plane=Plane(grid, placement))

    def outline(self, box: Box, shape: Shape, view: int) -> Box:
        """A box in an image of this shape, as pixels of one of its sections."""
        start = list(box.start)
        for axis in self.reversed_axes:
            start[axis] = shape[axis] - start[axis] - box.shape[axis]
        rows, columns = self._within(view)
        return Box.of(start[columns], start[rows], box.shape[columns], box.shape[rows])

    def _within(self, view: int) -> list[int]:
        return [axis for other, axis in enumerate(self.axes) if other != view]


def own_axes(image: Image) -> Array:
    """In LPS, as rows: the directions of later slices, rows and columns."""
    placement = image.plane.placement
    return np.array([placement.normal, placement.down, placement.right])


def _shows_patient(image: Image) -> bool:
    """NIfTI names no patient, but only a measured scan has LPS z for its axis of rotation."""
    if any(image.study.get(keyword) for keyword in ("PatientName", "PatientID")):
        return True
    own, scanner = image.plane.placement, Placement()
    as_measured = np.allclose(
        [*own.origin_mm[:2], *own.right, *own.down],
        [0, 0, *scanner.right, *scanner.down],
        atol=1e-3,
    )
    return image.units != PER_MM and not as_measured
