"""Sizing by fitting a blurred ellipsoid on a sloping background.

The fit is only a gauge. Its readings are biased, and mean something once like objects of known
size have been read with it.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from lzoom_cli.assessment.finding import Spot
from lzoom_cli.model.ellipsoid import Ellipsoid, points_mm
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array, rms

_SMOOTHING_IN_RADII = 0.1
_MOST_BLUR_IN_RADII = 0.33
"""With more, a smaller thing of more contrast fits as well, and the noise picks between them."""
_MOST_POINTS = 4000
_FOREIGN = 0.15
"""As a share of the contrast: a voxel that is missed by more begins to count as something else."""
_MOST_STRETCH = 2.5
"""Of a radius, from one fit to the next."""
_GOLDEN, _TWELFTHS = (1 + 5**0.5) / 2, np.arange(12) * np.pi / 6
_SECTORS = {
    2: np.transpose([np.cos(_TWELFTHS), np.sin(_TWELFTHS)]),
    3: np.array(
        [np.roll((0, a, b * _GOLDEN), k) for a, b, k in product((-1, 1), (-1, 1), range(3))]
    ),
}
"""Twelve even directions, in a slice and in a volume."""


@dataclass(frozen=True, eq=False)
class Reading:
    shape: Ellipsoid
    contrast: float
    background: Array
    """At the centre, and its slope along each axis for each mm."""
    blur_mm: Array
    """The standard deviation along each axis."""
    misfit: float = 0.0
    """The RMS residual."""

    def behind(self, places_mm: Array) -> Array:
        return self.background[0] + (places_mm - self.shape.center_mm) @ self.background[1:]

    def share(self, places_mm: Array) -> Array:
        """Of the contrast. Blur draws a curved edge inwards, as it does a ball's."""
        inverse = np.linalg.inv(self.shape.radii_mm)
        unit = (places_mm - self.shape.center_mm) @ inverse
        squares = np.sum(unit**2, axis=-1)
        # The variance of the blur across the edge, and along it, where the radii are 1.
        whole = np.sum((inverse * self.blur_mm) ** 2)
        across = np.sum((unit @ inverse * self.blur_mm) ** 2, axis=-1)
        across = (across + 0.01 * whole / len(inverse)) / (squares + 0.01)
        return scipy.special.ndtr((1 - np.sqrt(squares + whole - across)) / np.sqrt(across))

    def image(self, places_mm: Array) -> Array:
        return self.behind(places_mm) + self.contrast * self.share(places_mm)

    @property
    def numbers(self) -> Array:
        """The logarithms of the diameter and of the integral; the centre; and the stretch."""
        logarithm = _applied(np.log, self.shape.radii_mm)
        mean = np.trace(logarithm) / len(logarithm)
        stretch = logarithm - mean * np.eye(len(logarithm))
        sizes = np.log([self.shape.diameter_mm, abs(self.contrast) * self.shape.size])
        return np.concatenate([sizes, self.shape.center_mm, stretch.ravel()])

    def with_numbers(self, numbers: Array) -> "Reading":
        count = len(self.blur_mm)
        (diameter_mm, integral), center_mm = np.exp(numbers[:2]), numbers[2 : 2 + count]
        stretch = _applied(np.exp, numbers[2 + count :].reshape(count, count))
        shape = Ellipsoid(center_mm, stretch * diameter_mm / 2)
        return replace(self, shape=shape, contrast=np.sign(self.contrast) * integral / shape.size)


