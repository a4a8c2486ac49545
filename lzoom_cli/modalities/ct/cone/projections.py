"""A cone-beam scan's pictures as they were taken, turned into line integrals as they are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct import ray_loops
from lzoom_cli.modalities.ct.bounds import bound
from lzoom_cli.modalities.ct.ordering import ReorderedViews
from lzoom_cli.model.rays import Rays, RayStore, view_blocks
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy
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

    def apply(self, values: Array, rays: Rays, out: Gaussian | None = None) -> tuple[Array, Array]:
        """The line integrals and weights, in single precision, of the values of these rays."""
        data, weights = (out.data, out.weights) if out else np.empty((2, *rays.shape), np.float32)
        with np.errstate(all="ignore"):
            data[...] = values
        corners = np.stack([rays.first_row, rays.first], axis=1).astype(np.int64)
        offsets, kind = self.offsets[rays.views].astype(np.float32), (self.counts, self.photons)
        ray_loops.calibrate(
            data, weights, *self._fields, corners, offsets, float(self.gain), *map(bool, kind)
        )
        if self.exposure is not None:
            weights *= self.exposure[rays.views[:, None], rays.bins][:, None]
        return data, weights

    @lazy
    def _fields(self) -> list[Array]:
        return [np.array(each, np.float32, order="C") for each in (self.flat, self.dark)]


def windows(picture: Array, rays: Rays) -> Array:
    corners = np.stack([rays.first_row, rays.first], axis=1)
    corners = corners[:1] if (corners == corners[0]).all() else corners
    cuts = [picture[row : row + rays.height, at : at + rays.width] for row, at in corners]
    return np.array(cuts)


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
            values = block.take(self.values)
            self.calibration.apply(values, block, Gaussian(data[cut], weights[cut]))
            if self.weights is not None:
                weights[cut] = block.take(self.weights) * (weights[cut] > 0)
            if refine:
                refine(data[cut], weights[cut], block)
            if self.calibration.ceiling is not None:
                bound(data[cut], values >= self.calibration.ceiling, weights[cut])

        parallel_map(fill, view_blocks(rays))
        return Gaussian(data, weights)
