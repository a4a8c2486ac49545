"""A beam that differs from its flat field, and so adds an offset to each view's line integrals."""

from dataclasses import replace
from math import sqrt

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.air import Air, find_air
from lzoom_cli.modalities.ct.preprocess.flicker import find_flicker, smooth_curve
from lzoom_cli.util.arrays import Array, rms

_FEWEST_VIEWS = 8
_FEWEST_BINS = 16
_NEGLIGIBLE = 0.001
"""As a part of the object's largest line integral."""
_HAZE = 0.01
"""Likewise. A steady loss this small may be the air's own, or the tail of the source's blur."""
_HELIX_RANGE = 0.15
"""As a line integral: the most by which a beam is taken to fade, where the object changes too."""


def view_offsets(rays: Gaussian, angles_rad: Array, turns: int = 0, pixels: int = 1) -> Array:
    """What to subtract from each view of views x rows x bins; all 0 for a steady beam.

    The rows are averaged, so give a band in which the object is no wider than it need be. Rays
    without weight are ignored, and outliers should have none. `turns` are those of a helix, whose
    rows should be a few bands that fill the detector. Each ray is the mean of so many `pixels`.
    """
    offsets, usable = np.zeros(len(angles_rad)), rays.weights > 0
    views = np.flatnonzero(usable.any(axis=(1, 2)))
    if len(views) < _FEWEST_VIEWS or usable.shape[2] < _FEWEST_BINS:
        return offsets
    views = views[np.argsort(angles_rad[views], kind="stable")]
    working = np.sum(usable[views].any(axis=2), axis=1)[:, None]
    bands = interpolate_gaps(rays.data, usable)[views]
    sinogram = bands.sum(axis=1) / working
    # Interpolation makes the bins beyond the last working one level, like air.
    first, last = np.flatnonzero(usable.any(axis=(0, 1)))[[0, -1]]
    sinogram = sinogram[:, first : last + 1]
    if sinogram.shape[1] < _FEWEST_BINS:
        return offsets
    contrast = float(np.median(np.ptp(np.quantile(sinogram, [0.02, 0.98], axis=1), axis=0)))
    found = find_flicker(sinogram, angles_rad[views], turns or 1)
    air = find_air(sinogram, contrast, turns > 0)
    if turns:
        air = _throughout(bands[:, :, first : last + 1], air)
    if np.count_nonzero(air.rays.any(axis=1)) >= max(3, 0.05 * len(views)):
        found = _from_air(sinogram, air, found, contrast, pixels * float(working.mean()))
    if rms(found) > _NEGLIGIBLE * contrast + 1e-6 * np.abs(sinogram).max():
        offsets[views] = found
    return offsets


def _throughout(bands: Array, air: Air) -> Air:
    """Without the views of a helix in which a wide part of the object passes for dim air.

    The object enters the `bands` of rows one after another, but the beam changes in all at once.
    """
    counts = air.rays.sum(axis=1)
    if not (seen := counts > 0).any():
        return air
    levels = np.einsum("vrb,vb->vr", bands, air.rays) / np.maximum(counts, 1)[:, None]
    level = levels.mean(axis=1)
    is_bright = seen & (level <= np.quantile(level[seen], 0.05) + _HELIX_RANGE)
    slant = levels - level[:, None]
    slant -= np.median(slant[is_bright], axis=0)
    sigma = np.hypot(air.sigma, air.stripes) * np.sqrt(bands.shape[1] / np.maximum(counts, 1))
    is_even = np.ptp(slant, axis=1) < 5 * sigma + _NEGLIGIBLE
    return replace(air, rays=air.rays & (is_bright & is_even)[:, None])


def _continued(levels: Array, views: Array, count: int) -> Array:
    """`levels` at all `count` views: interpolated, and past the ends held, or on a plain trend."""
    every, trend = np.arange(count), np.polynomial.Polynomial.fit(views, levels, 1)
    if np.ptp(views) < count / 3 or rms(levels - trend(views)) > 0.4 * levels.std():
        return np.interp(every, views, levels)
    return trend(every) + np.interp(every, views, levels - trend(views))


def _from_air(sinogram: Array, air: Air, flicker: Array, contrast: float, pixels: float) -> Array:
    """The air's level, as far as it is more than noise. Views without air follow `flicker`.

    Each of the sinogram's values is the mean of so many `pixels`.
    """
    views = np.flatnonzero(air.rays.any(axis=1))
    counts = air.rays[views].sum(axis=1)
    levels = (sinogram * air.rays)[views].sum(axis=1) / counts
    mean = float(np.average(levels, weights=counts))
    # Stripes count too, since each view averages other bins.
    variances = (air.sigma**2 + air.stripes**2) / counts
    unrest = np.mean((levels - mean) ** 2 / (variances + 1e-300))
    curve = smooth_curve(levels - mean, views, sqrt(variances.mean()))
    is_restless = unrest > 1.5 + 6 * sqrt(2 / len(views))
    if is_restless and rms(levels - mean) > _NEGLIGIBLE * contrast:
        rough = levels - mean - curve
        excess = max(0.0, np.mean(rough**2) - variances.mean())
        levels = mean + curve + rough * excess / (excess + variances + 1e-300)
        return flicker + _continued(levels - flicker[views], views, len(flicker))
    error = sqrt(air.sigma**2 / counts.sum() + air.stripes**2 / counts.mean())
    # The logarithm of a noisy count is too large by half its variance, which no mean lessens.
    least = max(4 * error + pixels * air.sigma**2, _HAZE * contrast if mean > 0 else 0.0)
    return np.full(len(flicker), mean if abs(mean) > least else 0.0)
