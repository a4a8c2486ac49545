"""Scanning a volume: noisy cone-beam pictures, made a few views at a time as they are wanted."""

from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.cone.projector import operator
from lzoom_cli.modalities.ct.presets import PRESETS
from lzoom_cli.modalities.ct.setup import cone_geometry_of
from lzoom_cli.modalities.ct.simulation import attenuation, noise_model
from lzoom_cli.model.choices import Backend, Beam, Noise, Preset
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, as_vector
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.geometry import Scanner
from lzoom_cli.settings.measured import Setup
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import parallel_map

# The source's distances, in the image's widths, where a preset gives none.
_MICRO_ORIGIN, _MICRO_DETECTOR = 2.5, 10.0
_MOST_COUNTS_IN_16_BITS = 60000
_BLOCK_VIEWS = 48


def is_cone(settings: CtSimulation) -> bool:
    beam = settings.geometry or (
        Beam.CONE_FLAT if settings.vectors else PRESETS[settings.preset].geometry
    )
    return bool(beam and beam.is_cone)


def simulate(image: Image, settings: CtSimulation, progress: Progress = silent) -> Part:
    """The scanner's axis runs along the image's slices, through their middle."""
    if settings.frames or settings.motion or settings.projector not in (None, Backend.NATIVE):
        raise InputError("--frames, --motion and --projector are 2D, but this is a cone beam.")
    middle = as_vector(image.plane.middle_mm)
    plane = Plane(
        replace(image.plane.grid, center_mm=(0.0, 0.0, 0.0)),
        replace(image.plane.placement, origin_mm=middle),
    )
    mu, units = attenuation(image, settings)
    geometry, (noise, amount) = geometry_for(settings, plane.grid), noise_model(settings)
    if plane.grid.reach_mm >= geometry.fan.source_origin_mm:
        raise InputError(
            f"the source, {geometry.fan.source_origin_mm:g} mm from the axis, would pass through "
            "the image; give a larger --source-origin, or check the image's pixel size."
        )
    pictures = _Pictures(geometry, plane.grid, mu, noise, amount, settings.seed, progress)
    counts = noise == Noise.POISSON
    flat = amount if counts else pictures.sigma**-2
    calibration = Calibration.uniform(geometry.shape, counts, flat, photons=counts)
    default = Plane(geometry.field_grid(), plane.placement)
    return Part(Cone(geometry), Projections(pictures, calibration), default, units, image.study)


def geometry_for(settings: CtSimulation, grid: Grid) -> ConeGeometry:
    """The panel spans the image, unless both its pixels and their pitch are given."""
    own, setup = PRESETS[settings.preset], settings.only(Setup)
    preset = own if own.geometry and own.geometry.is_cone else PRESETS[Preset.CBCT]
    width_mm = max(grid.width_mm, grid.height_mm)
    origin_mm = setup.source_origin or preset.source_origin or _MICRO_ORIGIN * width_mm
    detector_mm = setup.source_detector or preset.source_detector or _MICRO_DETECTOR * width_mm
    panel_mm = 1.05 * width_mm * detector_mm / origin_mm
    bins = setup.bins or (ceil(panel_mm / setup.pitch) if setup.pitch else preset.bins or 0)
    fitted = Scanner(
        geometry=Beam.CONE_FLAT,
        arc=360,
        pitch=panel_mm / bins,
        source_origin=origin_mm,
        source_detector=detector_mm,
    )
    setup = setup.over(fitted)
    nearest_mm = max(origin_mm - width_mm / 2, origin_mm / 2)
    rows = (
        setup.rows
        or ceil(grid.size_mm[0] * detector_mm / nearest_mm / (setup.row_pitch or setup.pitch or 1))
        + 2
    )
    listed = len(setup.vectors) // 12 if isinstance(setup.vectors, tuple) else None
    listed = listed or (len(setup.angles) if isinstance(setup.angles, tuple) else None)
    if listed and setup.views not in (None, listed):
        raise InputError(f"{listed} views are listed; leave out --views.")
    return cone_geometry_of(setup, listed or setup.views or preset.views or 0, rows, bins)


class _Pictures:
    """A `RayStore` that projects. A view has the same noise however it is asked for."""

    def __init__(
        self,
        geometry: ConeGeometry,
        grid: Grid,
        mu: Array,
        noise: Noise,
        amount: float,
        seed: int,
        progress: Progress,
    ) -> None:
        self._geometry, self._grid, self._mu, self.shape = geometry, grid, mu, geometry.shape
        self._noise, self._amount, self._seed, self._progress = noise, amount, seed, progress
        self._block = lru_cache(1)(self._measure)
        exact = self._exact(np.unique(np.linspace(0, geometry.views - 1, 4).astype(np.int64)))
        self.sigma = (rms(exact) or 1.0) / amount
        fits = noise == Noise.POISSON and amount <= _MOST_COUNTS_IN_16_BITS
        self._dtype = np.uint16 if fits else np.float32
        if noise == Noise.POISSON and exact.any() and np.median(exact[exact > 0]) > np.log(amount):
            raise InputError(
                f"most rays through the object count no photon (its line integrals reach "
                f"{exact.max():.3g}); check --units and the pixel size, or raise --dose."
            )

    def __getitem__(self, index: Any) -> Array:
        views, *window = index if isinstance(index, tuple) else (index,)
        chosen = range(*views.indices(self.shape[0]))
        pictures = np.empty((len(chosen), *self.shape[1:]), self._dtype)
        for picture, view in zip(pictures, chosen, strict=True):
            picture[:] = self._block(view // _BLOCK_VIEWS)[view % _BLOCK_VIEWS]
        return pictures[:, *window]

    def _exact(self, views: Array) -> Array:
        some = replace(self._geometry, vectors=self._geometry.vectors[views])
        return operator.ConeProjector(some, self._grid).forward(self._mu)

    def _measure(self, block: int) -> list[Array]:
        views = np.arange(block * _BLOCK_VIEWS, min((block + 1) * _BLOCK_VIEWS, self.shape[0]))
        self._progress("scanning", views[0] / self.shape[0])

        def noisy(item: tuple[int, Array]) -> Array:
            rng, exact = np.random.default_rng([self._seed, item[0]]), item[1]
            if self._noise == Noise.POISSON:
                return rng.poisson(self._amount * np.exp(-exact, dtype=np.float64)).astype(
                    self._dtype
                )
            return (
                exact + self.sigma * rng.standard_normal(exact.shape)
                if self._noise == Noise.GAUSSIAN
                else exact
            )

        return parallel_map(noisy, zip(views.tolist(), self._exact(views), strict=True))
