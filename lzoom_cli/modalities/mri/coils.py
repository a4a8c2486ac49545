"""Coil sensitivities of unit root-sum-of-squares, from the fully sampled middle of k-space."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lzoom_cli.modalities.mri.sense import places, waves
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import keys
from lzoom_cli.util.arrays import Array

MOST_VALUES = 2**28
"""Of all coils' maps on one grid: 4 GiB."""
_MAP_SIDE = 96
_KERNEL = 6
_LEAST_SINGULAR_VALUE = 0.01
_POWER_ITERATIONS = 12


@dataclass(frozen=True, eq=False)
class Coils:
    field: Grid
    """The encoded field of view and matrix."""
    maps: Array
    """Coils x rows x columns, on any pixels that span `field`."""

    def __len__(self) -> int:
        return len(self.maps)

    def on(self, grid: Grid) -> Array:
        """The maps on any slice, as coils x rows x columns; zero outside the field of view."""
        if len(self) * grid.shape[1] * grid.shape[2] > MOST_VALUES:
            raise InputError(
                f"{len(self)} coils on {grid.shape[2]} x {grid.shape[1]} pixels are over "
                f"{MOST_VALUES} values; ask for fewer pixels, or a smaller box."
            )
        return _interpolated(self, grid)

    def combined(self, grid: Grid) -> Array:
        """The sensitivity of the principal virtual coil: the reference for phase."""
        flat = self.maps.reshape(len(self), -1)
        mix = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
        lead = mix[np.abs(mix).argmax()]
        return np.tensordot(mix.conj() * lead / abs(lead), self.on(grid), 1)


@lru_cache(2)
def _interpolated(coils: Coils, grid: Grid) -> Array:
    _, rows, columns = coils.maps.shape
    own = places(coils.field, coils.field.with_shape((1, rows, columns)))
    down, across = map(_cubic, own, places(coils.field, grid))
    return normalised(down @ coils.maps @ across.T)


def _cubic(old: Array, new: Array) -> Array:
    """The matrix that interpolates a periodic function, inside one period."""
    offsets = new[:, None] - old
    inside = np.abs(new - old.mean()) <= 0.5
    return keys(len(old) * np.abs(offsets - np.rint(offsets))) * inside[:, None]


def normalised(maps: Array) -> Array:
    size = np.sqrt(sum(coil.real**2 + coil.imag**2 for coil in maps))
    return maps * np.divide(1, size, out=np.zeros_like(size), where=size > 0)


def estimate(field: Grid, calibration: Array, sigma: float) -> Coils:
    """ESPIRiT (Uecker et al., 2014) on coils x lines x samples about the middle of k-space.

    A map's phase is free. It is set to that of the blurred object, so that the unknown image is
    nearly real and a prior need not pay for its smooth phase.
    """
    shape = 1, min(field.shape[1], _MAP_SIDE), min(field.shape[2], _MAP_SIDE)
    down, across = places(field, field.with_shape(shape))
    # A triangle's transform is never negative, so the blurred image's phase has no false flips.
    to_rows, to_columns = (
        _synthesis(count, where) * (1 - np.abs(_cycles(count)) / ((count + 1) // 2))
        for count, where in zip(calibration.shape[1:], (down, across), strict=True)
    )
    blurred = to_rows @ calibration @ to_columns.T
    lags = _signal_projector(calibration, sigma)
    per_pixel = np.tensordot(_synthesis(lags.shape[1], across), lags, (1, 1))
    per_pixel = np.tensordot(_synthesis(lags.shape[0], down), per_pixel, (1, 1))
    maps = blurred
    for _ in range(_POWER_ITERATIONS):
        maps = normalised(np.einsum("yxcd,dyx->cyx", per_pixel, maps))
    return Coils(field, maps)


def _cycles(count: int) -> Array:
    return np.arange(count) - count // 2


def _synthesis(count: int, where: Array) -> Array:
    return waves(_cycles(count), where).conj().T


def _signal_projector(calibration: Array, sigma: float) -> Array:
    """The projector on the patches that k-space can hold, summed by lag: lags x lags x coils^2."""
    coils, *sides = calibration.shape
    rows, columns = (min(_KERNEL, max(1, side // 3)) for side in sides)
    patches = sliding_window_view(calibration, (rows, columns), axis=(1, 2))
    patches = patches.transpose(3, 4, 0, 1, 2).reshape(rows * columns * coils, -1)
    basis, values, _ = np.linalg.svd(patches, full_matrices=False)
    noise_edge = sigma * 2**0.5 * sum(count**0.5 for count in patches.shape)
    kept = max(1, np.count_nonzero(values > max(noise_edge, _LEAST_SINGULAR_VALUE * values[0])))
    projector = (basis[:, :kept] @ basis[:, :kept].conj().T).reshape((rows, columns, coils) * 2)
    lags = np.zeros((2 * rows - 1, 2 * columns - 1, coils, coils), np.complex128)
    for r, c in product(range(rows), range(columns)):
        lags[r : r + rows, c : c + columns] += projector[r, c, :, ::-1, ::-1].transpose(1, 2, 0, 3)
    return lags
