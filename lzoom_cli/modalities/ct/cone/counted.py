"""A cone beam's rays with the treatment of few photons."""

from dataclasses import dataclass

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct import photons
from lzoom_cli.modalities.ct.cone.projections import Projections, windows
from lzoom_cli.model.measurements import Readings
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy


@dataclass(frozen=True, eq=False)
class Counted:
    """They are refined as they are read."""

    source: Projections

    @classmethod
    def of(cls, measured: Readings) -> Readings:
        if isinstance(measured, Projections) and measured.weights is None:
            return cls(measured) if measured.calibration.photons else measured
        return measured

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def loaded(self) -> "Counted":
        return Counted(self.source.loaded())

    def read(self, rays: Rays) -> Array:
        return self.take(rays).data

    def take(self, rays: Rays) -> Gaussian:
        return self.source.take(rays, self._refine)

    @lazy
    def _alive(self) -> Array:
        return self.source.calibration.flat > 0

    def _refine(self, data: Array, weights: Array, rays: Rays) -> None:
        if weights.min() < photons.MANY:
            photons.refine(data, weights, windows(self._alive, rays))
