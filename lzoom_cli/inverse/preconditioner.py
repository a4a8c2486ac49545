"""A model of A'WA that the cosine transform makes diagonal: every solver's preconditioner."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.lines import threads_for

# Past the sampling limit the gain is aliasing, which its mean understates; hold it up.
_FLOOR = 0.3
# Gain varies over the field, and the model is to lie above it.
_HEADROOM = 1.3


def to_cosines(x: Array, overwrite: bool = False) -> Array:
    """In single precision: only corrections pass through here, never the image itself."""
    single = x.astype(np.complex64 if np.iscomplexobj(x) else np.float32, copy=not overwrite)
    return _transformed(fft.dctn, single, True)


def from_cosines(coefficients: Array, overwrite: bool = False) -> Array:
    return _transformed(fft.idctn, coefficients, overwrite)


def _transformed(transform: Callable[..., Array], x: Array, overwrite: bool) -> Array:
    squeezed = transform(x.squeeze(), norm="ortho", overwrite_x=overwrite, workers=threads_for(x))
    return squeezed.reshape(x.shape)


def spectrum(operator: Operator, weights: Array | float, grid: Grid, sampling_mm: float) -> Array:
    """About the gain of A'WA at each frequency, from its response to one pixel.

    The gain is taken to depend on |k_xy| and |k_z| alone, and never to rise with either. In a cone
    beam it goes as about 1 / |k_xy|, which no function of |k| would model.
    """
    slices, rows, columns = grid.shape
    # Off the middle, where the rays of a centred scan would all meet at one phase of their bins.
    impulse = np.zeros(grid.shape)
    impulse[slices * 9 // 16, rows * 9 // 16, columns * 7 // 16] = 1.0
    response = operator.adjoint(weights * operator.forward(impulse))
    power = np.abs(fft.fftn(response, axes=grid.axes)) ** 2
    step = 1 / min(grid.height_mm, grid.width_mm)
    down, across = (fft.fftfreq(grid.shape[axis], grid.spacing_mm[axis]) for axis in (1, 2))
    ring = np.rint(np.hypot(down[:, None], across) / step).astype(np.int64).ravel()
    sums, k_z = np.array([np.bincount(ring, each.ravel()) for each in power]), np.arange(slices)
    table = np.sqrt((sums + sums[-k_z]) / 2 / np.maximum(np.bincount(ring), 1))[: slices // 2 + 1]
    table = np.flip(np.maximum.accumulate(np.maximum.accumulate(np.flip(table), 0), 1))
    frequencies = np.arange(table.shape[1]) * step
    table = np.maximum(table, _FLOOR * np.interp(0.5 / sampling_mm, frequencies, table[0]))
    # The cosine transform's frequencies are half as far apart as the Fourier transform's.
    table = (table[k_z // 2] + table.take((k_z + 1) // 2, axis=0, mode="clip")) / 2
    down, across = np.arange(rows) / (2 * grid.height_mm), np.arange(columns) / (2 * grid.width_mm)
    k_xy = np.hypot(down[:, None], across)
    gains = [np.interp(k_xy, frequencies, _HEADROOM * radial) for radial in table]
    return np.array(gains, response.real.dtype)


def for_any_height(gains: Array, grid: Grid, row_mm: float | None) -> Array:
    """Raised along z, as far as the detector's rows resolve.

    Rays are nearly level. So a voxel that straddles two rows does so in every view, and shows none
    of the gain at high k_z that another has which lies on one.
    """
    if row_mm is None:
        return gains
    resolved = np.arange(len(gains)) / grid.size_mm[0] <= 1 / row_mm
    return np.where(resolved[:, None, None], gains[:1], gains)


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
