"""A cone-beam scan's pictures as they were taken, turned into line integrals as they are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.bounds import loosened, within_bounds
from lzoom_cli.modalities.ct.ordering import ReorderedViews
from lzoom_cli.model.rays import Rays, RayStore, view_blocks
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

Refining = Callable[[Array, Array, Rays], None]
"""Changes the line integrals and the weights of some rays, in place."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """For counts c, `p = log(flat / (c - dark)) - offset`, of weight `gain (c - dark)`.

    For line integrals v, `p = v - dark - offset`. Its weight is `gain flat`, times `exp(-p)` if
    the noise is that of photons. A ray has no weight where `flat` is 0, c is at most `dark`, or
    the value is NaN. Counts whose noise is not that of photons all have the weight `gain`.
    """

    counts: bool
    flat: Array
    """Rows x bins: the open beam, less the dark."""
    dark: Array
    """Rows x bins."""
    offsets: Array
    """One for each view: the drift of the beam."""
    gain: float = 1.0
    photons: bool = True
    exposure: Array | None = None
    """Views x bins: multiplies the weights, where the tube's current changes from view to view.
    It is 0 for a view that is left out."""
    ceiling: float | None = None
    """The count at which the detector saturates. Such a ray is only a bound: see `bounds`."""

    @classmethod
    def uniform(
        cls, shape: tuple[int, ...], counts: bool, flat: Array | float, photons: bool = True
    ) -> "Calibration":
        pixels = np.ones(shape[1:], np.float32)
        return cls(counts, pixels * flat, pixels * 0, np.zeros(shape[0], np.float32), 1.0, photons)

    def apply(self, values: Array, rays: Rays) -> tuple[Array, Array]:
        """The line integrals and weights, in single precision, of the values of these rays."""
        flat, dark = (windows(each, rays) for each in (self.flat, self.dark))
        net = np.subtract(values, dark, dtype=np.float32)
        with np.errstate(all="ignore"):
            data = np.log(flat / net) if self.counts else net
            data -= self.offsets[rays.views, None, None]
            weights = net if self.counts else flat * np.exp(-data if self.photons else 0 * data)
            if self.counts and not self.photons:
                weights = (net > 0).astype(np.float32)
            unusable = ~(np.isfinite(data) & (weights > 0) & (weights < np.inf))
        weights *= np.float32(self.gain)
        if self.exposure is not None:
            weights *= self.exposure[rays.views[:, None], rays.bins][:, None]
        data[unusable] = weights[unusable] = 0
        return data, weights


def windows(picture: Array, rays: Rays) -> Array:
    corners = np.stack([rays.first_row, rays.first], axis=1)
    corners = corners[:1] if (corners == corners[0]).all() else corners
    cuts = [picture[row : row + rays.height, at : at + rays.width] for row, at in corners]
    return np.array(cuts, np.float32)


@dataclass(frozen=True, eq=False)
class Projections:
    """Views x rows x bins, of which only the rays that are asked for are read."""

    values: RayStore
    """Counts or line integrals, of any real type."""
    calibration: Calibration
    weights: RayStore | None = None
    """Each ray's inverse variance, in place of the calibration's."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def loaded(self) -> "Projections":
        weights = None if self.weights is None else self.weights[:]
        return replace(self, values=self.values[:], weights=weights)

    def reordered(self, order: Array) -> "Projections":
        """With the views in this order. They stay in their file."""
        own = self.calibration
        exposure = None if own.exposure is None else own.exposure[order]
        calibration = replace(own, offsets=own.offsets[order], exposure=exposure)
        weights = None if self.weights is None else ReorderedViews(self.weights, order)
        return Projections(ReorderedViews(self.values, order), calibration, weights)

    def read(self, rays: Rays) -> Array:
        return self.take(rays).data

    def take(self, rays: Rays, refine: Refining | None = None) -> Gaussian:
        """In single precision, which halves the memory of all that follows."""
        data, weights = np.empty(rays.shape, np.float32), np.empty(rays.shape, np.float32)

        def fill(span: tuple[int, int]) -> None:
            block = rays.subset(cut := slice(*span))
            data[cut], weights[cut] = self.calibration.apply(
                values := block.take(self.values), block
            )
            if self.weights is not None:
                weights[cut] = block.take(self.weights) * (weights[cut] > 0)
            if refine:
                refine(data[cut], weights[cut], block)
            if self.calibration.ceiling is not None:
                clipped = values >= self.calibration.ceiling
                weights[cut] = loosened(weights[cut], data[cut], clipped)
                data[cut] = within_bounds(data[cut], clipped)

        parallel_map(fill, view_blocks(rays))
        return Gaussian(data, weights)
