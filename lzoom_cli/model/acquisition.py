"""The idea that carries the design: a scan gives a linear operator for any grid."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Protocol

import numpy as np

from lzoom_cli.model.choices import Backend, Filter
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Likelihood, Measured, Readings
from lzoom_cli.model.modality import Modality
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_COARSE_PIXEL_IN_SAMPLES = 3.5


@dataclass(frozen=True, eq=False)
class Views:
    """How a scan's views differ from a plain circle of single rows."""

    row_mm: float | None = None
    """Of a volume: the spacing of the detector's rows, at the axis."""
    per_turn: int | None = None
    """Of a helix, each of whose views sees only a short piece of a long field."""
    ends_mm: tuple[float, float] | None = None
    """Of a helix: what too few views see above the default grid, and below it."""
    calibration: Array | tuple[()] = ()
    """Those that are unlike the rest, and so are never held out."""

    @property
    def is_helical(self) -> bool:
        return self.per_turn is not None

    def seeing_a_point(self, count: int) -> int:
        """Of so many neighbouring views, about how many see any one point."""
        return min(count, self.per_turn or count)

    def is_calibration(self, views: Array) -> Array:
        return np.isin(views, self.calibration)


class Direct(NamedTuple):
    """How a user asks for the image without a prior."""

    filter: Filter = Filter.RAMP
    passes: int = 3
    """Of OSEM."""
    progress: Progress = silent

    @classmethod
    def of(cls, modality: Modality, kernel: Filter | None, progress: Progress) -> "Direct":
        if kernel and not modality.is_transmission:
            raise InputError(f"--filter is for the FBP of CT, not for {modality}; drop it.")
        return cls(kernel or Filter.RAMP, progress=progress)


class Acquisition(Protocol):
    """The physics of a scan: all that tasks and solvers know of it.

    The members that have a body suit any slice of line integrals, which inherits them.
    """

    @property
    def modality(self) -> Modality: ...

    @property
    def facts(self) -> Record:
        """What `info` says of it."""

    @property
    def sampling_mm(self) -> float:
        """The spacing of the finest detail that the measurements sample."""

    @property
    def views(self) -> Views:
        return Views()

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        """From an image on `grid` to `rays`, or to all the measurements."""

    def footprint(self, grid: Grid) -> Rays:
        """The measurements that an image on `grid` can change."""

    def wanted(
        self, likelihood: Likelihood, rays: Rays, grid: Grid, region: Grid | None = None
    ) -> Likelihood:
        """With no weight on the rays of a window that miss `region`, or what it was reduced to."""
        return likelihood

    def crossed(self, grid: Grid, region: Grid) -> Box:
        """The part of a grid outside which a region's footprint measures nothing."""
        return Box((0, 0, 0), grid.shape)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        """`grid`, with as many more pixels on each side as the scanned object needs."""

    def completeness(self, measured: Measured, region: Grid) -> Completeness:
        return Completeness()

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        """A quick image without a prior: FBP, for CT. Unless `asked`, it is a solver's start."""

    def prepared(
        self, readings: Readings, projector: Backend | None = None
    ) -> tuple["Acquisition", Readings]:
        """See `Part.prepared`."""
        return self, readings

    def reduced(
        self, readings: Readings, region: Grid, like: Grid | None
    ) -> tuple["Acquisition", Readings]:
        """See `Part.reduced`. A slice's measurements are few enough to keep."""
        return self, readings

    def phase_rad(self, x: Array, grid: Grid) -> Array:
        """The phase of the signal that x stands for."""
        return np.angle(x)


def oversampling(acquisition: Acquisition, grid: Grid, default: Grid) -> int:
    """How many times finer than `grid` to solve, given the scan's default grid.

    Pixels far coarser than the data cannot fit it, and the misfit comes back as aliasing. Any
    coarser than a Fourier scan's would drop its outer lines, and ring.
    """
    if acquisition.modality.is_fourier:
        times_default = max(np.divide(grid.spacing_mm, default.spacing_mm)[1:])
        return ceil(times_default * default.pixel_mm / acquisition.sampling_mm - 0.01)
    coarse = grid.pixel_mm >= _COARSE_PIXEL_IN_SAMPLES * acquisition.sampling_mm
    return 2 if coarse and grid.pixel_mm >= 1.99 * default.pixel_mm else 1
