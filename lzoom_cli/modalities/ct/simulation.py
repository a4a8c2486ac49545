"""Scanning an image: noisy CT measurements of a slice."""

from dataclasses import dataclass, field

import numpy as np

from lzoom_cli.inverse.likelihood import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.astra_projector import obstacle
from lzoom_cli.modalities.ct.motion.breathing import breathing
from lzoom_cli.modalities.ct.motion.field import Motion
from lzoom_cli.modalities.ct.motion.frames import Frames
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.motion.scanning import scan_moving
from lzoom_cli.modalities.ct.presets import SCANNERS, Changes, geometry_for
from lzoom_cli.modalities.ct.transmission import from_counts
from lzoom_cli.model.choices import Backend, CtUnits, Noise, Preset
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import HU, UNKNOWN, Image, check_finite
from lzoom_cli.model.scan import Acquisition, Scan, Units
from lzoom_cli.model.units import ct_units
from lzoom_cli.util.arrays import Array, rms

MU_WATER_PER_MM = 0.02
# Exact data still needs weights: about the error of modelling an object with pixels.
EXACT_SNR = 1000.0
_MOST_PHOTONS = 1e15


@dataclass(frozen=True)
class Simulation:
    """None leaves a value to the preset, or to the image."""

    preset: Preset = Preset.FINE
    changes: Changes = field(default_factory=Changes)
    noise: Noise | None = None
    dose: float | None = None
    """Photons a ray, before the object."""
    snr: float | None = None
    """The RMS of the line integrals over the standard deviation of Gaussian noise."""
    units: CtUnits | None = None
    mu_water_per_mm: float | None = None
    backend: Backend | None = None
    """None takes ASTRA where it can model the scan, so that reconstruction shares no code."""
    seed: int = 0
    frames: Frames | None = None
    """None for an image that keeps still."""

    def noise_model(self) -> tuple[Noise, float]:
        """The kind of noise, with its photons a ray or its signal-to-noise ratio."""
        scanner = SCANNERS[self.preset]
        implied = Noise.POISSON if self.dose else Noise.GAUSSIAN if self.snr else scanner.noise
        noise = self.noise or implied
        if (self.dose and noise != Noise.POISSON) or (self.snr and noise != Noise.GAUSSIAN):
            raise InputError("--dose goes with Poisson noise and --snr with Gaussian; give one.")
        if noise != Noise.POISSON:
            return noise, self.snr or (scanner.snr if noise == Noise.GAUSSIAN else EXACT_SNR)
        if (self.dose or 0) > _MOST_PHOTONS:
            raise InputError(f"--dose is over {_MOST_PHOTONS:g}; for exact data use --noise none.")
        return noise, self.dose or scanner.photons


def simulate(
    image: Image, settings: Simulation, index: int = 0, motion: Motion | None = None
) -> Scan:
    """`index` is the slice's place in its volume, which gives it noise of its own.

    `motion` takes the place of the built-in one, if there are frames.
    """
    mu, units = attenuation(image, settings)
    grid = image.plane.grid
    geometry = geometry_for(SCANNERS[settings.preset], settings.changes, grid)
    if geometry.is_fan and np.hypot(grid.x_mm, grid.y_mm[:, None])[mu[0] > 0].max(initial=0) >= (
        geometry.source_origin_mm
    ):
        raise InputError(
            f"the source, {geometry.source_origin_mm:g} mm from the axis, would pass through the "
            "object; give a larger --source-origin, or check the image's pixel size."
        )
    backend = settings.backend or (Backend.NATIVE if obstacle(geometry, grid) else Backend.ASTRA)
    acquisition: Acquisition = Ct(geometry)
    if frames := settings.frames:
        frame_of_view = frames.of_views(geometry.views)
        motion = motion or breathing(mu, grid, frames.count)
        acquisition = Moving(Ct(geometry), frame_of_view, motion)
        exact = scan_moving(Moving(Ct(geometry, backend), frame_of_view, motion), mu, grid)
    else:
        exact = Ct(geometry, backend).operator(grid).forward(mu)
    rng = np.random.default_rng([settings.seed, index])
    likelihood = _measure(exact, *settings.noise_model(), rng)
    return Scan(acquisition, likelihood, image.plane, units, image.study)


def check_source(image: Image, modality: str) -> None:
    if image.modality not in (UNKNOWN, modality):
        raise InputError(
            f"the image is {image.modality.upper()}, not {modality.upper()}; give --modality "
            f"{image.modality}."
        )
    image.plane.grid.check_flat("this scanner")
    check_finite(image)


def attenuation(image: Image, settings: Simulation) -> tuple[Array, Units]:
    """The image in 1/mm, never below zero, and the units in which reconstructions come back."""
    check_source(image, "ct")
    if ct_units(image, settings.units) == HU:
        units = Units.of_ct(settings.mu_water_per_mm or MU_WATER_PER_MM)
        return np.maximum(units.from_image(image.voxels), 0), units
    return np.maximum(image.voxels, 0), Units.of_ct(settings.mu_water_per_mm)


def _measure(exact: Array, noise: Noise, amount: float, rng: np.random.Generator) -> Gaussian:
    if noise == Noise.POISSON:
        likelihood = from_counts(rng.poisson(amount * np.exp(-exact)), amount)
        if np.mean(likelihood.weights[exact > 0] == 0 if exact.any() else 0) > 0.5:
            raise InputError(
                f"most rays through the object count no photon (its line integrals reach "
                f"{exact.max():.3g}); check --units and the pixel size, or raise --dose."
            )
        return likelihood
    sigma = (rms(exact) or 1.0) / amount
    data = exact + sigma * rng.standard_normal(exact.shape) if noise == Noise.GAUSSIAN else exact
    return Gaussian(data, np.full(exact.shape, sigma**-2))