@dataclass(frozen=True, eq=False)
class Gauge:
    """Reads any image of a grid alike: at the same voxels, from the same start, with one blur."""

    grid: Grid
    smoothing_mm: float
    voxels: Array
    """As indices into the flattened image."""
    start: Reading
    noise: float
    """Of one voxel, once smoothed."""

    @classmethod
    def set_on(cls, grid: Grid, image: Array, noise: Array, spot: Spot) -> "Gauge":
        """The blur is fitted here, and the voxels follow the fit."""
        radius_mm, count = spot.ball.diameter_mm / 2, len(grid.axes)
        blur_mm = np.maximum(radius_mm / 4, np.take(grid.spacing_mm, grid.axes) / 2)
        start = Reading(spot.ball, spot.contrast, np.zeros(1 + count), blur_mm)
        gauge = cls(grid, _SMOOTHING_IN_RADII * radius_mm, np.zeros(0, np.int64), start, 0.0)
        gauge = replace(gauge, noise=rms(gauge.smoothed(noise)))._about(start, 1.8)
        around = np.median(gauge.smoothed(image).ravel()[gauge.voxels])
        gauge = replace(gauge, start=replace(start, background=around * np.eye(1 + count)[0]))
        for _ in range(3):
            gauge = gauge._about(gauge.read(image, fits_blur=True), 1.3)
        return gauge

    def smoothed(self, image: Array) -> Array:
        sigmas = self.smoothing_mm / np.array(self.grid.spacing_mm) * np.greater(image.shape, 1)
        return scipy.ndimage.gaussian_filter(image.astype(np.float64), sigmas)

    @property
    def places_mm(self) -> Array:
        indices = np.unravel_index(self.voxels, self.grid.shape)
        return np.transpose([self.grid.places_mm(k)[indices[k]] for k in self.grid.axes])

    def read(self, image: Array, fits_blur: bool = False) -> Reading:
        places_mm, start = self.places_mm, self.start
        values, unit = self.smoothed(image).ravel()[self.voxels], abs(start.contrast)
        count = len(self.grid.axes)
        limits = np.concatenate(
            [
                np.ones(count),
                np.full(count * (count + 1) // 2, np.log(_MOST_STRETCH)),
                np.full(2 + count, np.inf),
                np.full(fits_blur * (count - 1), np.log(_MOST_STRETCH)),
            ]
        )
        fitted = scipy.optimize.least_squares(
            lambda steps: (self._moved(steps).image(places_mm) - values) / unit,
            np.zeros(len(limits)),
            bounds=(-limits, limits),
            loss="cauchy",
            f_scale=max(_FOREIGN, 2 * self.noise / unit),
            ftol=1e-6,
            max_nfev=40,
        )
        return replace(self._moved(fitted.x), misfit=unit * rms(fitted.fun))

    def less_each_sector(self, image: Array) -> Array:
        """The diameter's logarithm, read without the voxels in one direction after another."""
        directions = _SECTORS[len(self.grid.axes)]
        sectors = ((self.places_mm - self.start.shape.center_mm) @ directions.T).argmax(axis=1)
        rests = (replace(self, voxels=self.voxels[sectors != k]) for k in range(len(directions)))
        return np.array([rest.read(image).numbers[0] for rest in rests if len(rest.voxels)])

    def _moved(self, steps: Array) -> Reading:
        """From the start. All steps are pure numbers, and any last ones change the blur."""
        start, count = self.start, len(self.grid.axes)
        radius_mm, upper = start.shape.diameter_mm / 2, np.triu_indices(count)
        shift, stretch, [contrast], background, blur = np.split(
            steps, np.cumsum([count, len(upper[0]), 1, 1 + count])
        )
        logarithm = np.zeros((count, count))
        logarithm[upper] = logarithm[upper[::-1]] = stretch
        radii_mm = _applied(np.exp, _applied(np.log, start.shape.radii_mm) + logarithm)
        slopes = np.array([1, *[1 / radius_mm] * count])
        blur_mm = start.blur_mm
        if len(blur):
            most_mm = _MOST_BLUR_IN_RADII * np.linalg.eigvalsh(radii_mm)[0]
            blur_mm = np.minimum(blur_mm * np.exp([*blur, blur[-1]]), most_mm)
        return Reading(
            Ellipsoid(start.shape.center_mm + radius_mm * shift, radii_mm),
            start.contrast * np.exp(np.clip(contrast, -5, 5)),
            start.background + start.contrast * background * slopes,
            np.maximum(blur_mm, np.take(self.grid.spacing_mm, self.grid.axes) / 4),
        )

    def _about(self, reading: Reading, reach: float) -> "Gauge":
        """With the voxels within so many radii of it, and its blur beyond."""
        shape, grid = reading.shape, self.grid
        wide = Ellipsoid(shape.center_mm, reach * shape.radii_mm + 2 * np.diag(reading.blur_mm))
        box = wide.box_on(grid)
        is_near = wide.reach(points_mm(grid.crop(box), grid.axes)) <= 1
        voxels = np.ravel_multi_index(tuple((np.argwhere(is_near) + box.start).T), grid.shape)
        voxels = np.random.default_rng(0).permutation(voxels)[:_MOST_POINTS]
        return replace(self, voxels=voxels if len(voxels) else self.voxels, start=reading)


def _applied(function: np.ufunc, symmetric: Array) -> Array:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * function(values) @ vectors.T
