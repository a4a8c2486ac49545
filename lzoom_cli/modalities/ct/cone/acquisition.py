"""Cone-beam CT as an acquisition: line integrals of the attenuation, in 1/mm, through a volume."""

from dataclasses import dataclass
from typing import Any

from lzoom_cli.modalities.ct.cone import coverage, fdk, reduction, surroundings
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projector import operator
from lzoom_cli.model.acquisition import Acquisition, Surroundings
from lzoom_cli.model.choices import Backend, WholeSolver
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Measured, Readings
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress


@dataclass(frozen=True, eq=False)
class Cone(Acquisition):
    geometry: ConeGeometry

    modality = "ct"
    solvers = WholeSolver.AUTO, WholeSolver.FISTA

    @property
    def facts(self) -> Record:
        return self.geometry.facts

    @property
    def sampling_mm(self) -> float:
        return self.geometry.fan.pitch_at_origin_mm

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        return operator.ConeProjector(self.geometry.window(rays) if rays else self.geometry, grid)

    def on_projector(self, backend: Backend) -> "Cone":
        if backend != Backend.NATIVE:
            raise InputError(f"--projector {backend} is 2D, but this is a cone beam; drop it.")
        return self

    def footprint(self, grid: Grid) -> Rays:
        return coverage.footprint(self.geometry, grid)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        return coverage.support(self.geometry, measured, grid)

    def direct(self, measured: Measured, grid: Grid) -> Array:
        return fdk.fdk(self.geometry, measured, grid)

    def baseline_image(
        self, measured: Measured, grid: Grid, passes: int | None, progress: Progress
    ) -> tuple[Array, int]:
        return fdk.fdk(self.geometry, measured, grid, progress), 0

    def oversampling(self, grid: Grid, default: Grid) -> int:
        """Rays are merged to suit the voxels instead."""
        return 1

    def reduced(
        self, readings: Readings, region: Grid, like: Grid | None
    ) -> tuple["Cone", Readings]:
        factors = reduction.factors_for(self.geometry, like) if like else (1, 1, 1)
        geometry, kept = reduction.reduced(self.geometry, readings, self.footprint(region), factors)
        return Cone(geometry), kept

    def slices_crossed(self, grid: Grid, rays: Rays) -> Box:
        return coverage.slices_crossed(self.geometry.window(rays), grid).within(grid.shape)

    def surroundings(self, first: Any, box: Box) -> Surroundings:
        return surroundings.Slab(first, self.geometry)
