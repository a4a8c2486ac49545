"""A CT scan as it would have been at a lower dose, and with more in the beam."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.photons import are_counts
from lzoom_cli.modalities.ct.physics import Physics
from lzoom_cli.modalities.thinning import Chance, thinned
from lzoom_cli.model.rays import Rays, RayStore
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

Block = Sequence[range]
"""Views, rows and bins."""
_BLOCK_RAYS = 2**20


@dataclass(frozen=True, eq=False)
class Rescan:
    fraction: float
    """Of the dose."""
    electronic_noise: float
    """The standard deviation, in photons, of that which does not fall with the dose."""
    chance: Chance
    physics: Physics
    shadows: Callable[[Block], Array] | None = None
    """The line integrals of what is added to the object."""
    progress: Progress = field(default=silent, compare=False)

    def of_slice(self, rays: Gaussian) -> Gaussian:
        block = [range(count) for count in rays.data.shape]
        if not are_counts(rays.data[:, 0], rays.weights[:, 0]):
            data = rays.data + self.change(rays, block)
            return Gaussian(data * (rays.weights > 0), self.fraction * rays.weights)
        brightness = self.brightness(rays, block)
        data = rays.data - np.log(brightness, out=np.zeros_like(brightness), where=brightness > 0)
        return Gaussian(data * (brightness > 0), self.fraction * brightness * rays.weights)

    def of_cone(self, source: Projections) -> Projections:
        """Pictures keep their scale of grey, and only the photons that a step stands for change."""
        own = replace(source.calibration, gain=self.fraction * source.calibration.gain)
        if _counts_photons(source) and not own.counts:
            # A line integral cannot say that a ray counted nothing.
            own = replace(own, counts=True, dark=0 * own.dark, offsets=0 * own.offsets)
        weights = source.weights
        if weights is not None:
            weights = _Scaled(weights, self.fraction)
        return Projections(_Pictures(source, self), own, weights)

    def brightness(self, rays: Gaussian, block: Block) -> Array:
        """Where weights count photons: the share of them that is left, over that of the dose."""
        counts = rays.weights.astype(np.float64)
        shares = self.fraction * np.exp(-self._added(rays.data, block))
        left = thinned(counts, shares, self.chance.uniform(block))
        if self.electronic_noise:  # Thinning has scaled down what the scan had of it.
            lacking = self.electronic_noise * np.sqrt(np.maximum(1 - shares**2, 0))
            left = np.maximum(left + lacking * self.chance.normal(block, 1), 0)
        return np.divide(left, self.fraction * counts, out=np.zeros_like(left), where=counts > 0)

    def change(self, rays: Gaussian, block: Block) -> Array:
        """In the line integrals, for any other weights."""
        variance = np.zeros(rays.data.shape)
        np.divide(1 / self.fraction - 1, rays.weights, out=variance, where=rays.weights > 0)
        return self._added(rays.data, block) + np.sqrt(variance) * self.chance.normal(block)

    def _added(self, measured: Array, block: Block) -> Array | float:
        """A beam that is already hardened is dimmed less."""
        if self.shadows is None:
            return 0.0
        return self.shadows(block) / (1 + 2 * self.physics.beam_hardening * np.maximum(measured, 0))


def _counts_photons(source: Projections) -> bool:
    return source.calibration.photons and source.weights is None


@dataclass(frozen=True, eq=False)
class _Pictures:
    """A `RayStore` that works out what is sliced of it."""

    source: Projections
    rescan: Rescan

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, index: Any) -> Array:
        cuts = (*np.index_exp[index], slice(None), slice(None))
        views, rows, bins = (range(n)[cut] for n, cut in zip(self.shape, cuts, strict=False))
        values = self.source.values[index].astype(np.float32)
        step = max(1, _BLOCK_RAYS // max(1, len(rows) * len(bins)))
        for at in range(0, len(views), step):
            self.rescan.progress("scanning", views[at] / self.shape[0])
            block = views[at : at + step], rows, bins
            values[at : at + step] = self._changed(values[at : at + step], block)
        return values

    def _changed(self, values: Array, block: Block) -> Array:
        own: Calibration = self.source.calibration
        views, rows, bins = block
        first = np.full(len(views), bins.start)
        rays = Rays(np.array(views), first, len(bins), np.array([rows.start]), len(rows))
        taken = Gaussian(*own.apply(values, rays))
        if self.source.weights is not None:
            taken = Gaussian(taken.data, rays.take(self.source.weights) * (taken.weights > 0))
        window = slice(rows.start, rows.stop), slice(bins.start, bins.stop)
        flat, dark = own.flat[window], own.dark[window]
        if _counts_photons(self.source):
            brightness = self.rescan.brightness(taken, block)
            if not own.counts:
                return np.where(taken.weights > 0, flat * np.exp(-taken.data) * brightness, np.nan)
        elif own.counts:
            brightness = np.exp(-self.rescan.change(taken, block))
        else:
            return values + self.rescan.change(taken, block)
        is_known = (taken.weights > 0) & (values < (own.ceiling or np.inf))
        return np.where(is_known, dark + (values - dark) * brightness, values)


@dataclass(frozen=True, eq=False)
class _Scaled:
    store: RayStore
    factor: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.store.shape

    def __getitem__(self, index: Any) -> Array:
        return self.store[index] * np.float32(self.factor)
