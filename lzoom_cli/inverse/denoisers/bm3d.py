"""BM3D: block matching and 3D filtering (Dabov, Foi, Katkovnik and Egiazarian, 2007).

Similar blocks are stacked, the stack's spectrum is shrunk, and the blocks are averaged back into
place. A first stage does so by hard thresholding. Its result guides the matching of a second
stage, and is the pilot of its Wiener filter.

The paper drops matches beyond a distance that it gives for 8-bit photographs. Here groups are
always filled, which suits any units and denoises no worse.
"""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np

from lzoom_cli.inverse.denoisers.groups import filter_groups
from lzoom_cli.inverse.denoisers.matching import BLOCK, match_blocks
from lzoom_cli.inverse.denoisers.spectra import analyse, cosine_basis, spline_basis, synthesise
from lzoom_cli.inverse.denoisers.unit_noise import at_unit_noise
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


@dataclass(frozen=True)
class _Stage:
    basis: Array
    group_size: int
    """The most blocks in a group: a power of two."""


_THRESHOLDING = _Stage(spline_basis(), group_size=16)
_WIENER = _Stage(cosine_basis(), group_size=32)
_STRIDE = 4
_SEARCH_RADIUS = 19
_TAPER = np.kaiser(BLOCK, 2.0)
_TILE_REFERENCES = 32
"""Along each side of a piece of work. It bounds memory, and never depends on the threads."""


def bm3d(image: Array, sigma: float) -> Array:
    """Remove white Gaussian noise of standard deviation `sigma` from a 2D image."""
    return at_unit_noise(_both_stages, image, sigma)


def _both_stages(noisy: Array) -> Array:
    rows, columns = noisy.shape
    noisy = np.pad(noisy, [(0, max(0, BLOCK - side)) for side in noisy.shape], "symmetric")
    pilot = _run(_THRESHOLDING, noisy, None)
    return _run(_WIENER, noisy, pilot)[:rows, :columns]


def _run(stage: _Stage, noisy: Array, pilot: Array | None) -> Array:
    tapered_inverse = np.linalg.inv(stage.basis).T * _TAPER

    def filter_tile(tile: tuple[tuple[slice, Array], ...]) -> tuple[Array, Array]:
        area, (rows, columns) = zip(*tile, strict=True)
        pixels = noisy[area].copy()
        guide = pixels if pilot is None else pilot[area].copy()
        matches = match_blocks(guide, rows, columns, _SEARCH_RADIUS, stage.group_size)
        pilot_spectra = None if pilot is None else analyse(guide, stage.basis)
        sums, weights = filter_groups(analyse(pixels, stage.basis), pilot_spectra, matches)
        return synthesise(sums, tapered_inverse), _spread(weights)

    tiles = list(product(*map(_cut, noisy.shape)))
    total, weight = np.zeros_like(noisy), np.zeros_like(noisy)
    for tile, (sums, weights) in zip(tiles, parallel_map(filter_tile, tiles), strict=True):
        area = tuple(span for span, _ in tile)
        total[area] += sums
        weight[area] += weights
    return total / weight


def _cut(length: int) -> list[tuple[slice, Array]]:
    """Runs of references along one axis: the pixels they can reach, and their places there."""
    references = np.append(np.arange(0, length - BLOCK, _STRIDE), length - BLOCK)
    pieces = []
    for run in np.array_split(references, ceil(len(references) / _TILE_REFERENCES)):
        start = max(0, run[0] - _SEARCH_RADIUS)
        pieces.append((slice(start, run[-1] + _SEARCH_RADIUS + BLOCK), run - start))
    return pieces


def _spread(weights: Array) -> Array:
    """Each pixel's weight, from those of the tapered blocks that cover it."""
    for _ in range(2):
        spread = np.zeros((len(weights) + BLOCK - 1, weights.shape[1]))
        for offset, taper in enumerate(_TAPER):
            spread[offset : offset + len(weights)] += taper * weights
        weights = spread.T
    return weights
