"""Scanning a volume: noisy cone-beam pictures, made a few views at a time as they are wanted."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.cone_presets import bowtie, geometry_for
from lzoom_cli.modalities.ct.presets import PRESETS
from lzoom_cli.modalities.ct.shaking import shaken_cones
from lzoom_cli.modalities.ct.simulation import attenuation, noise_model, physics_of, too_dark
from lzoom_cli.model.choices import Backend, Beam, Noise
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, as_vector
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import parallel_map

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
    geometry.check_served()
    if plane.grid.reach_mm >= geometry.fan.source_origin_mm:
        raise InputError(
            f"the source, {geometry.fan.source_origin_mm:g} mm from the axis, would pass through "
            "the image; give a larger --source-origin, or check the image's pixel size."
        )
    counts, shares = noise == Noise.POISSON, bowtie(settings, geometry)
    cone = Cone(geometry, physics=physics_of(settings, geometry.fan))
    layers = shaken_cones(cone, mu, plane, settings)
    pictures = _Pictures(layers, plane.grid, noise, amount, shares, settings.seed, progress)
    flat = (amount * shares).astype(np.float32) if counts else pictures.sigma**-2
    calibration = Calibration.uniform(geometry.shape, counts, flat, photons=counts)
    default = Plane(geometry.field_grid(), plane.placement)
    return Part(cone, Projections(pictures, calibration), default, units, image.study)


class _Pictures:
    """A `RayStore` that projects. A view has the same noise however it is asked for."""

    def __init__(
        self,
        layers: list[tuple[Cone, Array]],
        grid: Grid,
        noise: Noise,
        amount: float,
        shares: Array,
        seed: int,
        progress: Progress,
    ) -> None:
        self._layers, self._grid, self.shape = layers, grid, layers[0][0].geometry.shape
        self._noise, self._seed, self._progress = noise, seed, progress
        self._photons = amount * shares
        self._block = lru_cache(1)(self._measure)
        exact = self._exact(np.unique(np.linspace(0, self.shape[0] - 1, 4).astype(np.int64)))
        self.sigma = (rms(exact) or 1.0) / amount
        fits = noise == Noise.POISSON and amount <= _MOST_COUNTS_IN_16_BITS
        self._dtype = np.uint16 if fits else np.float32
        if noise == Noise.POISSON and exact.any() and np.median(exact[exact > 0]) > np.log(amount):
            raise too_dark(exact)

    def __getitem__(self, index: Any) -> Array:
        views, *window = index if isinstance(index, tuple) else (index,)
        chosen = range(*views.indices(self.shape[0]))
        pictures = np.empty((len(chosen), *self.shape[1:]), self._dtype)
        for picture, view in zip(pictures, chosen, strict=True):
            picture[:] = self._block(view // _BLOCK_VIEWS)[view % _BLOCK_VIEWS]
        return pictures[:, *window]

    def _exact(self, views: Array) -> Array:
        rays = Rays.all(self.shape).subset(views)
        exact = np.zeros(rays.shape, np.float32)
        for cone, mu in self._layers:
            slab = cone.slab_of(rays, self._grid).within(self._grid.shape)
            exact += cone.operator(self._grid.crop(slab), rays).forward(mu[slab.slices])
        return cone.physics.hardened(exact)

    def _measure(self, block: int) -> list[Array]:
        views = np.arange(block * _BLOCK_VIEWS, min((block + 1) * _BLOCK_VIEWS, self.shape[0]))
        self._progress("scanning", views[0] / self.shape[0])

        def noisy(item: tuple[int, Array]) -> Array:
            rng, exact = np.random.default_rng([self._seed, item[0]]), item[1]
            if self._noise == Noise.POISSON:
                return rng.poisson(self._photons * np.exp(-exact, dtype=np.float64)).astype(
                    self._dtype
                )
            return (
                exact + self.sigma * rng.standard_normal(exact.shape)
                if self._noise == Noise.GAUSSIAN
                else exact
            )

        return parallel_map(noisy, zip(views.tolist(), self._exact(views), strict=True))
