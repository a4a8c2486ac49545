"""Quadrature weights for any set of views, such that every line through the object counts once.

The ray at view angle a and fan angle g is measured again at `(a + pi - 2g, -g)`. Each of the two
gets a smooth merit m that fades where the arc or the detector ends, and the share `m / (m + m')`
of the line. Parker's weights for a short scan and Wang's for an offset detector are of this form.
"""

from math import pi, radians

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.util.arrays import Array

_TURN = 2 * pi
_FADE_RAD = radians(25)
_SMALLEST_OPENING_RAD = radians(10)


def ray_weights_rad(geometry: Geometry, bins: Array) -> Array:
    """The angle that each view stands for, times each ray's share of its line: views x bins."""
    angles, view_of, repeats = np.unique(
        np.round(geometry.angles_rad % _TURN, 6) % round(_TURN, 6),
        return_inverse=True,
        return_counts=True,
    )
    gaps = np.diff(angles, append=angles[0] + _TURN)
    step = np.quantile(gaps, 0.9, method="lower")
    opening = gaps > max(3 * step, _SMALLEST_OPENING_RAD)
    after = np.where(opening, np.median(gaps[~opening]), gaps) / 2
    widths = ((after + np.roll(after, 1)) / repeats)[view_of, None]

    own, twin = _detector_merit(geometry, bins), _detector_merit(geometry, bins, mirrored=True)
    if opening.any():
        nodes, merit = _arc_merit(angles, gaps, after, opening)
        views = geometry.angles_rad[:, None]
        twins = views + pi - 2 * geometry.fan_angle_rad(bins)
        own = own * np.maximum(np.interp(views, nodes, merit, period=_TURN), 1e-12)
        twin = twin * np.interp(twins, nodes, merit, period=_TURN)
    return widths * (own / (own + twin))


def _fade(fraction: Array) -> Array:
    return np.sin(pi / 2 * np.clip(fraction, 0, 1)) ** 2


def _arc_merit(angles: Array, gaps: Array, after: Array, opening: Array) -> tuple[Array, Array]:
    """Angles, and a merit at each that falls to 0 half a step past each end of an arc."""
    ends = np.concatenate([(angles + after)[opening], (angles + gaps - after)[opening]])
    nodes = np.concatenate([angles, ends])
    distance = np.abs((nodes[:, None] - ends + pi) % _TURN - pi).min(axis=1)
    return nodes, _fade(distance / _FADE_RAD)


def _detector_merit(geometry: Geometry, bins: Array, mirrored: bool = False) -> Array:
    """1, but fading towards the end of the detector that is nearer the axis."""
    left, right = (geometry.ends - geometry.center_bin) * [-1, 1]
    if abs(right - left) < 4:
        return np.ones(len(bins))
    short, long = sorted((left, right))
    outward = (bins - geometry.center_bin) * (1 if (right < left) != mirrored else -1)
    width = max(min(short, max(long - short, 32)), 1)
    # Never quite 0: over half a turn, a ray has no twin to take its share.
    return np.maximum(_fade((short - outward) / width), 1e-6)
