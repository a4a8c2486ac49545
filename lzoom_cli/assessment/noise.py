"""What draws of a zoom's noise say: its size, its spectrum, and how well it hides a lesion."""

from collections.abc import Iterable, Sequence
from math import exp, hypot, inf

import numpy as np
import scipy

from lzoom_cli.assessment.probes import Ball, offsets_mm
from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array, inner

# The map's smoothing, in samples, for one draw. It shrinks as the draws' own scatter does.
_SMOOTHING = 3.0
_NEIGHBOURHOOD_IN_DIAMETERS = 1.0
# In the logarithm of d': what is lost by taking the response as round and the noise as even; and
# the most that an interval need say.
_ROUNDNESS, _WIDEST = 0.05, 5.0


def deviation(grid: Grid, draws: Iterable[Array], count: int, sampling_mm: float) -> Array:
    variance = sum(draw**2 for draw in draws) / count
    sigma_mm = _SMOOTHING * sampling_mm / count**0.5
    return np.sqrt(scipy.ndimage.gaussian_filter(variance, sigma_mm / np.array(grid.spacing_mm)))


def power_spectrum(grid: Grid, draws: Iterable[Array]) -> Curve:
    """Of axial slices, averaged around rings, in units^2 mm^2. Its 2D integral is the variance."""
    (_, rows, columns), (_, dy, dx) = grid.shape, grid.spacing_mm
    power = np.mean([(abs(scipy.fft.fft2(draw)) ** 2).mean(axis=0) for draw in draws], axis=0)
    radii = np.hypot(scipy.fft.fftfreq(rows, dy)[:, None], scipy.fft.fftfreq(columns, dx))
    kept = radii <= 0.5 / max(dy, dx)
    rings = np.rint(radii[kept] * min(grid.height_mm, grid.width_mm)).astype(np.int64)
    per_mm, mean = (np.bincount(rings, each[kept]) / np.bincount(rings) for each in (radii, power))
    return Curve(per_mm, mean * dy * dx / (rows * columns))


def detectability(
    lesion: Ball, responses: Sequence[Array], draws: Iterable[Array], shared: float
) -> tuple[float, tuple[float, float]]:
    """The non-prewhitening observer's `d' = sum |S|^2 / sqrt(sum |S|^2 NPS)`, and its 95% interval.

    S is TG-233's task function times the TTF: the spectrum of the mean response, made round. The
    noise is that near the lesion. The sums are taken in space, by sliding the response over each
    draw. `shared` is the variance that all responses and draws have in common, over their own.
    """
    each = [_rounded(lesion, response) for response in responses]
    template = sum(each[1:], each[0]) / len(each)
    energy, variances = inner(template, template), _variances(lesion, template, draws)
    if not (energy and variances.any()):
        return (d_prime := inf if energy else 0.0), (d_prime, d_prime)
    # To first order, d' goes as the response's overlap with the template.
    overlaps = np.array([inner(template, one) for one in each]) / energy
    half = hypot(
        min(half_interval(overlaps, shared), _WIDEST),
        min(half_interval(variances / variances.mean(), shared), _WIDEST) / 2,
        _ROUNDNESS,
    )
    d_prime = energy / variances.mean() ** 0.5
    return d_prime, (d_prime / exp(half), d_prime * exp(half))


def half_interval(samples: Array, shared: float = 0.0) -> float:
    """Of 95%, for their mean. `shared` is the variance that they have in common, over their own."""
    if (count := len(samples)) < 2:
        return 0.0
    error = samples.std(ddof=1) * (1 / count + shared) ** 0.5
    return float(scipy.stats.t.ppf(0.975, count - 1) * error)


def _variances(lesion: Ball, template: Array, draws: Iterable[Array]) -> Array:
    """Of the observer's score, by each draw."""
    grid, spread_mm = lesion.grid, _NEIGHBOURHOOD_IN_DIAMETERS * lesion.diameter_mm
    near = np.exp(-0.5 * (lesion.distance_mm / spread_mm) ** 2)
    # The template is even, so convolving with it is sliding it.
    shape = [scipy.fft.next_fast_len(count * 3 // 2, real=True) for count in grid.shape]
    spectrum = scipy.fft.rfftn(template, shape)
    slid = np.ix_(
        *((np.arange(n) + k) % m for n, k, m in zip(grid.shape, lesion.place, shape, strict=True))
    )
    scores = (
        scipy.fft.irfftn(spectrum * scipy.fft.rfftn(draw, shape), shape)[slid] for draw in draws
    )
    return np.array([np.average(each**2, weights=near) for each in scores])


def _rounded(lesion: Ball, response: Array) -> Array:
    """The mean about the lesion's axis along z, and on both sides of its slice."""
    z, y, x = offsets_mm(lesion.grid, lesion.place)
    dz, dy, dx = lesion.grid.spacing_mm
    rings = np.rint(2 * np.hypot(y, x) / min(dy, dx)).astype(np.int64)
    cells = rings + np.rint(abs(z) / dz).astype(np.int64) * (rings.max() + 1)
    sums, counts = np.bincount(cells.ravel(), response.ravel()), np.bincount(cells.ravel())
    return (sums / np.maximum(counts, 1))[cells]
