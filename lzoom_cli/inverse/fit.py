"""The data's half of the objective `likelihood(A x) + lambda R(x)`."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len

from lzoom_cli.inverse.preconditioner import spectrum
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Box, Grid, as_shape
from lzoom_cli.model.measurements import Likelihood, Measured, misfit
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy

_SAMPLE_SLICES, _SAMPLE_ACROSS = 12, 64
_ENOUGH_RAYS = 2**21
_VIEWS_A_VOXEL, _FEWEST_VIEWS = 1.8, 90
"""Of those that see one point: for each voxel across a grid, and for any grid."""
_WORTH_THINNING = 2.0


@dataclass(frozen=True, eq=False)
class Fit:
    """How well an image on `grid` explains the measurements that it can change."""

    acquisition: Acquisition
    grid: Grid
    rays: Rays
    operator: Operator
    likelihood: Likelihood
    """Of `rays` alone."""
    model: Callable[[Rays], Operator] | None = None
    """Makes `operator`, where that masks or smooths the image before the acquisition sees it."""
    signed: bool = False

    @classmethod
    def of(
        cls,
        acquisition: Acquisition,
        measured: Measured,
        grid: Grid,
        model: Callable[[Rays], Operator] | None = None,
    ) -> "Fit":
        """Read, of a scan's measurements, only the rays that meet the grid."""
        rays = acquisition.footprint(grid)
        kept = acquisition.wanted(measured.take(rays), rays, grid)
        if not kept.weights.any():
            raise InputError("no usable measurement meets this region; choose one in the field.")
        operator = model(rays) if model else acquisition.operator(grid, rays)
        return cls(acquisition, grid, rays, operator, kept, model)

    @property
    def nonnegative(self) -> bool:
        """Whether solvers hold x at or above zero."""
        return not (self.signed or self.acquisition.modality.is_complex)

    @property
    def pixel_in_samples(self) -> float:
        return self.grid.pixel_mm / self.acquisition.sampling_mm

    def subset(self, rows: Array) -> "Fit":
        """The fit to some of the views, at their share of the cost."""
        rays = self.rays.subset(rows)
        likelihood = self.likelihood.take(Rays.all(self.rays.shape).subset(rows))
        operator = self.model(rays) if self.model else self.acquisition.operator(self.grid, rays)
        return replace(self, rays=rays, operator=operator, likelihood=likelihood)

    def thinned(self) -> "Fit":
        """The fit to as few views as a volume's voxels need; itself, if that saves little."""
        views, voxel_mm = self.acquisition.views, min(self.grid.spacing_mm[1:])
        if views.row_mm is None:
            return self
        live = np.flatnonzero(self.likelihood.weights.any(axis=(1, 2)))
        # Voxels that are finer than the samples resolve less than their size.
        detail_mm = sqrt(voxel_mm * max(voxel_mm, self.acquisition.sampling_mm))
        across = max(self.grid.width_mm, self.grid.height_mm) / detail_mm
        # An odd number, so that opposite views fall between each other.
        needed = max(_FEWEST_VIEWS, round(_VIEWS_A_VOXEL * across)) | 1
        step = max(1.0, views.seeing_a_point(len(live)) / needed)
        # Views without weight, such as those held out, cost as much as any others.
        if step * self.rays.shape[0] < _WORTH_THINNING * len(live):
            return self
        return self.subset(live[np.arange(step / 2, len(live), step).astype(np.int64)])

    @lazy
    def stand_in(self) -> "Fit | None":
        """`thinned`, with the weight of all the views, so that its A'WA is nearly this one's."""
        if (few := self.thinned()) is self:
            return None
        own, theirs = (each.likelihood.weights.sum(dtype=np.float64) for each in (self, few))
        return replace(few, likelihood=few.likelihood.scaled(float(own / theirs)))

    def within(self, box: Box, x: Array, predicted: Array) -> "Fit":
        """The fit of a box on all slices, with the rest held at x, whose measurements are given."""
        grid = self.grid.crop(box)
        own = self.rays.bins_of(self.acquisition.footprint(grid))
        rays = self.rays.part(own)
        operator = self.acquisition.operator(grid, rays)
        likelihood = self.likelihood.take(own).given(
            own.take(predicted) - operator.forward(x[box.slices])
        )
        return replace(self, grid=grid, rays=rays, operator=operator, likelihood=likelihood)

    def shifted(self, by: Array) -> "Fit":
        """The fit to other data of the same weights. It keeps the cached preconditioner."""
        other = copy(self)
        vars(other)["likelihood"] = self.likelihood.shifted(by)
        return other

    def coarsened(self, pixel_mm: float) -> "Fit":
        """The same field in voxels of up to this size; itself, if that would save little."""
        dz, dy, dx = self.grid.spacing_mm
        across = sqrt(dy * dx) / pixel_mm
        ratios = np.minimum([dz / pixel_mm, across, across], 1)
        if self.model or ratios[self.grid.axes[0] :].prod() > 0.7**2:
            return self
        counts = [next_fast_len(ceil(count), real=True) for count in ratios * self.grid.shape]
        grid = self.grid.with_shape(self.grid.shape_near(np.minimum(counts, self.grid.shape)))
        return replace(self, grid=grid, operator=self.acquisition.operator(grid, self.rays))

    def narrowed(self, x: Array) -> tuple["Fit", Array]:
        """The fit to the rays through a few slices that hold some of x's detail, and their x."""
        slices, *face = self.grid.shape
        if slices < 3 * _SAMPLE_SLICES or self.model:
            return self, x
        detail = np.convolve([float(each.std()) for each in x], np.ones(_SAMPLE_SLICES), "valid")
        [first] = _telling(detail)
        core = self.grid.crop(Box((first, 0, 0), as_shape((_SAMPLE_SLICES, *face))))
        own = self.rays.rows_of(self.acquisition.footprint(core))
        rays = self.rays.part(own)
        slab = self.acquisition.crossed(self.grid, core)
        likelihood = self.acquisition.wanted(self.likelihood.take(own), rays, self.grid, core)
        if slab.depth < 2 or not likelihood.weights.any():
            return self, x
        grid = self.grid.crop(slab)
        operator = self.acquisition.operator(grid, rays)
        narrow = replace(self, grid=grid, rays=rays, operator=operator, likelihood=likelihood)
        return narrow, x[slab.slices]

    def column(self, x: Array) -> tuple["Fit", Array]:
        """The fit of a volume's narrow column that holds some of x's detail, and its x.

        The rest is held at x, as all that lies outside a box is.
        """
        face = np.minimum(self.grid.shape[1:], _SAMPLE_ACROSS)
        if not self.grid.is_deep or self.model or 2 * face.prod() > x[0].size:
            return self, x
        mean, square = (
            sliding_window_view(each.mean(axis=0, dtype=np.float64), face).mean(axis=(2, 3))
            for each in (x, x * x)
        )
        corner = _telling(np.sqrt(abs(square - mean**2)))
        box = Box(as_shape((0, *corner)), as_shape((len(x), *face)))
        column = self.within(box, x, self.operator.forward(x))
        return (column, x[box.slices]) if column.likelihood.weights.any() else (self, x)

    def gradient(self, x: Array) -> Array:
        return self.operator.adjoint(self.likelihood.gradient(self.operator.forward(x)))

    def misfit(self, x: Array) -> float:
        return misfit(self.likelihood, self.operator.forward(x))

    def gain(self, weights: Array | float) -> Array:
        """About the gain of `A' weights A` at each frequency of the cosine transform."""
        # A model only lowers the gain, and its mask could hide the probe.
        plain = self.acquisition.operator(self.grid, self.rays) if self.model else self.operator
        return spectrum(plain, weights, self.grid, self.acquisition.sampling_mm)

    @lazy
    def typical_weight(self) -> float:
        """The geometric mean of the weights, each ray counting as much as it saw of the object."""
        weights, data = self.likelihood.weights, self.likelihood.data
        every = slice(None, None, ceil(data.size / _ENOUGH_RAYS))
        every = every if weights[every].any() else slice(None)
        usable = weights[every] > 0
        signal = np.abs(data[every][usable]) + np.finfo(np.float32).tiny
        return float(np.exp(np.average(np.log(weights[every][usable]), weights=signal)))

    @lazy
    def curvature(self) -> Array:
        few = self.stand_in or self
        return few.gain(few.likelihood.weights)

    @lazy
    def certainty(self) -> Array:
        """Fessler and Rogers's `k^2 = A'w / A'1`: the mean weight of the rays through each pixel.

        Where few rays pass, and where measurements are not sums along rays, it is the mean of all.
        """
        weights = self.likelihood.weights
        usable = weights > 0
        mean = float(weights[usable].mean())
        if self.acquisition.modality.is_fourier:
            return np.full(self.grid.shape, mean)
        total, count = (
            self.operator.adjoint(weights),
            self.operator.adjoint(usable.astype(np.float64)),
        )
        seen = count > 1e-3 * count.max()
        ratio = np.divide(total, count, out=np.full(self.grid.shape, mean), where=seen)
        return np.clip(ratio, weights[usable].min(), weights.max())


def _telling(detail: Array) -> list[int]:
    """The place nearest to the middle among those that are rich in it."""
    rich = np.argwhere(detail >= 0.7 * detail.max())
    return [*map(int, rich[np.linalg.norm(rich - np.array(detail.shape) // 2, axis=1).argmin()])]
