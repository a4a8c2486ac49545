"""Sudden changes of the beam, which need no air to be seen.

A view's mean changes smoothly as the object turns. What departs from that, by the same amount all
across the detector, is the beam's.
"""

import numpy as np

from lzoom_cli.modalities.ct.preprocess.filters import robust_sigma, running_median
from lzoom_cli.util.arrays import Array

_BLOCKS = 6
_FEWEST_VIEWS = 24
_HIGHEST_DEGREE = 40


def find_flicker(sinogram: Array, angles_rad: Array, turns: int = 1) -> Array:
    """Each view's offset, from steps and flicker; 0 if there is none.

    The angles ascend. Each of a helix's `turns` sees another object, and gets a curve of its own.
    """
    views, bins = sinogram.shape
    if views < _FEWEST_VIEWS or bins < 2 * _BLOCKS or np.ptp(angles_rad) == 0:
        return np.zeros(views)
    blocks = np.stack([part.mean(axis=1) for part in np.array_split(sinogram, _BLOCKS, axis=1)])
    # Tapered, so that a detail enters and leaves the mean gently.
    taper = np.hanning(bins + 2)[1:-1]
    means = np.einsum("vb,b->v", sinogram, taper / taper.sum())
    offsets = _steps(means, blocks)
    roughness = np.diff(blocks - offsets, 3)
    shared = np.median(roughness, axis=0)
    if robust_sigma(shared) > 2 * robust_sigma(roughness - shared):
        rest = means - offsets
        sigma = robust_sigma(np.diff(rest, 3)) / 20**0.5
        for turn in np.array_split(np.arange(views), min(turns, views // _FEWEST_VIEWS)):
            offsets[turn] += rest[turn] - smooth_curve(rest[turn], angles_rad[turn], sigma)
    return offsets


def smooth_curve(values: Array, places: Array, sigma: float) -> Array:
    """The polynomial that `values` with noise `sigma` support: a term must exceed the noise."""
    scaled = 2 * (places - places.min()) / np.ptp(places) - 1
    degree = min(_HIGHEST_DEGREE, len(values) // 3)
    basis = np.linalg.qr(np.polynomial.chebyshev.chebvander(scaled, degree))[0]
    terms = np.einsum("vd,v->d", basis, values)
    count = 1 + int(np.argmax(np.cumsum(terms**2 - 4 * sigma**2)))
    return np.einsum("vd,d->v", basis[:, :count], terms[:count])


def _steps(means: Array, blocks: Array) -> Array:
    """The sum of the jumps that every block makes alike, about its median."""
    jumps, each = (d - running_median(d, 3, "reflect") for d in (np.diff(means), np.diff(blocks)))
    usual = max(robust_sigma(np.diff(means, 2)), robust_sigma(each))
    alike = np.sort(np.abs(each - jumps), axis=0)[-2] < 0.3 * np.abs(jumps)
    levels = np.cumsum(np.r_[0, jumps * (alike & (np.abs(jumps) > 6 * usual))])
    return levels - np.median(levels)
