"""The measurements with their noise: how badly a prediction `p = A x` fits them."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from lzoom_cli.model.operator import Rays
from lzoom_cli.util.arrays import Array, inner


class Likelihood(Protocol):
    """A negative log-likelihood that sums over measurements, held as views x rows x bins."""

    @property
    def data(self) -> Array:
        """What `A x` would be if the measurements were taken at their word."""

    @property
    def weights(self) -> Array:
        """The inverse variance of each real part of `data`; zero where it says nothing."""

    def value(self, predicted: Array) -> float:
        """The negative log-likelihood, less that of a perfect fit."""

    def gradient(self, predicted: Array) -> Array: ...

    def dual_prox(self, dual: Array, step: Array | float) -> Array:
        """The proximal map of `step` times the convex conjugate of `value`."""

    def take(self, rays: Rays) -> Self: ...

    def given(self, known: Array) -> Self:
        """The likelihood of `p` where the whole prediction is `p + known`."""

    def scaled(self, factor: Array | float) -> Self:
        """Each measurement's term multiplied by `factor`, which broadcasts."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """`1/2 sum weights |p - data|^2`, real or complex."""

    data: Array
    weights: Array

    def value(self, predicted: Array) -> float:
        residual = predicted - self.data
        return 0.5 * inner(residual, self.weights * residual)

    def gradient(self, predicted: Array) -> Array:
        return self.weights * (predicted - self.data)

    def dual_prox(self, dual: Array, step: Array | float) -> Array:
        return (dual - step * self.data) * (self.weights / (self.weights + step))

    def take(self, rays: Rays) -> "Gaussian":
        return Gaussian(rays.take(self.data), rays.take(self.weights))

    def given(self, known: Array) -> "Gaussian":
        return Gaussian(self.data - known, self.weights)

    def scaled(self, factor: Array | float) -> "Gaussian":
        return Gaussian(self.data, self.weights * factor)


def unweighted(likelihood: Likelihood) -> Gaussian:
    """Plain least squares, at the mean noise variance so that lambda keeps its scale."""
    usable = likelihood.weights > 0
    return Gaussian(likelihood.data, usable / np.mean(1 / likelihood.weights[usable]))


def misfit(likelihood: Likelihood, predicted: Array) -> float:
    """The RMS residual in standard deviations of the noise: near 1 for a good fit."""
    parts = 2 if np.iscomplexobj(predicted) else 1
    count = parts * max(1, int(np.count_nonzero(likelihood.weights)))
    return (2 * max(likelihood.value(predicted), 0.0) / count) ** 0.5
