"""Scans that depart from the model in known ways, made without lzoom's operators, and their truth.

Every picture is `FINE` x `FINE` over a field of `FIELD_MM`, and far finer than the data.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage.transform import radon

import lzoom_cli as lz
from lzoom_cli.model.grid import Grid
from tests.phantoms import draw, line_integrals, small_geometry

FIELD_MM, FINE, BINS, VIEWS = 128.0, 640, 128, 144
PHOTONS = 5e4
_SUBRAYS = FINE // BINS
GRID = Grid.flat((FINE, FINE), (FIELD_MM / FINE,) * 2)
# As in tests.phantoms: attenuation, centre, half axes and tilt.
DISCS = [
    (0.02, 1.0, -2.0, 52.0, 47.0, 0.2),
    (0.01, 16.0, 12.0, 11.0, 9.0, 0.0),
    (-0.02, -18.0, -13.0, 8.0, 6.0, 0.5),
    (0.02, -9.0, 22.0, 5.0, 5.0, 0.0),
    (0.03, 8.0, -12.0, 3.0, 2.0, 1.0),
    (0.03, -4.0, 3.0, 1.5, 1.5, 0.0),
]
ANGLES_DEG = np.arange(VIEWS) * 180 / VIEWS


def discs():
    """The picture in 1/mm, and its line integrals along five rays a bin."""
    geometry = small_geometry("parallel", VIEWS, FINE, arc=np.pi)
    rays = line_integrals(replace(geometry, pitch_mm=FIELD_MM / FINE), DISCS, samples=1)
    return draw(GRID, DISCS, samples=2)[0], rays.reshape(VIEWS, FINE)


def resampled(pixels):
    """A square slice on `FINE` pixels, cut to the circle that every view sees."""
    picture = ndimage.zoom(pixels, FINE / len(pixels), order=3, grid_mode=True, mode="nearest")
    return np.maximum(picture, 0) * (np.hypot(GRID.x_mm, GRID.y_mm[:, None]) < 0.46 * FIELD_MM)


def projected(hu):
    """The same for a CT slice, by scikit-image. One more row and column centre its axis."""
    picture = resampled((hu + 1000) * 2e-5)
    between = ndimage.shift(np.pad(picture, (0, 1)), 0.5, order=1)
    rays = radon(between, ANGLES_DEG, preserve_range=True).T * FIELD_MM / FINE
    return picture, (rays[:, 1:] + rays[:, :-1]) / 2


def _binned(rays):
    return rays.reshape(VIEWS, BINS, _SUBRAYS).mean(axis=2)


def _counted(transmitted, rng, photons=PHOTONS):
    return rng.poisson(photons * transmitted).astype(float), photons


def clean(rays, _, rng):
    return _counted(np.exp(-_binned(rays)), rng)


def zingers(rays, share, rng):
    """This share of the rays reads up to 1.3 times the open beam too much."""
    counts, flat = clean(rays, 0, rng)
    hit = rng.random(counts.shape) < share
    return counts + hit * rng.uniform(0.1, 1.3, counts.shape) * flat, flat


def drift(rays, change, rng):
    """The beam ends this much brighter than its flat, and flickers by a tenth of that."""
    gain = 1 + change * (np.linspace(0.2, 1, VIEWS) + 0.1 * rng.standard_normal(VIEWS))
    return _counted(gain[:, None] * np.exp(-_binned(rays)), rng)


def scatter(rays, share, rng):
    """This share of what the object stops reaches the detector all the same, widely spread."""
    primary = np.exp(-_binned(rays))
    return _counted(primary + share * ndimage.gaussian_filter1d(1 - primary, BINS / 6), rng)


def hardening(rays, spread, rng):
    """Two energies, whose attenuations lie this share above and below the picture's."""
    return _counted(_binned(np.exp(-rays * (1 + spread)) + np.exp(-rays * (1 - spread))) / 2, rng)


def edges(rays, photons, rng):
    """One ray a bin, so that sharp edges alias; more photons leave less noise to hide that."""
    return _counted(np.exp(-rays[:, _SUBRAYS // 2 :: _SUBRAYS]), rng, photons)


CT = {
    zingers: (3e-4, 2e-3, 1e-2),
    drift: (0.02, 0.05, 0.15),
    scatter: (0.01, 0.03, 0.1),
    hardening: (0.15, 0.3, 0.5),
    edges: (1e4, 5e4, 1e6),
}
"""Each way to spoil a CT scan, with three strengths."""


def ct_scan(rays, spoiler=clean, strength=0, **keywords):
    counts, flat = spoiler(rays, strength, np.random.default_rng(0))
    geometry = {"geometry": "parallel", "arc": 180, "pitch": FIELD_MM / BINS}
    return lz.import_scan(counts, flat=flat, **geometry, **keywords)


def kspace(picture, roughness=0.0, spikes=0, snr=300, lines=96, coils=6):
    """Coils x lines x samples of a picture, whose edges are far sharper than that can hold.

    The coils' maps, of unit root-sum-of-squares, have ripples of this `roughness`, too fine for
    the calibration lines to show. `spikes` samples are hit by interference.
    """
    rng = np.random.default_rng(0)
    z = (GRID.x_mm + 1j * GRID.y_mm[:, None]) / (FIELD_MM / 2)
    offsets = z - 1.4 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    ripples = ndimage.gaussian_filter(rng.standard_normal((2, *offsets.shape)), (0, 0, 12, 12))
    maps = offsets / (0.3 + abs(offsets) ** 2) ** 1.5
    maps *= 1 + roughness * (ripples[0] + 1j * ripples[1]) / ripples.std()
    maps /= np.linalg.norm(maps, axis=0)
    # The transform's origin is the middle of pixel `lines // 2`.
    waves = np.exp(
        -2j * np.pi * np.outer(np.arange(lines) - lines // 2, GRID.x_mm / FIELD_MM - 0.5 / lines)
    )
    values = waves @ (maps * picture) @ waves.T * lines / FINE**2
    sigma = np.sqrt(np.mean(picture**2)) / snr
    values += sigma * (rng.standard_normal(values.shape) + 1j * rng.standard_normal(values.shape))
    for line, sample in rng.integers(0, lines // 4, (spikes, 2)):
        values[:, line, 3 * sample] += 1000 * sigma * np.exp(2j * np.pi * rng.random(coils))
    return values


MRI = {
    "roughness": ("coil maps", (0.02, 0.06, 0.2)),
    "spikes": ("left out", (1, 3, 10)),
    "snr": ("too coarse", (30, 300, 3000)),
}
"""By keyword of `kspace`: a word of the warning that would name the fault, and three strengths."""


def mri_scan(picture, **keywords):
    values = kspace(picture, **keywords)
    return lz.import_scan(values, axes="coil,line,readout", pixel_size=FIELD_MM / values.shape[1])
