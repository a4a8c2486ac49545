"""Zingers and drop-outs: single rays, or small clusters, that no object could have made.

A suspect stands out from its neighbours along the bins and along the views, by more than the
noise. Fine detail does so too, but it is also seen in the views around: a wire or a pore leaves a
trace through them, and a foil or a crack that is seen edge on spreads the same mass over more bins.
"""

from math import ceil, log, pi, radians, sqrt
from typing import TypeAlias

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.filters import (
    blur,
    mixed_differences,
    robust_sigma,
    running_median,
    spread_out,
)
from lzoom_cli.util.arrays import Array

Places: TypeAlias = Array
"""Three rows of indices: each ray's view, row and bin."""

_WIDEST_BINS = (3, 5)
"""The widest cluster that each pass finds. The second is not distracted by the first's finds."""
_WITNESSES = 8
"""The number of views in which a trace is looked for. Half of them must show it."""
_TRACE_SHARE = 0.3
_TOO_BRIGHT = 0.2
_LEAST_HARM = 150.0
"""In noise variances: one ray that is out by 12 deviations, or three by 7."""
_SHARPER = 2.5
LEAST_NOISE = 0.002
"""As a part of the object's contrast: exact data have no noise to measure a departure by."""
_FINE_STEP_RAD = radians(2.7)
_GROUPS = 12
_MOST_RAYS = 2**16
_CHUNK = 512


