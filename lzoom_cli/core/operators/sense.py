"""Cartesian MRI: each coil's view of an image, Fourier transformed at the measured frequencies.

The readout is held after its inverse transform, which is unitary and so keeps the noise white. A
box then meets only the samples in its own columns, and costs what a box costs.
"""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.threads import Result, parallel_map

# Below this many pixels in all coils, waking another thread costs more than it saves.
_WORTH_THREADS = 50_000
_ROUNDING = 1e-5


@cache
def pin_blas() -> None:
    """BLAS rounds by its number of threads. It gets one for good, and coils share out the work."""
    threadpool_limits(1, user_api="blas")


def places(field: Grid, grid: Grid) -> tuple[Array, Array]:
    """Rows and columns of `grid`, in fields of view from the origin of `field`'s transform."""
    rows, columns = field.shape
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
    itself the transform is unitary. `maps` is coils x `grid.shape`; frequencies are in cycles a
    field of view; the data is lines x (columns x coils).
    """

    def __init__(
        self, field: Grid, lines: Array, readout: Array, columns: slice, grid: Grid, maps: Array
    ) -> None:
        pin_blas()
        (down, across), samples = places(field, grid), places(field, field)[1][columns]
        # Images are worked on transposed, so that each column's transform reads it in order.
        self._maps = np.ascontiguousarray(maps.transpose(0, 2, 1))
        self._shape = len(lines), len(samples), len(maps)
        self.image_shape, self.data_shape = grid.shape, (len(lines), len(samples) * len(maps))

        rows = field.height_mm / grid.spacing_mm[0]
        gain = in_band(lines, rows) * field.shape[0] ** 0.5 / rows
        self._down: _Transform
        if abs(rows - len(down)) < _ROUNDING * rows:
            self._down = _Fft(lines, gain * waves(lines, down[:1])[:, 0], len(down))
        else:
            self._down = _Matrix(gain[:, None] * waves(lines, down))

        count = field.width_mm / grid.spacing_mm[1]
        whole_echo = len(readout) == field.shape[1]
        self._across = None
        if not (whole_echo and _coincide(across * count, samples * count)):
            held = readout[in_band(readout, count)]
            self._across = waves(held, samples).conj().T @ waves(held, across) / count

    def forward(self, image: Array) -> Array:
        columns, data = np.ascontiguousarray(image.T), np.empty(self._shape[::-1], np.complex128)

        def coil(index: int) -> None:
            lines = self._down.forward(self._maps[index] * columns)
            data[index] = lines if self._across is None else self._across @ lines

        self._each_coil(coil)
        return data.T.reshape(self.data_shape)

    def adjoint(self, data: Array) -> Array:
        """As `conj(A^T conj(d))`, which spares conjugating the maps."""
        by_coil = np.conjugate(data.reshape(self._shape).T, dtype=np.complex128, order="C")

        def coil(index: int) -> Array:
            lines = by_coil[index] if self._across is None else self._across.T @ by_coil[index]
            columns = self._down.transpose(lines)
            columns *= self._maps[index]
            return columns

        total, *others = self._each_coil(coil)
        for columns in others:
            total += columns
        return np.conjugate(total.T, order="C")

    def _each_coil(self, work: Callable[[int], Result]) -> list[Result]:
        coils = range(len(self._maps))
        threaded = self._maps.size > _WORTH_THREADS
        return parallel_map(work, coils) if threaded else [work(index) for index in coils]


def _coincide(a: Array, b: Array) -> bool:
    return len(a) == len(b) > 1 and bool(np.abs(a - b).max() < 1e-3)


class _Transform(Protocol):
    """A linear map along the last axis. It may overwrite what it is given."""

    def forward(self, values: Array) -> Array: ...

    def transpose(self, values: Array) -> Array: ...


class _Matrix:
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def forward(self, values: Array) -> Array:
        return values @ self._matrix.T

    def transpose(self, values: Array) -> Array:
        return values @ self._matrix


class _Fft:
    """Some rows of a DFT of `length` points, each times its gain."""

    def __init__(self, cycles: Array, gain: Array, length: int) -> None:
        self._rows, self._gain, self._length = cycles % length, gain, length
        self._held = slice(None) if gain.all() else np.flatnonzero(gain)

    def forward(self, values: Array) -> Array:
        picked = _fft_in_place(values).take(self._rows, axis=1)
        picked *= self._gain
        return picked

    def transpose(self, values: Array) -> Array:
        spectrum = np.zeros((len(values), self._length), np.complex128)
        values *= self._gain
        spectrum[:, self._rows[self._held]] = values[:, self._held]
        return _fft_in_place(spectrum)


def _fft_in_place(values: Array) -> Array:
    from scipy import fft  # Reading a scan does not need it.

    return fft.fft(values, overwrite_x=True)
