"""A model of A'WA that the cosine transform makes diagonal: every solver's preconditioner."""

import numpy as np
from scipy import fft

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array, inner

# Past the sampling limit the gain is aliasing, which its mean understates; hold it up.
_FLOOR = 0.3
# Gain varies over the field, and the model is to lie above it.
_HEADROOM = 1.3


def to_cosines(x: Array) -> Array:
    """In single precision: only corrections pass through here, never the image itself."""
    single = np.complex64 if np.iscomplexobj(x) else np.float32
    return fft.dctn(x.astype(single), norm="ortho", overwrite_x=True)


def from_cosines(coefficients: Array) -> Array:
    return fft.idctn(coefficients, norm="ortho")


def spectrum(operator: Operator, weights: Array | float, grid: Grid, sampling_mm: float) -> Array:
    """About the gain of A'WA at each frequency, from its response to one pixel.

    The gain is taken to depend on the frequency's size alone, and never to rise with it.
    """
    rows, columns = grid.shape
    # Off the middle, where the rays of a centred scan would all meet at one phase of their bins.
    row, column = rows * 9 // 16, columns * 7 // 16
    impulse = np.zeros(grid.shape)
    impulse[row, column] = 1.0
    response = operator.adjoint(weights * operator.forward(impulse))
    gain = np.abs(fft.fft2(response))
    step = 1 / min(grid.height_mm, grid.width_mm)
    down, across = (fft.fftfreq(n, d) for n, d in zip(grid.shape, grid.spacing_mm, strict=True))
    ring = np.rint(np.hypot(down[:, None], across) / step).astype(np.int64).ravel()
    radial = np.sqrt(np.bincount(ring, gain.ravel() ** 2) / np.maximum(np.bincount(ring), 1))
    radial = np.maximum.accumulate(radial[::-1])[::-1]
    frequencies = np.arange(len(radial)) * step
    radial = np.maximum(radial, _FLOOR * np.interp(0.5 / sampling_mm, frequencies, radial))
    down, across = np.arange(rows) / (2 * grid.height_mm), np.arange(columns) / (2 * grid.width_mm)
    return _HEADROOM * np.interp(np.hypot(down[:, None], across), frequencies, radial)


def excess(
    operator: Operator, weights: Array | float, metric: Array, rng: np.random.Generator
) -> float:
    """The most by which A'WA exceeds `metric` in any direction, by power iteration."""
    root, v, gain = np.sqrt(metric), rng.standard_normal(metric.shape), 1.0
    for _ in range(12):
        projected = operator.forward(from_cosines(v / (root * inner(v, v) ** 0.5)))
        v = to_cosines(operator.adjoint(weights * projected)) / root
        gain = inner(v, v) ** 0.5
    return gain


def grown(met: float, allowed: float) -> float | None:
    """The factor by which a metric must grow, if a step met about all the curvature it allowed."""
    return 1.2 * met / allowed if met > 0.95 * allowed > 0 else None
