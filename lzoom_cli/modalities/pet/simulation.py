"""Scanning an image: the Poisson counts of a 2D emission sinogram."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.modalities.ct.presets import geometry_for
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.choices import Beam, Modality, Noise
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image, check_source
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.geometry import Scanner
from lzoom_cli.settings.simulation import PetSimulation
from lzoom_cli.util.arrays import Array, typical_level

MU_WATER_511_KEV_PER_MM = 0.0096
_SCANNER = Scanner(geometry=Beam.PARALLEL, views=180)
_BODY_IN_LEVELS = 0.05
_MOST_COUNTS = 1e12


def recorded(settings: PetSimulation) -> dict[str, Any]:
    kept = {name: getattr(settings, name) for name in ("counts", "background_share", "seed")}
    noisy = settings.is_noisy("PET", Noise.POISSON)
    return {"modality": Modality.PET, **kept, "fwhm_mm": settings.fwhm, "noisy": noisy}


def simulate(image: Image, settings: PetSimulation, index: int = 0) -> Part:
    """`index` is the slice's place in its volume, which gives it noise of its own."""
    check_source(image, "pet")
    if settings.counts > _MOST_COUNTS:
        raise InputError(f"--counts is over {_MOST_COUNTS:g}; for exact data use --noise none.")
    activity, grid = np.maximum(image.voxels, 0), image.plane.grid
    if not (settings.bins or settings.pitch):
        settings = replace(settings, pitch=max(settings.fwhm, grid.pixel_mm) / 2)
    pet = Pet(geometry_for(_SCANNER, settings, grid), settings.fwhm, grid)
    operator = pet.operator(grid)
    survival = np.exp(-MU_WATER_511_KEV_PER_MM * operator.forward(body(activity)))
    trues = survival * np.maximum(operator.forward(activity), 0)
    sensitivity = settings.counts / (trues.sum() or 1.0)
    share = settings.background_share
    background = settings.counts * share / (1 - share) * _background(trues)
    counts = sensitivity * trues + background
    if settings.noise != Noise.NONE:
        counts = np.random.default_rng([settings.seed, index]).poisson(counts).astype(np.float64)
    likelihood = Poisson.of(counts, sensitivity * survival, background)
    return Part(pet, Measurements.of(likelihood), image.plane, Units(image.units), image.study)


def body(activity: Array) -> Array:
    """1 within the outline of the activity, which is taken to be full of water."""
    blurred = scipy.ndimage.gaussian_filter(activity[0], 1.0)
    threshold = _BODY_IN_LEVELS * typical_level(np.sqrt(blurred)) ** 2
    return scipy.ndimage.binary_fill_holes(blurred > threshold)[None].astype(np.float64)


def _background(trues: Array) -> Array:
    """Flat randoms, and as much scatter: the trues, widely blurred. It sums to 1."""
    scatter = scipy.ndimage.gaussian_filter1d(trues, trues.shape[2] / 10, axis=2)
    shape = 1 + scatter / (scatter.mean() or 1.0)
    return shape / shape.sum()