def find_outliers(rays: Gaussian, angles_rad: Array, are_counts: bool) -> Array:
    """Which rays are outliers, as views x rows x bins.

    Args:
        rays: Line integrals, of any number of adjacent rows, or of adjacent views. Rays without
            weight are ignored.
        angles_rad: Each view's, in any order.
        are_counts: Whether the weights are the detector's counts.
    """
    outliers = np.zeros(rays.data.shape, bool)
    views = np.flatnonzero(rays.weights.any(axis=(1, 2)))
    if len(views) <= _WITNESSES or rays.data.shape[2] < 3 * _WIDEST_BINS[-1]:
        return outliers
    views = views[np.argsort(angles_rad[views], kind="stable")]
    angles_rad, weights = angles_rad[views], rays.weights[views]
    usable = weights > 0
    data = interpolate_gaps(rays.data[views], usable)
    # The noise follows the counts, which the flat field shapes as much as the object does.
    shading = -np.log(np.where(usable, weights, 1)) - data if are_counts else np.zeros(data.shape)
    shading = interpolate_gaps(shading, usable)
    found = _too_bright(data, usable, angles_rad)
    data = interpolate_gaps(data, usable & ~found)
    for radius in _WIDEST_BINS:
        expected = running_median(data, radius, "reflect")
        excess = _excess(data, expected, radius)
        sigma = _noise(data, excess, expected + shading, _step_rad(angles_rad))
        places = _suspects(data, excess, sigma, usable & ~found)
        places = places[:, ~_on_traces(places, excess, usable, angles_rad, _WITNESSES // 2)]
        places = places[:, ~_seen_edge_on(places, data, excess, sigma, angles_rad)]
        places = places[:, ~_amid_detail(places, data, excess, sigma)]
        places = places[:, _are_many(places, excess, sigma, int(found.sum()))]
        found[*places] = True
        data = np.where(found | ~usable, expected, data)
    outliers[views] = found
    return outliers


def _too_bright(data: Array, usable: Array, angles_rad: Array) -> Array:
    """The rays far brighter than both the open beam and the air, in clusters of any shape."""
    air = np.minimum(np.quantile(data, 0.1, axis=2, keepdims=True), 0)
    excess = np.minimum(data - air, 0)
    noise = robust_sigma(mixed_differences(data[: 4 * _WITNESSES]))
    least = _TOO_BRIGHT + 6 * noise + 0.05 * np.ptp(data[::_WITNESSES])
    places = np.array(np.nonzero(usable & (excess < -least)))
    in_time = data[*places] - np.median(_around(data, places, _WITNESSES, 0), axis=1)
    places = places[:, in_time < -least]
    places = places[:, ~_on_traces(places, excess, usable, angles_rad, _WITNESSES - 1)]
    found = np.zeros(data.shape, bool)
    found[*places] = True
    return found


def _excess(data: Array, expected: Array, radius: int) -> Array:
    """`data - expected`, less what a slope explains at the ends, where a median lags it."""
    excess = data - expected
    for end, medians in ((excess, expected), (excess[..., ::-1], expected[..., ::-1])):
        fall = 3 * (medians[..., radius, None] - medians[..., 2 * radius, None])
        end[..., :radius] -= np.clip(end[..., :radius], np.minimum(fall, 0), np.maximum(fall, 0))
    return excess


def _noise(data: Array, excess: Array, darkness: Array, step_rad: float) -> Array:
    """Each ray's standard deviation, from groups of rays that are about as dark.

    It is taken halfway between a ray and its neighbours, where photon noise has Gaussian tails.
    """
    views = 1 + spread_out(len(data) - 2, max(_WITNESSES, _MOST_RAYS // data[0].size))
    fine = mixed_differences(data[views + np.array([[-1], [0], [1]])]).ravel()
    level, coarse = (each[views, :, 1:-1].ravel() for each in (darkness, excess))
    groups = np.array_split(np.argsort(level), np.clip(len(level) // 400, 1, _GROUPS))
    levels = np.array([np.median(level[group]) for group in groups])
    # Fine differences miss the noise that neighbouring bins share.
    sigmas = [max(robust_sigma(fine[group]), robust_sigma(coarse[group])) for group in groups]
    halfway = darkness + excess / 2
    beyond = np.clip(halfway - levels[-1], 0, 2 * max(0, -log(max(sigmas[-1], 1e-3))))
    # The farther apart the views, the less they say of each other.
    floor = (
        LEAST_NOISE
        * np.clip((step_rad / _FINE_STEP_RAD) ** 2, 1, 20)
        * np.ptp((data - excess)[views])
    )
    floor += 1e-6 * np.abs(data[views]).max()
    return np.maximum(np.interp(halfway, levels, sigmas) * np.exp(beyond / 2), floor + 1e-30)


def _suspects(data: Array, excess: Array, sigma: Array, usable: Array) -> Places:
    """The rays that stand out along both axes, from the noise and from the texture around them."""
    limit = sqrt(2 * log(data.size)) + 1.5
    scores = np.abs(excess) / sigma
    places = np.array(np.nonzero(usable & (scores > limit)))
    in_time = data[*places] - np.median(_around(data, places, 5, 0), axis=1)
    score = np.minimum(scores[*places], in_time * np.sign(excess[*places]) / sigma[*places])
    places, score = places[:, score > 0.7 * limit], score[score > 0.7 * limit]
    texture = np.quantile(_around(scores, places, 6, 4), 0.75, axis=1) / 1.15
    return places[:, score > 0.7 * limit * texture]


def _around(values: Array, places: Places, views: int, bins: int) -> Array:
    """The window about each place, moved inwards where it would leave the scan."""
    view, row, bin_ = places
    near_views, near_bins = _window(view, views, len(values)), _window(bin_, bins, values.shape[2])
    window = values[near_views[:, :, None], row[:, None, None], near_bins[:, None]]
    return window.reshape(len(view), near_views.shape[1] * near_bins.shape[1])


def _window(middles: Array, radius: int, length: int) -> Array:
    width = min(2 * radius + 1, length)
    return np.clip(middles - radius, 0, length - width)[:, None] + np.arange(width)


def _on_traces(
    places: Places, excess: Array, usable: Array, angles_rad: Array, views: int
) -> Array:
    """Whether a like excess follows some point's path, `s cos a + t sin a`, through each place."""
    traced = np.zeros(places.shape[1], bool)
    if not len(traced):
        return traced
    bins = excess.shape[2]
    # A dense wire lets no photon through in some views.
    opaque = ~usable & (usable.mean(axis=0) > 0.5)
    signed = np.stack([-excess, np.where(opaque, np.inf, excess)], dtype=np.float32)
    span_rad = _WITNESSES / 2 * _step_rad(angles_rad)
    # A fan, or an axis off the middle, bends the path by a part of its own curvature.
    slack = 1 + int(min(0.02 * bins * span_rad**2, 0.03 * bins))
    signed = scipy.ndimage.maximum_filter(signed, (1, 1, min(3, excess.shape[1]), 2 * slack + 1))
    depths = np.linspace(-bins, bins, 2 * ceil(bins * min(span_rad, 1) / slack) + 1)
    for start in range(0, len(traced), _CHUNK):
        view, row, bin_ = places[:, start : start + _CHUNK, None, None]
        own = excess[view, row, bin_]
        near = _window(view.ravel(), _WITNESSES // 2, len(excess))[:, None]
        turn_rad = angles_rad[near] - angles_rad[view]
        path = bins / 2 + (bin_ - bins / 2) * np.cos(turn_rad) + depths[:, None] * np.sin(turn_rad)
        path = np.rint(path).astype(np.int64)
        seen = signed[(own > 0).astype(np.int64), near, row, np.clip(path, 0, bins - 1)]
        agrees = (seen > _TRACE_SHARE * np.abs(own)) & (near != view) & (path >= 0) & (path < bins)
        traced[start : start + _CHUNK] = agrees.sum(axis=2).max(axis=1) >= views
    return traced


def _seen_edge_on(
    places: Places, data: Array, excess: Array, sigma: Array, angles_rad: Array
) -> Array:
    """Whether, without its excess, a view would hold less mass there than the views beside it."""
    real = np.zeros(places.shape[1], bool)
    if not len(real):
        return real
    width = max(2.0, 0.4 * data.shape[2] * _step_rad(angles_rad))
    peak = 1 / (width * sqrt(2 * pi))
    for _ in range(3):  # A foil that spans several views is cleared from the outermost inwards.
        removed = np.zeros(data.shape)
        removed[*places[:, ~real]] = excess[*places[:, ~real]]
        rest = np.pad(blur(data - removed, width), ((2, 2), (0, 0), (0, 0)), mode="reflect")
        lack = np.stack([rest[1:-3] + rest[3:-1], rest[:-4] + rest[4:]]) / 2 - rest[2:-2]
        lack -= np.median(lack, axis=3, keepdims=True)  # The beam's flicker.
        sign = np.sign(excess[*places])
        mass = np.maximum(sign * blur(removed, width)[*places], peak * np.abs(excess[*places]))
        lacking = np.max(sign * lack[:, *places], axis=0)
        cleared = ~real & (lacking > 0.4 * mass) & (lacking > 2 * sqrt(peak) * sigma[*places])
        if not cleared.any():
            break
        real |= cleared
    return real


def _amid_detail(places: Places, data: Array, excess: Array, sigma: Array) -> Array:
    """Whether the rays around each place bend about as sharply, as between two edges that meet."""
    real = np.zeros(places.shape[1], bool)
    if not len(real):
        return real
    size, noise = np.abs(excess[*places]), _around(sigma, places, 0, 3).max(axis=1)
    for _ in range(4):
        others = np.ones(data.shape, bool)
        others[*places[:, ~real]] = False
        bends = np.minimum(
            _around(_bends(data, others), places, 1, 3).max(axis=1),
            _around(_bends(data.T, others.T).T, places, 3, 1).max(axis=1),
        )
        cleared = ~real & (size < _SHARPER * (bends - 6 * noise))
        if not cleared.any():
            break
        real |= cleared
    return real


def _are_many(places: Places, excess: Array, sigma: Array, known: int) -> Array:
    """Whether each place is more than the tail of the noise, or of the object's own detail.

    Together they must matter. Unless `known` outliers vouch for them, those of one sign and size
    must also be a fair share of all the rays that stand out as much.
    """
    own = excess[*places]
    if not known and np.sum((own / sigma[*places]) ** 2) < _LEAST_HARM + excess.size / 1000:
        return np.zeros(len(own), bool)
    many = np.ones(len(own), bool)
    for sign in (-1, 1):
        sizes = sign * own[sign * own > 0]
        large = sign * excess[sign * excess > 0.6 * sizes.min(initial=np.inf)]
        alike, every = (len(x) - np.searchsorted(np.sort(x), 0.6 * sizes) for x in (sizes, large))
        many[sign * own > 0] = alike + known > 0.05 * every
    return many


def _bends(data: Array, usable: Array) -> Array:
    """The size of the second differences along the last axis, with the gaps bridged."""
    bends = np.abs(np.diff(interpolate_gaps(data, usable), 2))
    return np.pad(bends, ((0, 0), (0, 0), (1, 1)))


def _step_rad(angles_rad: Array) -> float:
    return min(float(np.quantile(np.diff(angles_rad), 0.75)), 1.0)
