"""2D PET as an acquisition: line integrals of the activity, blurred by the detector.

Attenuation, sensitivity and background belong to the likelihood, `Poisson`. That leaves the
operator close to a convolution, as the solvers' metric assumes.
"""

from dataclasses import dataclass, replace

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.ordering import circle_order, is_identity
from lzoom_cli.modalities.ct.physics import Physics
from lzoom_cli.modalities.pet import osem
from lzoom_cli.model.acquisition import Acquisition, Direct
from lzoom_cli.model.choices import Backend, WholeSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Measured, Measurements, Readings
from lzoom_cli.model.modality import Modality, likeliest
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

_WIDEST_BLUR_IN_BINS = 50


@dataclass(frozen=True, eq=False)
class Pet(Acquisition):
    geometry: Geometry
    fwhm_mm: float
    """Of the detector's Gaussian blur along a view."""
    field: Grid
    """All the activity lies on this grid."""

    modality = Modality(
        "pet",
        WholeSolver.OSEM,
        likeliest(
            "errors in the attenuation, scatter or randoms, or motion",
            "distrust faint shading and streaks",
        ),
        # Lines that miss the body weigh a thousand times more than those through it.
        stiffness=3.0,
    )

    def __post_init__(self) -> None:
        if self.geometry.is_fan:
            raise InputError("a PET sinogram has parallel lines; give --geometry parallel.")
        if not 0 <= self.fwhm_mm <= _WIDEST_BLUR_IN_BINS * self.geometry.pitch_mm:
            raise InputError(
                f"a blur of {self.fwhm_mm:g} mm is not within 0 to {_WIDEST_BLUR_IN_BINS} bins of "
                f"{self.geometry.pitch_mm:g} mm; check --fwhm and --pitch."
            )

    @property
    def facts(self) -> Record:
        return {**self.geometry.facts, "fwhm_mm": self.fwhm_mm}

    @property
    def sampling_mm(self) -> float:
        return max(self.geometry.pitch_mm, self.fwhm_mm / 2)

    @property
    def _lines(self) -> Ct:
        return Ct(self.geometry, physics=Physics(self.fwhm_mm))

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        return self._lines.operator(grid, rays)

    def prepared(
        self, readings: Readings, projector: Backend | None = None
    ) -> tuple["Pet", Readings]:
        """In order of angle, since a bin's variance comes from its neighbours' counts."""
        if is_identity(order := circle_order(self.geometry.angles_rad)):
            return self, readings
        own = readings.take(Rays.all(readings.shape).subset(order))
        assert isinstance(own, Poisson)
        counted = Poisson.of(own.counts, own.gain, own.background)
        return replace(self, geometry=self.geometry.reordered(order)), Measurements.of(counted)

    def footprint(self, grid: Grid) -> Rays:
        return self._lines.footprint(grid)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        return grid.covering(self.field)

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        wide = self.support(measured, grid)
        x = osem.osem(self, measured, wide, (asked or Direct()).passes)
        return x[wide.box_around(grid).slices]
