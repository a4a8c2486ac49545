"""The idea that carries the design: a scan gives a linear operator for any grid."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lzoom_cli.model.choices import BASELINES, Backend, Filter, WholeSolver
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Likelihood, Measured, Readings
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress

_COARSE_PIXEL_IN_SAMPLES = 3.5


class BackgroundSensitivity(NamedTuple):
    """How a background that is solved from the scan changes with it, over all its measurements."""

    follow: Callable[[Array], Array]
    """From a change in the measurements to the change in the background's own."""
    residual: Array


@dataclass(frozen=True, eq=False)
class Outside:
    measurements: Array
    """`A_o x_o`, on the rays that meet the box."""
    misfit: float
    """That of the whole initial image, on those rays."""
    variance: Array | float = 0.0
    """Of the error in `measurements`. To the box it is noise like any other."""
    sensitivity: BackgroundSensitivity | None = None


class Surroundings(Protocol):
    """What is known of the object around one box."""

    @property
    def level(self) -> float:
        """The typical value of x."""

    @property
    def start(self) -> Array:
        """For the box's solve."""

    def outside(self) -> Outside: ...


class Acquisition(Protocol):
    """The physics of a modality: all that tasks and solvers know of it.

    The members that have a body suit any scan of line integrals, which inherits them.
    """

    @property
    def modality(self) -> str: ...

    @property
    def facts(self) -> Record:
        """What `info` says of it."""

    @property
    def sampling_mm(self) -> float:
        """The spacing of the finest detail that the measurements sample."""

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        """From an image on `grid` to `rays`, or to all the measurements."""

    def footprint(self, grid: Grid) -> Rays:
        """The measurements that an image on `grid` can change."""

    def support(self, measured: Measured, grid: Grid) -> Grid:
        """`grid`, with as many more pixels on each side as the scanned object needs."""

    def direct(self, measured: Measured, grid: Grid) -> Array:
        """A quick image without a prior, from which solvers start: FBP, for CT."""

    @property
    def row_sampling_mm(self) -> float:
        """The same along z, for a volume."""
        return self.sampling_mm

    @property
    def is_complex(self) -> bool:
        """A real image is held at or above zero, unless it is said to be signed."""
        return False

    @property
    def is_periodic(self) -> bool:
        """Whether the field wraps around, so that nothing lies past its edge."""
        return False

    @property
    def faults(self) -> str:
        """What most often keeps a real scan from fitting the model."""
        return "scatter, beam hardening, metal, a drifting beam or motion"

    @property
    def baseline(self) -> WholeSolver:
        """What `direct` is called."""
        return WholeSolver.FBP

    def baseline_image(
        self, measured: Measured, grid: Grid, passes: int | None, progress: Progress
    ) -> tuple[Array, int]:
        """`direct`, as a user asks for it by name, and the iterations that it took."""
        return self.direct(measured, grid), 0

    @property
    def solvers(self) -> Collection[WholeSolver]:
        """Those with a prior that suit it."""
        return set(WholeSolver) - set(BASELINES)

    def on_projector(self, backend: Backend) -> "Acquisition":
        raise InputError(f"--projector is for CT scans, not {self.modality.upper()}; drop it.")

    def with_filter(self, kernel: Filter) -> "Acquisition":
        """For `direct`."""
        raise InputError(
            f"--filter is for the FBP of CT, not for {self.modality.upper()}; drop it."
        )

    def prepared(self, readings: Readings) -> tuple["Acquisition", Readings]:
        """See `Part.prepared`."""
        return self, readings

    def calibration_mask(self, views: Array) -> Array:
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

    def is_heavy(self, grid: Grid) -> bool:
        """Whether to merge the rays to suit a grid, rather than solve with all of them."""
        return False

    def reduced(
        self, readings: Readings, region: Grid, like: Grid | None
    ) -> tuple["Acquisition", Readings]:
        """See `Part.reduced`. A slice's measurements are few enough to keep."""
        return self, readings

    def restricted_to(self, region: Grid) -> "Acquisition":
        """The same, but `wanted` only for a region."""
        return self

    def wanted(self, likelihood: Likelihood, rays: Rays, grid: Grid) -> Likelihood:
        """With no weight on the rays of a window that pass above or below what is wanted."""
        return likelihood

    def views_per_turn(self, views: int) -> int:
        """Of so many neighbouring views, about how many see any one point."""
        return views

    @property
    def is_helical(self) -> bool:
        """Whether each view sees only a short piece of a long field."""
        return False

    @property
    def ends_left_out(self) -> str:
        """What the rays meet and the default grid leaves out, in a sentence, if anything."""
        return ""

    def slices_crossed(self, grid: Grid, rays: Rays) -> Box:
        """The slab of a grid outside which these rays meet nothing."""
        return Box((0, 0, 0), grid.shape)

    def completeness(self, measured: Measured, region: Grid) -> Completeness:
        return Completeness()

    def surroundings(self, initial: Any, box: Box, fit: Any, literal: bool) -> Surroundings | None:
        """For a scan that the usual background cannot serve."""
        return None

    def phase_rad(self, x: Array, grid: Grid) -> Array:
        """The phase of the signal that x stands for."""
        return np.angle(x)
