"""The rotation axis, from the lines that a scan measures twice.

The ray at view angle a and fan angle g has its twin at `(a + pi - 2g, -g)`, in the bin mirrored
about the axis. The axis is where twins agree best. Nothing is assumed of the object, so it may be
wider than the detector. Half a turn has twins once both its ends are extrapolated to meet.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import pi, radians, tan

import numpy as np
import scipy

from lzoom_cli.modalities.ct.corrections.filters import blur, spread_out
from lzoom_cli.modalities.ct.gaps import without_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.util.arrays import Array

_COARSE_BINS = 96
_FEWEST_BINS = 12
_STRETCHES = 6
_LEAST_BLUR_BINS = 2.0
_WIDEST_SEAM_RAD = radians(7)
_FEWEST_TWINS_RAD = radians(195)
_WIDEST_HALF_FAN_RAD = radians(50)
_FANS = 20


@dataclass(frozen=True)
class Axis:
    center_bin: float
    mismatch: float
    """The twins' squared difference over their variance: 0 if they agree, 1 if unrelated."""

    @property
    def is_clear(self) -> bool:
        return self.mismatch < 0.2


def find_axis(geometry: Geometry, likelihood: Likelihood) -> Axis | None:
    """The best axis, whatever `geometry` says of it. None if no line is measured twice."""
    geometry, sinogram = without_gaps(geometry, likelihood)
    arc = _arc(geometry, sinogram)
    if arc is None or geometry.bins < _FEWEST_BINS or np.ptp(sinogram) == 0:
        return None
    by_mass = _center_by_mass(geometry, sinogram)
    geometry, sinogram, travel_rad = arc
    width = max(1, geometry.bins // _COARSE_BINS)
    rough = _rough_center(geometry, sinogram, width)
    # Blur by as far as a detail moves between views, or it cannot be followed across them.
    sigma = float(np.clip(travel_rad * geometry.bins / 4, _LEAST_BLUR_BINS, geometry.bins / 6))
    twins = _Twins(geometry, sinogram, min(sigma, _overlap(geometry, rough) / 4 + 0.5), 96)
    reach = 1.5 * width + sigma
    center = _minimise(twins.mean_square, rough - reach, rough + reach)
    mismatch = twins.mismatch(center)
    if by_mass is not None and abs(by_mass - center) < sigma:
        center = by_mass
    return Axis(round(center, 3), mismatch)


def find_fan(geometry: Geometry, likelihood: Likelihood, axis: Axis) -> tuple[float, float] | None:
    """The `pitch / source_detector` at which twins agree best, and by what factor better.

    It is 0 for a parallel beam, and negative for a fan that turns the other way. Twins show neither
    length alone, nor the distance to the axis. None if too few lines are measured twice.
    """
    arc = _arc(*without_gaps(replace(geometry, center_bin=axis.center_bin), likelihood))
    if arc is None or np.ptp(arc[0].angles_rad) < _FEWEST_TWINS_RAD:
        return None
    geometry, sinogram, travel_rad = arc
    if np.isclose(np.ptp(geometry.angles_rad), 2 * pi):
        # Interpolation between views lessens the noise too, and would favour some fans.
        turn = scipy.ndimage.gaussian_filter1d(sinogram[:-1], 1.0, axis=0, mode="wrap")
        sinogram = np.vstack([turn, turn[0]])
    sigma = max(_LEAST_BLUR_BINS, geometry.bins * max(travel_rad / 4, 1 / 128))
    twins = _Twins(
        geometry, sinogram, min(sigma, _overlap(geometry, axis.center_bin) / 4 + 0.5), 96
    )
    floor = twins.floor / 100
    given = twins.mean_square(axis.center_bin)
    reach = float(np.abs(geometry.ends - axis.center_bin).max())

    unit = tan(_WIDEST_HALF_FAN_RAD) / reach / _FANS

    def cost(center_bin: float, fan: float) -> float:
        return twins.mean_square(center_bin, fan * unit)

    center = axis.center_bin
    fan: float = min(range(-_FANS, _FANS + 1), key=partial(cost, center))
    for _ in range(2):
        fan = _minimise(partial(cost, center), fan - 1, fan + 1)
        center = _minimise(partial(cost, fan=fan), center - sigma, center + sigma)
    return fan * unit, (given + floor) / (cost(center, fan) + floor)


def _center_by_mass(geometry: Geometry, sinogram: Array) -> float | None:
    """The c of `centroid = c + x cos a + y sin a`, where a parallel beam's data obey that law.

    Over half a turn this uses every view, and twins only those at the ends. But truncation, beam
    hardening and drift all bend it, and then it is None.
    """
    order = np.argsort(geometry.angles_rad)
    angles, edge = geometry.angles_rad[order], max(2, geometry.bins // 50)
    if geometry.is_fan or np.ptp(angles) > 1.5 * pi or len(angles) < 2 * _STRETCHES:
        return None
    air = np.linspace(sinogram[:, :edge].mean(), sinogram[:, -edge:].mean(), geometry.bins)
    views = sinogram[order] - air
    mass = views.sum(axis=1)
    if mass.min() <= 0 or np.abs(air).max() > 0.002 * views.max():
        return None
    centroid = (views * np.arange(geometry.bins)).sum(axis=1) / mass
    basis = np.stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)], axis=1)
    fit = np.linalg.lstsq(basis, centroid)[0]
    bend = [part.mean() for part in np.array_split(centroid - basis @ fit, _STRETCHES)]
    drift = [part.mean() for part in np.array_split(mass / mass.mean() - 1, _STRETCHES)]
    return float(fit[0]) if np.std(bend) < 0.03 and np.std(drift) < 0.002 else None


