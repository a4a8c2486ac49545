"""The open beam of a scan without a flat field, from the air beside the object."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.gaps import without_holes
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.exposures import as_single
from lzoom_cli.modalities.ct.preprocess.filters import robust_sigma, running_median
from lzoom_cli.util.arrays import Array

_CELLS = 48
_DEEPEST_SHADING = 0.25
"""As a line integral. Whatever is darker than this is taken for the object."""
_LEAST_SHADING = 0.002
_LEAST_AIR = 0.1
_ROUGHEST_AIR = 0.03
_PATTERN_RADIUS = 7


@dataclass(frozen=True, eq=False)
class OpenBeam:
    counts: Array
    """Rows x bins, and smooth."""
    air: Array
    """The pixels that see air in a good part of the views."""


def fit_open_beam(sample: Array, dark: Array, level: float) -> OpenBeam | None:
    """A quadratic in the logarithm through the brightest that each part of the detector gets.

    None unless both ends of the detector see air. `level` is about the air's counts.
    """
    shape = sample.shape[1:]
    binning = Binning.of(shape, (_CELLS, _CELLS))
    if min(binning.cells) < 6:
        return None
    cells = np.array([binning.apply(as_single(picture) - dark) for picture in sample])
    with np.errstate(all="ignore"):
        bright = np.log(np.quantile(cells, 0.8, axis=0) / level)
    v, u = (2 * (np.arange(n) + 0.5) / n - 1 for n in shape)
    at_v, at_u = (
        np.interp(at, np.arange(len(x)), x) for at, x in zip(binning.centers, (v, u), strict=True)
    )
    powers = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    for terms in (powers, powers[:-1]):
        basis = np.stack([np.outer(at_v**i, at_u**j) for i, j in terms], axis=-1)
        if (found := _upper_fit(basis, bright)) is None:
            return None
        weights, air = found
        if weights[-1] <= 0:  # A beam is never dimmest in the middle, but a wide object is.
            break
    side = max(1, air.shape[1] // 8)
    if min(air.mean(), air[:, :side].mean() / 3, air[:, -side:].mean() / 3) < _LEAST_AIR:
        return None
    if np.ptp(basis @ weights) > 2 * _DEEPEST_SHADING:
        return None
    shading = np.zeros(shape, np.float32)
    if np.ptp(basis @ weights) > _LEAST_SHADING:
        for weight, (i, j) in zip(weights, terms, strict=True):
            shading += np.outer(weight * v**i, u**j)
    else:
        shading += np.median(bright[air])
    # The brightest views of a cell are so partly by their noise.
    noise = robust_sigma(np.diff(cells[:, air] / level, axis=0)) / 2**0.5
    return OpenBeam(level * np.exp(shading - np.float32(0.5 * noise)), binning.spread(air))


def _upper_fit(basis: Array, bright: Array) -> tuple[Array, Array] | None:
    """Least squares through the cells that no object darkens, and those cells."""
    air = np.abs(bright) < _DEEPEST_SHADING
    for _ in range(30):
        if air.sum() < 4 * basis.shape[-1]:
            return None
        weights = np.linalg.lstsq(basis[air], bright[air], rcond=1e-3)[0]
        residual = bright - basis @ weights
        spread = robust_sigma(residual[air & (residual > 0)])
        air = (residual > -1.5 * spread - 1e-4) & (residual < 5 * spread + _ROUGHEST_AIR)
    if spread >= _ROUGHEST_AIR:
        return None
    # That favours the cells of higher gain, so admit the others as far as neighbours differ.
    steps = np.diff(residual, axis=1)[air[:, 1:] | air[:, :-1]]
    roughness = min(robust_sigma(steps[np.isfinite(steps)]) / 2**0.5, _ROUGHEST_AIR)
    for _ in range(3):
        air = air | (np.abs(bright - basis @ weights) < 2.5 * roughness)
        weights = np.linalg.lstsq(basis[air], bright[air], rcond=1e-3)[0]
    return weights, air


def row_offsets(mean: Array, air: Array, noise: float) -> Array:
    """Each row's own offset in `mean`, the line integrals averaged over the views.

    In the object, one could as well be a thin layer. `noise` is that of `mean`.
    """
    offsets, air = np.zeros(len(mean), np.float32), air & np.isfinite(mean)
    if min(mean.shape) <= 4 * _PATTERN_RADIUS or not air.any():
        return offsets
    filled = without_holes(mean).T
    thin = (filled - running_median(filled, _PATTERN_RADIUS, "reflect")).T
    if robust_sigma(thin[air]) >= max(3 * noise, _LEAST_SHADING):
        for row in np.flatnonzero(air.sum(axis=1) >= 4 * _PATTERN_RADIUS):
            offsets[row] = np.median(thin[row, air[row]])
    return offsets
