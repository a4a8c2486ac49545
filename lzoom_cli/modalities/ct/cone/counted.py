"""A cone beam's rays with the treatment of few photons."""

from dataclasses import dataclass

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct import photons
from lzoom_cli.modalities.ct.cone.projections import Projections, windows
from lzoom_cli.model.measurements import Readings
from lzoom_cli.model.rays import Rays, view_blocks
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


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
        taken = self.source.take(rays)

        def refine(span: tuple[int, int]) -> None:
            data, weights = taken.data[cut := slice(*span)], taken.weights[cut]
            if weights.min() < photons.MANY:
                alive = windows(self.source.calibration.flat, rays.subset(cut)) > 0
                photons.refine(data, weights, alive)

        parallel_map(refine, view_blocks(rays))
        return taken
