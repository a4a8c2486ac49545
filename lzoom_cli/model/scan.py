"""A scan: measurements as views x rows x bins, and a linear operator for any grid."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lzoom_cli.inverse.likelihood import Likelihood
from lzoom_cli.model.choices import WholeSolver
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import HU, PER_MM, RADIANS, Image, Plane, Study
from lzoom_cli.model.operator import Operator, Rays
from lzoom_cli.util.arrays import Array

_COARSE_PIXEL_IN_SAMPLES = 3.5


class Acquisition(Protocol):
    """The physics of a modality: all that tasks and solvers know of it.

    The members that have a body suit any scan of line integrals, which inherits them.
    """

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

    @property
    def baseline(self) -> WholeSolver:
        """What `direct` is called."""
        return WholeSolver.FBP

    def essential(self, views: Array) -> Array:
        """A mask of those of `views` that are unlike the rest, and so are never held out."""
        return np.zeros(len(views), bool)

    @property
    def stiffness(self) -> float:
        """Scales the primal-dual solver's dual steps. It sets the speed, not the answer."""
        return 1.0

    def oversampling(self, grid: Grid, default: Grid) -> int:
        """How many times finer than `grid` to solve, given the scan's default grid.

        Pixels far coarser than the data cannot fit it, and the misfit comes back as aliasing.
        """
        coarse = grid.pixel_mm >= _COARSE_PIXEL_IN_SAMPLES * self.sampling_mm
        return 2 if coarse and grid.pixel_mm >= 1.99 * default.pixel_mm else 1

    def folding(self, grid: Grid) -> Grid | None:
        """`grid` with all the pixels whose detail the scan folds onto it, if there are any."""
        return None

    def phase_rad(self, x: Array, grid: Grid) -> Array:
        """The phase of the signal that x stands for."""
        return np.angle(x)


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
    shows_phase: bool = False
    """Whether images hold the phase of a complex x, in place of its magnitude."""

    def image(self, x: Array, grid: Grid) -> Image:
        """The unknown x on `grid`, in the image's units and at its place in the patient."""
        plane = Plane(grid, self.plane.placement)
        modality = self.acquisition.modality
        if self.shows_phase:
            return Image(self.acquisition.phase_rad(x, grid), plane, RADIANS, modality, self.study)
        pixels = self.units.to_image(np.abs(x) if np.iscomplexobj(x) else x)
        return Image(pixels, plane, self.units.name, modality, self.study)
