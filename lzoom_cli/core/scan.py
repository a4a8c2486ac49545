"""A scan: one slice's measurements, and a linear operator for any grid."""

from dataclasses import dataclass, field
from typing import Protocol

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.image import HU, PER_MM, Image, Plane, Study
from lzoom_cli.core.likelihood import Likelihood
from lzoom_cli.core.operators.base import Operator, Rays


class Acquisition(Protocol):
    """The physics of a modality: all that tasks and solvers know of it."""

    @property
    def modality(self) -> str: ...

    @property
    def nonnegative(self) -> bool:
        """Whether the image is real and never below zero."""

    @property
    def sampling_mm(self) -> float:
        """The spacing of the finest detail that the measurements sample."""

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        """From an image on `grid` to `rays`, or to all the measurements."""

    def footprint(self, grid: Grid) -> Rays:
        """The measurements that an image on `grid` can change."""

    def support(self, likelihood: Likelihood, grid: Grid) -> Grid:
        """`grid`, with as many more pixels on each side as the scanned object needs."""

    def direct(self, likelihood: Likelihood, grid: Grid) -> Array:
        """A quick image without a prior, from which solvers start: FBP, for CT."""


@dataclass(frozen=True)
class Units:
    """An image holds `slope * x + intercept`, for the x of the objective."""

    name: str
    slope: float = 1.0
    intercept: float = 0.0

    @classmethod
    def of_ct(cls, mu_water_per_mm: float | None) -> "Units":
        return cls(HU, 1000 / mu_water_per_mm, -1000.0) if mu_water_per_mm else cls(PER_MM)

    def to_image(self, x: Array) -> Array:
        return x * self.slope + self.intercept

    def from_image(self, pixels: Array) -> Array:
        return (pixels - self.intercept) / self.slope


@dataclass(frozen=True, eq=False)
class Scan:
    acquisition: Acquisition
    likelihood: Likelihood
    plane: Plane
    """The default grid, and where the scanner's plane lies in the patient."""
    units: Units
    study: Study = field(default_factory=dict)

    def image(self, x: Array, grid: Grid) -> Image:
        """The unknown x on `grid`, in the image's units and at its place in the patient."""
        plane = Plane(grid, self.plane.placement)
        modality = self.acquisition.modality
        return Image(self.units.to_image(x), plane, self.units.name, modality, self.study)
