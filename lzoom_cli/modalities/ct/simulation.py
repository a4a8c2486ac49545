"""Scanning an image: noisy CT measurements of a slice."""

from dataclasses import replace
from typing import Any

import numpy as np

from lzoom_cli.inverse.gaussian import EXACT_SNR, Gaussian, from_counts
from lzoom_cli.modalities.ct.acquisition import Ct, astra_obstacle
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.motion.breathing import breathing
from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.modalities.ct.motion.frames import Frames
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.motion.scanning import scan_moving
from lzoom_cli.modalities.ct.physics import NO_PHYSICS, Physics
from lzoom_cli.modalities.ct.presets import PRESETS, geometry_for
from lzoom_cli.modalities.ct.shaking import shaken_slice
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.choices import Backend, Noise
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import HU, Image, check_source
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units, ct_units
from lzoom_cli.settings.geometry import Effects
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.util.arrays import Array, rms

MU_WATER_PER_MM = 0.02
_PHOTONS, _SNR = 1e5, 100.0
_MOST_PHOTONS = 1e15


def noise_model(settings: CtSimulation) -> tuple[Noise, float]:
    """The kind of noise, with its photons a ray or its signal-to-noise ratio."""
    preset, dose, snr = PRESETS[settings.preset], settings.dose, settings.snr
    implied = Noise.POISSON if dose else Noise.GAUSSIAN if snr else preset.noise or Noise.POISSON
    noise = settings.noise or implied
    if (dose and noise != Noise.POISSON) or (snr and noise != Noise.GAUSSIAN):
        raise InputError("--dose goes with Poisson noise and --snr with Gaussian; give one.")
    if noise != Noise.POISSON:
        return noise, snr or (_SNR if noise == Noise.GAUSSIAN else EXACT_SNR)
    if (dose or 0) > _MOST_PHOTONS:
        raise InputError(f"--dose is over {_MOST_PHOTONS:g}; for exact data use --noise none.")
    return noise, dose or preset.dose or _PHOTONS


def recorded(settings: CtSimulation) -> dict[str, Any]:
    noise, amount = noise_model(settings)
    kept = {name: getattr(settings, name) for name in ("preset", "units", "mu_water", "projector")}
    kept |= settings.only(Effects).given()
    kept |= {name: value for name, value in settings.given().items() if name.startswith("shake")}
    return kept | {"noise": noise, "dose" if noise == Noise.POISSON else "snr": amount}


def simulate(
    image: Image,
    settings: CtSimulation,
    index: int = 0,
    frames: Frames | None = None,
    motion: Motion | None = None,
) -> Part:
    """`index` is the slice's place in its volume, which gives it noise of its own.

    `motion` takes the place of the built-in one, if there are `frames`. ASTRA projects where it
    can, so that simulation and reconstruction share no code.
    """
    mu, units = attenuation(image, settings)
    grid = image.plane.grid
    grid.check_flat("this scanner")
    geometry = geometry_for(PRESETS[settings.preset], settings, grid)
    if geometry.is_fan and np.hypot(grid.x_mm, grid.y_mm[:, None])[mu[0] > 0].max(initial=0) >= (
        geometry.source_origin_mm
    ):
        raise InputError(
            f"the source, {geometry.source_origin_mm:g} mm from the axis, would pass through the "
            "object; give a larger --source-origin, or check the image's pixel size."
        )
    backend = settings.projector or (
        Backend.NATIVE if astra_obstacle(geometry, grid) else Backend.ASTRA
    )
    still = Ct(geometry, physics=physics_of(settings, geometry))
    acquisition: Acquisition = still
    if frames:
        frame_of_view = frames.of_views(geometry.views)
        motion = motion or breathing(mu, grid, frames.count)
        acquisition = moving = Moving(still, frame_of_view, motion)
        exact = scan_moving(replace(moving, still=replace(still, backend=backend)), mu, grid)
    elif settings.shake:
        exact = shaken_slice(replace(still, backend=backend), mu, image.plane, settings)
    else:
        exact = replace(still, backend=backend).operator(grid).forward(mu)
    rng = np.random.default_rng([settings.seed, index])
    likelihood = _measure(still.physics.hardened(exact), *noise_model(settings), rng)
    return Part(acquisition, Measurements.of(likelihood), image.plane, units, image.study)


def physics_of(settings: CtSimulation, fan: Geometry) -> Physics:
    if settings.beam_hardening == "auto":
        raise InputError("--beam-hardening auto fits measured data; give `simulate` a number.")
    return NO_PHYSICS.stated(settings, fan)


def too_dark(exact: Array) -> InputError:
    return InputError(
        f"most rays through the object count no photon (its line integrals reach "
        f"{exact.max():.3g}); check --units and the pixel size, or raise --dose."
    )


def attenuation(image: Image, settings: CtSimulation) -> tuple[Array, Units]:
    """The image in 1/mm, never below zero, and the units in which reconstructions come back."""
    check_source(image, "ct")
    if ct_units(image, settings.units) == HU:
        units = Units.of_ct(settings.mu_water or MU_WATER_PER_MM)
        return np.maximum(units.from_image(image.voxels), 0), units
    return np.maximum(image.voxels, 0), Units.of_ct(settings.mu_water)


def _measure(exact: Array, noise: Noise, amount: float, rng: np.random.Generator) -> Gaussian:
    if noise == Noise.POISSON:
        likelihood = from_counts(rng.poisson(amount * np.exp(-exact)), amount)
        if np.mean(likelihood.weights[exact > 0] == 0 if exact.any() else 0) > 0.5:
            raise too_dark(exact)
        return likelihood
    sigma = (rms(exact) or 1.0) / amount
    data = exact + sigma * rng.standard_normal(exact.shape) if noise == Noise.GAUSSIAN else exact
    return Gaussian(data, np.full(exact.shape, sigma**-2))
