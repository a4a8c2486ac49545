"""Cone-beam CT as an acquisition: line integrals of the attenuation, in 1/mm, through a volume."""

from dataclasses import dataclass

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.image import Record


@dataclass(frozen=True, eq=False)
class Cone(Acquisition):
    geometry: ConeGeometry

    modality = "ct"

    @property
    def facts(self) -> Record:
        return self.geometry.facts

    @property
    def sampling_mm(self) -> float:
        return self.geometry.fan.pitch_at_origin_mm

    def operator(self, grid, rays=None):
        raise NotImplementedError

    def footprint(self, grid):
        raise NotImplementedError

    def support(self, measured, grid):
        raise NotImplementedError

    def direct(self, measured, grid):
        raise NotImplementedError
