"""Scanning an image: noisy, undersampled k-space from a ring of coils."""

from typing import Any

import numpy as np
from numpy import fft

from lzoom_cli.inverse.gaussian import EXACT_SNR
from lzoom_cli.modalities.mri.acquisition import Mri
from lzoom_cli.modalities.mri.coils import Coils, normalised
from lzoom_cli.modalities.mri.kspace import KSpace, centred, check_kspace_shape, prepare
from lzoom_cli.model.choices import Modality, Noise, Sampling
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image, check_source
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.simulation import MriSimulation
from lzoom_cli.util.arrays import Array, rms

# In halves of the image's sides: the ring clears its corners.
_RING_RADIUS = 1.5
_LOOP_RADIUS = 0.5
_SNR = 30.0
"""The image's RMS over the noise in each part of a fully sampled image's pixel."""


def recorded(settings: MriSimulation) -> dict[str, Any]:
    noisy = settings.is_noisy("MRI", Noise.GAUSSIAN)
    if settings.snr and not noisy:
        raise InputError("--snr is not for exact data; leave out it or --noise none.")
    own = {"snr": settings.snr or _SNR, "noise": None, "noisy": noisy}
    return {"modality": Modality.MRI, **vars(settings), **own}


def simulate(image: Image, settings: MriSimulation, index: int = 0) -> Part:
    """The scan keeps coil maps estimated from its own calibration lines, not the true ones."""
    acquisition, likelihood = prepare(measure(image, settings, index))
    return Part(
        acquisition, Measurements.of(likelihood), image.plane, Units(image.units), image.study
    )


def measure(image: Image, settings: MriSimulation, index: int = 0) -> KSpace:
    """`index` is the slice's place in its volume, which gives it noise of its own."""
    check_source(image, "mri")
    grid = image.plane.grid
    if (settings.matrix or 0) > max(grid.shape):
        raise InputError(f"--matrix exceeds the image's {max(grid.shape)} pixels; give no more.")
    field = grid.resize(settings.matrix)
    _, rows, columns = field.shape
    check_kspace_shape(settings.coils, *grid.shape[1:])
    lines = _lines(rows, settings)
    coils = Coils(field, sensitivities(grid, settings.coils))
    exact = Mri(coils, lines, np.arange(columns) - columns // 2).operator(grid)
    signal = exact.forward(image.voxels * np.exp(1j * phase_rad(grid)))
    signal = centred(fft.fft, signal.reshape(len(lines), columns, -1).transpose(2, 0, 1))
    noisy = settings.noise != Noise.NONE
    sigma = (rms(image.pixels) or 1.0) / ((settings.snr or _SNR) if noisy else EXACT_SNR)
    if noisy:
        real, imaginary = np.random.default_rng([settings.seed, index]).normal(
            0, sigma, (2, *signal.shape)
        )
        signal = signal + real + 1j * imaginary
    values = np.zeros((settings.coils, rows, columns), np.complex128)
    values[:, lines + rows // 2] = signal
    return KSpace(values, field, sigma)


def sensitivities(grid: Grid, count: int) -> Array:
    """Loops on a ring: each falls off as along its own axis, and turns in phase with bearing."""
    loops = _RING_RADIUS * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count)[:, None, None]
    offset = _positions(grid) - loops
    falling = (_LOOP_RADIUS**2 + np.abs(offset) ** 2) ** -1.5
    return normalised(falling * offset / np.abs(offset))


def phase_rad(grid: Grid) -> Array:
    """A smooth phase of a few radians, as an imperfect shim leaves."""
    z = _positions(grid)
    return 0.3 + 0.9 * z.real - 0.6 * z.imag + 1.2 * z.real * z.imag + 0.8 * z.real**2


def _positions(grid: Grid) -> Array:
    """`x + i y`, each from -1 to 1."""
    x, y = grid.x_mm - grid.center_mm[2], grid.y_mm - grid.center_mm[1]
    return 2 * x / grid.width_mm + 2j * y[:, None] / grid.height_mm


def _lines(rows: int, settings: MriSimulation) -> Array:
    """Random lines are as many as the regular ones, denser near the middle, and suit all slices."""
    cycles = np.arange(rows) - rows // 2
    middle = (cycles >= -(settings.calibration // 2)) & (cycles < (settings.calibration + 1) // 2)
    outer = cycles[~middle]
    chosen = outer[outer % settings.acceleration == 0]
    if settings.sampling == Sampling.RANDOM and len(chosen):
        density = 1 / (np.abs(outer) + rows / 16)
        rng = np.random.default_rng(settings.seed)
        chosen = rng.choice(outer, len(chosen), replace=False, p=density / density.sum())
    return np.union1d(cycles[middle], chosen)
