"""Separable 2D transforms of every block of an image, and the way back.

A block belongs to many groups. Transforming each once, and adding up its estimates before they
are transformed back, costs a fraction of transforming each group.
"""

import numpy as np

from lzoom_cli.inverse.denoisers.matching import BLOCK
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

AREA = BLOCK**2


def cosine_basis() -> Array:
    """The orthonormal DCT-II, one function a row."""
    index = np.arange(BLOCK)
    return _unit_rows(np.cos(np.pi * np.outer(index, index + 0.5) / BLOCK))


def spline_basis() -> Array:
    """The periodic biorthogonal 1.5 spline wavelets, one analysis function of unit norm a row."""
    smoothing = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
    coarse, details = np.eye(BLOCK), []
    while len(coarse) > 1:
        details.append(coarse[::2] - coarse[1::2])
        taps = np.arange(0, len(coarse), 2)[:, None] + np.arange(-4, 6)
        coarse = np.einsum("t,ktn->kn", smoothing, coarse[taps % len(coarse)])
    return _unit_rows(np.vstack([coarse, *details[::-1]]))


def _unit_rows(matrix: Array) -> Array:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def analyse(image: Array, basis: Array) -> Array:
    """`basis @ block @ basis.T` for every block, with the shape (rows, columns, AREA)."""
    rows, columns = image.shape
    spectra = np.empty((rows - BLOCK + 1, columns - BLOCK + 1, AREA), np.float32)
    _analyse(image, *_factors(basis), np.empty((rows, AREA), np.float32), spectra)
    return spectra


def synthesise(spectra: Array, basis: Array) -> Array:
    """The adjoint of `analyse`: the sum of all `basis.T @ spectrum @ basis`, each in its place."""
    rows, columns, _ = spectra.shape
    image = np.zeros((rows + BLOCK - 1, columns + BLOCK - 1), np.float32)
    _synthesise(spectra, *_factors(basis), np.empty((len(image), AREA), np.float32), image)
    return image


def _factors(basis: Array) -> tuple[Array, Array]:
    """What row i and column j of a block bring to each coefficient: long loops, for the vectors."""
    down, across = np.repeat(basis, BLOCK, axis=0), np.tile(basis, (BLOCK, 1))
    return np.ascontiguousarray(down.T, np.float32), np.ascontiguousarray(across.T, np.float32)


@kernel
def _analyse(image: Array, down: Array, across: Array, lines: Array, spectra: Array) -> None:
    for x in range(spectra.shape[1]):
        for y in range(len(lines)):
            for k in range(lines.shape[1]):
                total = np.float32(0)
                for j in range(BLOCK):
                    total += across[j, k] * image[y, x + j]
                lines[y, k] = total
        for y in range(spectra.shape[0]):
            for k in range(lines.shape[1]):
                total = np.float32(0)
                for i in range(BLOCK):
                    total += down[i, k] * lines[y + i, k]
                spectra[y, x, k] = total


@kernel
def _synthesise(spectra: Array, down: Array, across: Array, lines: Array, image: Array) -> None:
    for x in range(spectra.shape[1]):
        for y in range(len(lines)):
            for k in range(lines.shape[1]):
                lines[y, k] = 0
        for y in range(spectra.shape[0]):
            for i in range(BLOCK):
                for k in range(lines.shape[1]):
                    lines[y + i, k] += down[i, k] * spectra[y, x, k]
        for y in range(len(lines)):
            for j in range(BLOCK):
                total = np.float32(0)
                for k in range(lines.shape[1]):
                    total += across[j, k] * lines[y, k]
                image[y, x + j] += total
