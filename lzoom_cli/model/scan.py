"""A scan is a whole file of measurements, in parts that can be solved apart."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.choices import Backend
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.focus import Focus
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import RADIANS, Image, Plane, Record, Study
from lzoom_cli.model.measurements import Likelihood, Readings, misfit
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.stack import Stack
from lzoom_cli.model.units import Units
from lzoom_cli.util.arrays import Array

NO_LENGTHS = "lengths_unknown"
"""Among a scan's facts, or its record's settings: a detector's pixel was taken for 1 mm."""
_HEAVY = 3.5e8
"""Rays times a grid's side: about a tenth of a second for each projection."""


@dataclass(frozen=True, eq=False)
class Part:
    """The measurements that one problem is solved from: for a 2D acquisition, a slice's."""

    acquisition: Acquisition
    measurements: Readings
    plane: Plane
    """The default grid, and where the scanner's plane lies in the patient."""
    units: Units
    study: Study = field(default_factory=dict)
    shows_phase: bool = False
    """Whether images hold the phase of a complex x, in place of its magnitude."""
    frame_in_doubt: bool = field(default=False, compare=False)
    """Whether the scanner's own images may count the patient's axes otherwise than `plane` does."""
    focus: Focus | None = field(default=None, compare=False)
    """What has been corrected of it, if its kind can be focused."""

    def __post_init__(self) -> None:
        if self.shows_phase and not self.acquisition.modality.is_complex:
            raise InputError("--part phase is for MRI, whose images are complex; drop it.")

    @property
    def is_deep(self) -> bool:
        """Whether it is the scan of a volume, which is then its file's only part."""
        return self.plane.grid.is_deep

    @property
    def likelihood(self) -> Likelihood:
        """Of all the measurements at once."""
        return self.measurements.take(Rays.all(self.measurements.shape))

    @property
    def contrast(self) -> float:
        """How much each view varies, in standard deviations of the noise: about 1 for air."""
        data, weights = (whole := self.likelihood).data, whole.weights
        total = np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
        return misfit(whole, np.zeros_like(data) + (weights * data).sum(2, keepdims=True) / total)

    @property
    def facts(self) -> Record:
        own = {"units": self.units.name, "holds_study_identity": bool(self.study)}
        return {"modality": self.acquisition.modality.name, **self.acquisition.facts, **own}

    def prepared(self, projector: Backend | None = None) -> "Part":
        """As solvers should take it, which may differ from how it is stored."""
        if projector and not (modality := self.acquisition.modality).is_transmission:
            raise InputError(f"--projector is for CT scans, not {modality}; drop it.")
        acquisition, measurements = self.acquisition.prepared(self.measurements, projector)
        return replace(self, acquisition=acquisition, measurements=measurements)

    def is_heavy(self, grid: Grid) -> bool:
        """Whether to merge the rays to suit a grid, rather than solve with all of them."""
        if not self.acquisition.modality.is_transmission:
            return False
        return self.is_deep or prod(self.measurements.shape) * max(grid.shape) > _HEAVY

    def reduced(self, region: Grid, like: Grid | None = None) -> "Part":
        """With the measurements that bear on a region, no finer than the voxels of `like` need."""
        acquisition, measurements = self.acquisition.reduced(self.measurements, region, like)
        return replace(self, acquisition=acquisition, measurements=measurements)

    def image(self, x: Array, grid: Grid) -> Image:
        """The unknown x on `grid`, in the image's units and at its place in the patient."""
        plane = Plane(grid, self.plane.placement)
        modality = self.acquisition.modality.name
        if self.shows_phase:
            return Image(self.acquisition.phase_rad(x, grid), plane, RADIANS, modality, self.study)
        pixels = self.units.to_image(np.abs(x) if np.iscomplexobj(x) else x)
        return Image(pixels, plane, self.units.name, modality, self.study)


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Stack[Part]):
    """Measurements with their geometry, from `read`, `simulate` or `import_scan`.

    `len(scan)` counts the slices. Where there are several, they stay in their file until needed.

    Attributes:
        facts: What the file said, or what `import_scan` found; `info` says more.
        record: How lzoom made it: version, command, settings, seed and a hash of the data.
    """

    focus: Record | None = None
    """What `import_scan` found of its geometry and motion. Its `slices` says of how many."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind, arguments = super().__reduce__()
        return kind, (*arguments, None, self.focus)
