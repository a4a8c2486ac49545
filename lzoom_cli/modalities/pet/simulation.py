"""Scanning an image: the Poisson counts of a 2D emission sinogram."""

from dataclasses import dataclass, field, replace

import numpy as np

from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.modalities.ct.presets import Changes, Scanner, geometry_for
from lzoom_cli.modalities.ct.simulation import check_source
from lzoom_cli.modalities.pet.acquisition import Pet
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.scan import Scan, Units
from lzoom_cli.util.arrays import Array, typical_level

MU_WATER_511_KEV_PER_MM = 0.0096
_SCANNER = Scanner(Beam.PARALLEL, 180, None)
_BODY_IN_LEVELS = 0.05
_MOST_COUNTS = 1e12


@dataclass(frozen=True, eq=False)
class PetSimulation:
    changes: Changes = field(default_factory=Changes)
    counts: float = 1e6
    """The mean number of true coincidences in a slice."""
    background_share: float = 0.3
    """Of all the counts: half are randoms, and half scatter."""
    fwhm_mm: float = 4.5
    noisy: bool = True
    seed: int = 0


def simulate_pet(image: Image, settings: PetSimulation, index: int = 0) -> Scan:
    """`index` is the slice's place in its volume, which gives it noise of its own."""
    check_source(image, "pet")
    if settings.counts > _MOST_COUNTS:
        raise InputError(f"--counts is over {_MOST_COUNTS:g}; for exact data use --noise none.")
    activity, grid, changes = np.maximum(image.voxels, 0), image.plane.grid, settings.changes
    if not (changes.bins or changes.pitch_mm):
        changes = replace(changes, pitch_mm=max(settings.fwhm_mm, grid.pixel_mm) / 2)
    pet = Pet(geometry_for(_SCANNER, changes, grid), settings.fwhm_mm, grid)
    operator = pet.operator(grid)
    survival = np.exp(-MU_WATER_511_KEV_PER_MM * operator.forward(body(activity)))
    trues = survival * np.maximum(operator.forward(activity), 0)
    sensitivity = settings.counts / (trues.sum() or 1.0)
    share = settings.background_share
    background = settings.counts * share / (1 - share) * _background(trues)
    counts = sensitivity * trues + background
    if settings.noisy:
        counts = np.random.default_rng([settings.seed, index]).poisson(counts).astype(np.float64)
    likelihood = Poisson.of(counts, sensitivity * survival, background)
    return Scan(pet, likelihood, image.plane, Units(image.units), image.study)


def body(activity: Array) -> Array:
    """1 within the outline of the activity, which is taken to be full of water."""
    from scipy import ndimage

    blurred = ndimage.gaussian_filter(activity[0], 1.0)
    threshold = _BODY_IN_LEVELS * typical_level(np.sqrt(blurred)) ** 2
    return ndimage.binary_fill_holes(blurred > threshold)[None].astype(np.float64)


def _background(trues: Array) -> Array:
    """Flat randoms, and as much scatter: the trues, widely blurred. It sums to 1."""
    from scipy import ndimage

    scatter = ndimage.gaussian_filter1d(trues, trues.shape[2] / 10, axis=2)
    shape = 1 + scatter / (scatter.mean() or 1.0)
    return shape / shape.sum()
