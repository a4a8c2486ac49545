"""X-ray CT as an acquisition: line integrals of the attenuation, in 1/mm."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from lzoom_cli.inverse.likelihood import Likelihood
from lzoom_cli.modalities.ct.extent import overhang_mm
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Backend
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator, Rays
from lzoom_cli.model.scan import Acquisition
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Ct(Acquisition):
    """Numba and ASTRA are imported on first use, so that reading a scan needs neither."""

    geometry: Geometry
    backend: Backend = Backend.NATIVE

    modality = "ct"
    nonnegative = True

    @property
    def sampling_mm(self) -> float:
        return self.geometry.pitch_at_origin_mm

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        grid.check_flat("a fan or parallel beam")
        rays = rays or Rays.all(self.geometry.shape)
        if self.backend == Backend.NATIVE:
            from lzoom_cli.modalities.ct.projector.native import Projector

            return Projector(self.geometry, grid, rays)
        from lzoom_cli.modalities.ct.astra_projector import AstraProjector

        return AstraProjector(self.geometry, grid, rays, cuda=self.backend == Backend.ASTRA_CUDA)

    def footprint(self, grid: Grid) -> Rays:
        geometry = self.geometry
        x = grid.center_mm[2] + grid.width_mm / 2 * np.array([-1, -1, 1, 1])
        y = grid.center_mm[1] + grid.height_mm / 2 * np.array([-1, 1, -1, 1])
        corners = geometry.bin_of(x, y, geometry.angles_rad[:, None])
        first, last = (
            np.clip(np.rint(end), 0, geometry.bins - 1).astype(np.int64)
            for end in (corners.min(axis=1), corners.max(axis=1))
        )
        width = int((last - first).max()) + 1
        return Rays(np.arange(geometry.views), np.minimum(first, geometry.bins - width), width)

    def support(self, likelihood: Likelihood, grid: Grid) -> Grid:
        pad_mm = overhang_mm(self.geometry, likelihood, grid)
        if pad_mm == 0:
            return grid
        return grid.padded(ceil(pad_mm / spacing) for spacing in grid.spacing_mm)

    def direct(self, likelihood: Likelihood, grid: Grid) -> Array:
        from lzoom_cli.modalities.ct.fbp import fbp

        return fbp(self.geometry, likelihood, grid)