def _overlap(geometry: Geometry, center_bin: float) -> float:
    return min(center_bin, geometry.bins - 1 - center_bin)


def _arc(geometry: Geometry, sinogram: Array) -> tuple[Geometry, Array, float] | None:
    """The views in order over at least half a turn, and the step across which twins are found."""
    angles, views = np.unique(np.round(geometry.angles_rad % (2 * pi), 9), return_index=True)
    if len(angles) < 4:
        return None
    gaps = np.diff(angles, append=angles[0] + 2 * pi)
    start, step = int(gaps.argmax()) + 1, float(np.quantile(gaps, 0.75))
    angles = np.concatenate([angles[start:], angles[:start] + 2 * pi])
    sinogram = sinogram[np.roll(views, -start)]
    seam = pi - (angles[-1] - angles[0])
    if seam > max(1.5 * step, _WIDEST_SEAM_RAD):
        return None
    if gaps.max() < min(3 * step, pi / 2):
        angles, sinogram = np.append(angles, angles[0] + 2 * pi), np.vstack([sinogram, sinogram[0]])
    elif seam > 1e-7:
        step = max(step, seam, min(step * _views_to_average(sinogram), _WIDEST_SEAM_RAD))
        first = _extrapolate(angles - angles[0], sinogram, seam / 2, step)
        last = _extrapolate(angles[-1] - angles[::-1], sinogram[::-1], seam / 2, step)
        angles = np.concatenate([[angles[0] - seam / 2], angles, [angles[-1] + seam / 2]])
        sinogram = np.vstack([first, sinogram, last])
    return replace(geometry, angles_rad=angles), sinogram, step


def _views_to_average(sinogram: Array) -> int:
    """How many views at an end bring the axis's error from noise down to a twentieth of a bin."""
    views = sinogram[:8]
    noise = np.median(np.abs(np.diff(np.diff(views, 2, axis=0), 2))) / (6 * 0.6745)
    slopes = np.sum(np.diff(blur(views.mean(axis=0), _LEAST_BLUR_BINS)) ** 2)
    return int(np.clip(2 * noise**2 / max(slopes, 1e-300) / 0.05**2, 1, len(sinogram) - 1))


def _extrapolate(distances_rad: Array, views: Array, beyond_rad: float, over_rad: float) -> Array:
    """The view `beyond_rad` before the first, on a line through those up to `over_rad` after it.

    The errors at the arc's two ends are equal to second order, and so do not move the axis.
    """
    count = max(2, int(np.searchsorted(distances_rad, 1.01 * over_rad)))
    mean_rad = distances_rad[:count].mean()
    offsets = distances_rad[:count] - mean_rad
    weights = 1 / count - offsets * (mean_rad + beyond_rad) / np.sum(offsets**2)
    return np.einsum("v,vb->b", weights, views[:count])


