"""Collaborative filtering: shrink the 3D spectrum of each group of matching blocks."""

import numpy as np

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

THRESHOLD = 2.7
"""The smallest coefficient that hard thresholding keeps, in standard deviations of the noise."""


def filter_groups(noisy: Array, pilot: Array | None, matches: Array) -> tuple[Array, Array]:
    """For each block, the weighted sum of its estimated spectra, and the sum of those weights.

    `noisy` and `pilot` hold the spectra of all blocks, and the noise has unit variance. A
    coefficient's gain is `p^2 / (p^2 + 1)` for the pilot's p, or without a pilot 0 or 1 by
    `THRESHOLD`. A group's weight is the inverse of the noise left in it, `1 / sum gain^2`.
    """
    area, count = noisy.shape[-1], matches.shape[-1]
    sums, weights = np.zeros_like(noisy), np.zeros(noisy.shape[:-1], np.float32)
    _filter(
        noisy.reshape(-1, area),
        (noisy if pilot is None else pilot).reshape(-1, area),
        pilot is not None,
        matches.reshape(-1, count),
        *np.empty((2, count, area), np.float32),
        sums.reshape(-1, area),
        weights.reshape(-1),
    )
    return sums, weights


@kernel
def _filter(
    noisy: Array,
    pilot: Array,
    wiener: bool,
    matches: Array,
    group: Array,
    gains: Array,
    sums: Array,
    weights: Array,
) -> None:
    area, one = noisy.shape[1], np.float32(1)
    for reference in range(len(matches)):
        members = matches[reference]
        size = len(members)
        while members[size - 1] < 0:
            size //= 2
        _gather(noisy, members, size, group)
        if wiener:
            _gather(pilot, members, size, gains)
            for n in range(size):
                for k in range(area):
                    power = gains[n, k] * gains[n, k]
                    gains[n, k] = power / (power + one)
        else:
            for n in range(size):
                for k in range(area):
                    gains[n, k] = abs(group[n, k]) > np.float32(THRESHOLD)
        gains[0, 0] = one  # The group's mean is kept, so that no grey level is special.
        noise = np.float32(0)
        for n in range(size):
            for k in range(area):
                group[n, k] *= gains[n, k]
                noise += gains[n, k] * gains[n, k]
        gap = size // 2
        while gap:
            _haar_level(group, size, gap)
            gap //= 2
        weight = one / noise
        for n in range(size):
            block = members[n]
            weights[block] += weight
            for k in range(area):
                sums[block, k] += weight * group[n, k]


@kernel
def _gather(spectra: Array, members: Array, size: int, group: Array) -> None:
    """Stack the members' spectra, and take the Haar transform along the stack."""
    for n in range(size):
        block = members[n]
        for k in range(group.shape[1]):
            group[n, k] = spectra[block, k]
    gap = 1
    while gap < size:
        _haar_level(group, size, gap)
        gap *= 2


@kernel
def _haar_level(group: Array, size: int, gap: int) -> None:
    """Replace pairs of rows `gap` apart by their sum and difference. It is its own inverse."""
    scale = np.float32(0.5**0.5)
    for n in range(0, size, 2 * gap):
        first, second = np.uintp(n), np.uintp(n + gap)
        for k in range(group.shape[1]):
            a, b = group[first, k], group[second, k]
            group[first, k], group[second, k] = scale * (a + b), scale * (a - b)
