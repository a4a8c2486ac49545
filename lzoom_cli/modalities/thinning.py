"""What fewer photons would have measured, given what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_FEW = 30.0
"""From this mean of the photons kept and of those lost, a binomial is as good as a Gaussian."""


@dataclass(frozen=True)
class Chance:
    """Random numbers that belong to the rays, and so are the same however those are asked for."""

    seed: Sequence[int]
    shape: tuple[int, ...]
    """Of the whole scan."""

    def uniform(self, block: Sequence[range], stream: int = 0) -> Array:
        """For a block of views, rows and bins. No number is 0 or 1."""
        (views, rows, bins), (_, height, width) = block, self.shape
        numbers = np.empty([len(each) for each in block])
        bits, at = np.random.PCG64([*self.seed, stream]), 0
        for picture, view in zip(numbers, views, strict=True):
            start = (view * height + rows.start) * width
            bits.advance(start - at)
            band = bits.random_raw((len(rows), width))
            picture[:], at = band[:, bins.start : bins.stop] >> np.uint64(12), start + band.size
        return (numbers + 0.5) / 2**52

    def normal(self, block: Sequence[range], stream: int = 0) -> Array:
        return scipy.special.ndtri(self.uniform(block, stream))


def thinned(counts: Array, shares: Array | float, uniform: Array) -> Array:
    """Each photon is kept with the chance `shares`, which leaves Poisson counts of that share.

    Counts that a gain has scaled need not be whole. A share above 1 only multiplies them.
    """
    whole, chances = np.rint(counts), np.broadcast_to(np.minimum(shares, 1.0), counts.shape)
    deviation = np.sqrt(whole * chances * (1 - chances))
    kept = np.rint(whole * chances + deviation * scipy.special.ndtri(uniform))
    is_few = whole * np.minimum(chances, 1 - chances) < _FEW
    kept[is_few] = _binomial(whole[is_few].astype(np.float64), chances[is_few], uniform[is_few])
    return kept * counts / np.maximum(whole, 1) * np.maximum(shares, 1.0)


@kernel
def _binomial(counts: Array, chances: Array, uniform: Array) -> Array:
    """By adding up the chances of 0, 1, 2 and more of the rarer outcome."""
    kept = np.empty(len(counts))
    for ray in range(len(counts)):
        count, is_likely = counts[ray], chances[ray] > 0.5
        chance = 1 - chances[ray] if is_likely else chances[ray]
        left = 1 - uniform[ray] if is_likely else uniform[ray]
        rare, term = 0.0, (1 - chance) ** count
        while left > term > 0 and rare < count:
            left -= term
            term *= (count - rare) / (rare + 1) * chance / (1 - chance)
            rare += 1
        kept[ray] = count - rare if is_likely else rare
    return kept
