"""Cartesian MRI: each coil's view of an image, Fourier transformed at the measured frequencies.

The readout is held after its inverse transform, which is unitary and so keeps the noise white. A
box then meets only the samples in its own columns, and costs what a box costs.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
import scipy

from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

# Columns are transformed in blocks that stay in a core's cache.
_BLOCK_VALUES = 28_000
_ROUNDING = 1e-5


def places(field: Grid, grid: Grid) -> tuple[Array, Array]:
    """Rows and columns of `grid`, in fields of view from the origin of `field`'s transform."""
    _, rows, columns = field.shape
    down = (field.y_mm[rows // 2] - grid.y_mm) / field.height_mm
    return down, (grid.x_mm - field.x_mm[columns // 2]) / field.width_mm


def waves(cycles: Array, places: Array) -> Array:
    """The DFT matrix, frequencies x places."""
    return np.exp(-2j * np.pi * np.outer(cycles, places))


def in_band(cycles: Array, pixels: float) -> Array:
    """The frequencies that this many pixels a field can hold."""
    return (cycles >= -pixels / 2 - _ROUNDING * pixels) & (cycles < pixels / 2 - _ROUNDING * pixels)


class Sense:
    """`d[l, b, c] = sum over pixels r of exp(-2 pi i k_l y_r) D(x_b - x_r) S_c(r) x(r)`.

    D is the Dirichlet kernel of the `readout` frequencies, and x_b the `columns` of `field`. Pixels
    are samples of a band-limited image, so frequencies beyond their band are zero. On `field`
    itself the transform is unitary. `maps` is coils x rows x columns; frequencies are in
    cycles a field of view; the data is lines x 1 x (columns x coils).
    """

    def __init__(
        self, field: Grid, lines: Array, readout: Array, columns: slice, grid: Grid, maps: Array
    ) -> None:
        (down, across), samples = places(field, grid), places(field, field)[1][columns]
        self._lines_shape = len(lines), len(across), len(maps)
        cuts = [slice(*span) for span in spans(len(across), maps.size // _BLOCK_VALUES + 1)]
        self._blocks = [(cut, maps[..., cut].transpose(1, 2, 0).copy()) for cut in cuts]
        self.image_shape, self.data_shape = grid.shape, (len(lines), 1, len(samples) * len(maps))

        rows = field.height_mm / grid.spacing_mm[1]
        gain = in_band(lines, rows) * field.shape[1] ** 0.5 / rows
        self._down: _Transform
        if abs(rows - len(down)) < _ROUNDING * rows:
            self._down = _Fft(lines, gain * waves(lines, down[:1])[:, 0], len(down))
        else:
            self._down = _Matrix(gain[:, None] * waves(lines, down))

        count = field.width_mm / grid.spacing_mm[2]
        whole_echo = len(readout) == field.shape[2]
        self._across = None
        if not (whole_echo and _coincide(across * count, samples * count)):
            held = readout[in_band(readout, count)]
            self._across = waves(held, samples).conj().T @ waves(held, across) / count

    def forward(self, image: Array) -> Array:
        lines = np.empty(self._lines_shape, np.complex128)

        def block(columns: slice, maps: Array) -> None:
            lines[:, columns] = self._down.forward(maps * image[0, :, columns, None])

        self._each_block(block)
        return (lines if self._across is None else self._across @ lines).reshape(self.data_shape)

    def adjoint(self, data: Array) -> Array:
        lines = data.reshape(len(data), -1, self._lines_shape[2])
        lines = lines if self._across is None else self._across.conj().T @ lines
        image = np.empty(self.image_shape, np.complex128)

        def block(columns: slice, maps: Array) -> None:
            image[0, :, columns] = np.vecdot(maps, self._down.adjoint(lines[:, columns]))

        self._each_block(block)
        return image

    def _each_block(self, work: Callable[[slice, Array], None]) -> None:
        parallel_map(lambda block: work(*block), self._blocks)


def _coincide(a: Array, b: Array) -> bool:
    return len(a) == len(b) > 1 and bool(np.abs(a - b).max() < 1e-3)


class _Transform(Protocol):
    """A linear map along the first of three axes. `forward` may overwrite what it is given."""

    def forward(self, values: Array) -> Array: ...

    def adjoint(self, values: Array) -> Array: ...


class _Matrix:
    def __init__(self, matrix: Array) -> None:
        self._matrix, self._adjoint = matrix, matrix.conj().T

    def forward(self, values: Array) -> Array:
        return np.tensordot(self._matrix, values, 1)

    def adjoint(self, values: Array) -> Array:
        return np.tensordot(self._adjoint, values, 1)


class _Fft:
    """Some rows of a DFT of `length` points, each times its gain."""

    def __init__(self, cycles: Array, gain: Array, length: int) -> None:
        self._fft = partial(scipy.fft.fft, axis=0, overwrite_x=True)
        self._inverse = partial(scipy.fft.ifft, axis=0, norm="forward", overwrite_x=True)
        self._rows, self._gain, self._length = cycles % length, gain[:, None, None], length
        self._held = slice(None) if gain.all() else np.flatnonzero(gain)

    def forward(self, values: Array) -> Array:
        return self._fft(values)[self._rows] * self._gain

    def adjoint(self, values: Array) -> Array:
        spectrum = np.zeros((self._length, *values.shape[1:]), np.complex128)
        spectrum[self._rows[self._held]] = (values * self._gain.conj())[self._held]
        return self._inverse(spectrum)