def _rough_center(geometry: Geometry, sinogram: Array, width: int) -> float:
    """The best of all centres, on a detector whose bins are merged `width` at a time."""
    bins = geometry.bins // width
    merged = sinogram[:, : bins * width].reshape(geometry.views, bins, width).mean(axis=2)
    coarse = replace(
        geometry, bins=bins, pitch_mm=geometry.pitch_mm * width, center_bin=(bins - 1) / 2
    )
    twins = _Twins(coarse, merged, 0.8, 24)
    # Only a full turn can do with an axis near the detector's end.
    margin = bins * (0.03 if np.ptp(geometry.angles_rad) > 1.8 * pi else 0.15)
    centers = np.arange(max(margin, 2), bins - 1 - max(margin, 2), 0.5)
    best = centers[np.argmin([twins.mismatch(center) for center in centers])]
    return float((best + 0.5) * width - 0.5)


class _Twins:
    """Compares the rays of at most `most` views with their twins, after a blur along the bins."""

    def __init__(self, geometry: Geometry, sinogram: Array, sigma: float, most: int) -> None:
        self.geometry, self.sigma, self.sinogram = geometry, sigma, blur(sinogram, sigma)
        angles = geometry.angles_rad
        fan_rad = float(np.ptp(geometry.fan_angle_rad(geometry.ends)))
        paired = np.count_nonzero(angles + pi - 1.5 * fan_rad <= angles[-1] + 1e-6)
        self.views = spread_out(max(int(paired), 1), most)
        self.own = self.sinogram[self.views]
        # Keeps an overlap that holds nothing but air from looking perfect.
        self.floor = 2e-4 * float(self.own.var()) + 1e-300

    def mean_square(self, center_bin: float, ratio: float | None = None) -> float:
        twin, weights = self._pair(center_bin, ratio)
        return float(np.sum(weights * (self.own - twin) ** 2)) if weights.any() else np.inf

    def mismatch(self, center_bin: float) -> float:
        twin, weights = self._pair(center_bin)
        mean = np.sum(weights * (self.own + twin)) / 2
        variance = np.sum(weights * ((self.own - mean) ** 2 + (twin - mean) ** 2))
        difference = np.sum(weights * (self.own - twin) ** 2)
        return float((difference + self.floor) / (variance + self.floor))

    def _pair(self, center_bin: float, ratio: float | None = None) -> tuple[Array, Array]:
        """Each ray's twin, and weights that sum to 1 and fade where either leaves the scan.

        `ratio` stands in for the geometry's `pitch / source_detector`.
        """
        geometry, angles = self.geometry, self.geometry.angles_rad
        bins = np.arange(geometry.bins)
        mirrored = 2 * center_bin - bins
        wanted = angles[self.views, None] + pi
        if ratio is not None:
            fan_rad = (bins - center_bin) * ratio
            is_curved = geometry.beam == Beam.FAN_CURVED
            wanted = wanted - 2 * (fan_rad if is_curved else np.arctan(fan_rad))
        elif geometry.beam != Beam.PARALLEL:
            wanted = wanted - 2 * geometry.fan_angle_rad(bins - center_bin + geometry.center_bin)
        view, later = _split(np.interp(wanted, angles, np.arange(len(angles))), len(angles))
        left, right = _split(mirrored, geometry.bins)
        before, after = (
            self.sinogram[row, left] * (1 - right) + self.sinogram[row, left + 1] * right
            for row in (view, view + 1)
        )
        inward = _overlap(geometry, center_bin) - np.abs(bins - center_bin)
        weights = np.clip(inward / self.sigma - 1, 0, 1) * (wanted <= angles[-1] + 1e-6)
        return before + (after - before) * later, weights / max(weights.sum(), 1e-300)


def _split(place: Array, count: int) -> tuple[Array, Array]:
    whole = np.clip(np.floor(place), 0, count - 2).astype(np.int64)
    return whole, np.clip(place - whole, 0, 1)


def _minimise(cost: Callable[[float], float], low: float, high: float) -> float:
    """Halve the step about the best point so far, to a five-hundredth of a bin."""
    best, step = (low + high) / 2, (high - low) / 4
    least = cost(best)
    while step > 0.002:
        least, best = min((least, best), *((cost(x), x) for x in (best - step, best + step)))
        step /= 2
    return best
