"""How well the rays of a sinogram agree with their conjugates, which run the opposite way."""

from collections.abc import Callable
from dataclasses import replace
from math import pi

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.filters import blur, spread_out
from lzoom_cli.model.choices import Beam
from lzoom_cli.util.arrays import Array

LEAST_BLUR_BINS = 2.0
FEWEST_BINS = 12
CLEAR_MISMATCH = 0.2
"""Conjugates whose mismatch is below this show the same object."""
_COARSE_BINS = 96

Pair = tuple[Array, Array]
"""Views x bins, in rising angle: some rays, and those that hold their conjugates half a turn later.

In a plane the two are one sinogram.
"""


def best_match(
    geometry: Geometry, pair: Pair, travel_rad: float, is_near: bool = False
) -> tuple["ConjugateRays", float]:
    """The bin of the axis about which conjugates agree best: anywhere, or near the geometry's.

    `travel_rad` is the step between views.
    """
    width = max(1, geometry.bins // _COARSE_BINS)
    rough = geometry.center_bin if is_near else _rough_center(geometry, pair, width)
    # Blur by as far as a detail moves between views, or it cannot be followed across them.
    sigma = float(np.clip(travel_rad * geometry.bins / 4, LEAST_BLUR_BINS, geometry.bins / 6))
    conjugates = ConjugateRays(geometry, pair, min(sigma, overlap(geometry, rough) / 4 + 0.5), 96)
    reach = 1.5 * width + sigma
    return conjugates, minimise(conjugates.mean_square, rough - reach, rough + reach)


def overlap(geometry: Geometry, center_bin: float) -> float:
    return min(center_bin, geometry.bins - 1 - center_bin)


def _rough_center(geometry: Geometry, pair: Pair, width: int) -> float:
    """The best of all centres, on a detector whose bins are merged `width` at a time."""
    bins = geometry.bins // width
    own, others = (x[:, : bins * width].reshape(-1, bins, width).mean(axis=2) for x in pair)
    coarse = replace(
        geometry, bins=bins, pitch_mm=geometry.pitch_mm * width, center_bin=(bins - 1) / 2
    )
    conjugates = ConjugateRays(coarse, (own, others), 0.8, 24)
    # Only a full turn can do with an axis near the detector's end.
    margin = bins * (0.03 if np.ptp(geometry.angles_rad) > 1.8 * pi else 0.15)
    centers = np.arange(max(margin, 2), bins - 1 - max(margin, 2), 0.5)
    best = centers[np.argmin([conjugates.mismatch(center) for center in centers])]
    return float((best + 0.5) * width - 0.5)


class ConjugateRays:
    """Compares the rays of up to `most` views with their conjugates, blurred along the bins."""

    def __init__(self, geometry: Geometry, pair: Pair, sigma: float, most: int) -> None:
        self.geometry, self.sigma, self.sinogram = geometry, sigma, blur(pair[1], sigma)
        angles = geometry.angles_rad
        fan_rad = float(np.ptp(geometry.fan_angle_rad(geometry.ends)))
        paired = np.count_nonzero(angles + pi - 1.5 * fan_rad <= angles[-1] + 1e-6)
        self.views = spread_out(max(int(paired), 1), most)
        self.own = blur(pair[0][self.views], sigma)
        # Keeps an overlap that holds nothing but air from looking perfect.
        self.floor = 2e-4 * float(self.own.var()) + 1e-300

    def mean_square(self, center_bin: float, ratio: float | None = None) -> float:
        conjugate, weights = self._pair(center_bin, ratio)
        return float(np.sum(weights * (self.own - conjugate) ** 2)) if weights.any() else np.inf

    def mismatch(self, center_bin: float) -> float:
        conjugate, weights = self._pair(center_bin)
        mean = np.sum(weights * (self.own + conjugate)) / 2
        variance = np.sum(weights * ((self.own - mean) ** 2 + (conjugate - mean) ** 2))
        difference = np.sum(weights * (self.own - conjugate) ** 2)
        return float((difference + self.floor) / (variance + self.floor))

    def _pair(self, center_bin: float, ratio: float | None = None) -> tuple[Array, Array]:
        """Each ray's conjugate, and weights that sum to 1 and fade where either leaves the scan.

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
        inward = overlap(geometry, center_bin) - np.abs(bins - center_bin)
        weights = np.clip(inward / self.sigma - 1, 0, 1) * (wanted <= angles[-1] + 1e-6)
        return before + (after - before) * later, weights / max(weights.sum(), 1e-300)


def _split(place: Array, count: int) -> tuple[Array, Array]:
    whole = np.clip(np.floor(place), 0, count - 2).astype(np.int64)
    return whole, np.clip(place - whole, 0, 1)


def minimise(cost: Callable[[float], float], low: float, high: float) -> float:
    """Halve the step about the best point so far, to a five-hundredth of a bin."""
    best, step = (low + high) / 2, (high - low) / 4
    least = cost(best)
    while step > 0.002:
        least, best = min((least, best), *((cost(x), x) for x in (best - step, best + step)))
        step /= 2
    return best
