"""The rotation axis, from the lines that a scan measures twice.

The ray at view angle a and fan angle g has its conjugate at `(a + pi - 2g, -g)`, in the bin
mirrored about the axis. The axis is where conjugates agree best. Nothing is assumed of the object,
so it may be wider than the detector. Half a turn has conjugates once both its ends are extrapolated
to meet.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import pi, radians, tan

import numpy as np
import scipy

from lzoom_cli.modalities.ct.calibrate.conjugate import (
    CLEAR_MISMATCH,
    FEWEST_BINS,
    LEAST_BLUR_BINS,
    ConjugateRays,
    best_match,
    minimise,
    overlap,
)
from lzoom_cli.modalities.ct.gaps import without_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.filters import blur
from lzoom_cli.modalities.ct.preprocess.reference import content_of
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.util.arrays import Array

_STRETCHES = 6
_WIDEST_SEAM_RAD = radians(7)
_SHORTEST_ARC_RAD = radians(195)
_WIDEST_HALF_FAN_RAD = radians(50)
_FANS = 20


@dataclass(frozen=True)
class AxisFit:
    center_bin: float
    mismatch: float
    """The conjugates' squared difference over their variance: 0 if they agree, 1 if unrelated."""

    @property
    def is_clear(self) -> bool:
        return self.mismatch < CLEAR_MISMATCH


def find_axis(geometry: Geometry, likelihood: Likelihood) -> AxisFit | None:
    """The best axis, whatever `geometry` says of it. None if no line is measured twice."""
    geometry, sinogram = without_gaps(geometry, likelihood)
    arc = _arc(geometry, sinogram)
    if arc is None or geometry.bins < FEWEST_BINS or np.ptp(sinogram) == 0:
        return None
    by_mass = _center_by_mass(geometry, sinogram)
    geometry, sinogram, travel_rad = arc
    conjugates, center = best_match(geometry, (sinogram, sinogram), travel_rad)
    mismatch = conjugates.mismatch(center)
    if by_mass is not None and abs(by_mass - center) < conjugates.sigma:
        center = by_mass
    return AxisFit(round(center, 3), mismatch)


def shown_axis(geometry: Geometry, rays: Likelihood) -> AxisFit | None:
    """As `find_axis` for views x bins, but None too where they show nothing above their noise."""
    is_empty = content_of(np.where(rays.weights > 0, rays.data, np.nan)).is_empty
    return None if is_empty else find_axis(geometry, rays)


def find_fan(
    geometry: Geometry, likelihood: Likelihood, axis: AxisFit
) -> tuple[float, float] | None:
    """The `pitch / source_detector` at which conjugates agree best, and by what factor better.

    It is 0 for a parallel beam, and negative for a fan that turns the other way. Conjugates show
    neither length alone, nor the distance to the axis. None if too few lines are measured twice.
    """
    arc = _arc(*without_gaps(replace(geometry, center_bin=axis.center_bin), likelihood))
    if arc is None or np.ptp(arc[0].angles_rad) < _SHORTEST_ARC_RAD:
        return None
    geometry, sinogram, travel_rad = arc
    if np.isclose(np.ptp(geometry.angles_rad), 2 * pi):
        # Interpolation between views lessens the noise too, and would favour some fans.
        turn = scipy.ndimage.gaussian_filter1d(sinogram[:-1], 1.0, axis=0, mode="wrap")
        sinogram = np.vstack([turn, turn[0]])
    sigma = max(LEAST_BLUR_BINS, geometry.bins * max(travel_rad / 4, 1 / 128))
    conjugates = ConjugateRays(
        geometry, (sinogram, sinogram), min(sigma, overlap(geometry, axis.center_bin) / 4 + 0.5), 96
    )
    floor = conjugates.floor / 100
    given = conjugates.mean_square(axis.center_bin)
    reach = float(np.abs(geometry.ends - axis.center_bin).max())

    unit = tan(_WIDEST_HALF_FAN_RAD) / reach / _FANS

    def cost(center_bin: float, fan: float) -> float:
        return conjugates.mean_square(center_bin, fan * unit)

    center = axis.center_bin
    fan: float = min(range(-_FANS, _FANS + 1), key=partial(cost, center))
    for _ in range(2):
        fan = minimise(partial(cost, center), fan - 1, fan + 1)
        center = minimise(partial(cost, fan=fan), center - sigma, center + sigma)
    return fan * unit, (given + floor) / (cost(center, fan) + floor)


def _center_by_mass(geometry: Geometry, sinogram: Array) -> float | None:
    """The c of `centroid = c + x cos a + y sin a`, where a parallel beam's data obey that law.

    Over half a turn this uses every view, and conjugates only those at the ends. But truncation,
    beam hardening and drift all bend it, and then it is None.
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


def _arc(geometry: Geometry, sinogram: Array) -> tuple[Geometry, Array, float] | None:
    """The views in order over at least half a turn, and the step that conjugates must bridge."""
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
    slopes = np.sum(np.diff(blur(views.mean(axis=0), LEAST_BLUR_BINS)) ** 2)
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
