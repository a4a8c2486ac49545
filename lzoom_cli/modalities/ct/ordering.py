"""The order of views in which neighbours in the list are neighbours on the source's path.

Noise estimates, the search for outliers and the merging of views all compare adjacent views. Each
function here returns the indices of the views in that order, and leaves a sorted scan as it is.
"""

from dataclasses import dataclass, replace
from math import pi
from typing import Any

import numpy as np

from lzoom_cli.model.measurements import Measurements, Readings
from lzoom_cli.model.rays import RayStore
from lzoom_cli.util.arrays import Array

_TURN = 2 * pi


def circle_order(angles_rad: Array) -> Array:
    """For views on a circle. Angles that run one way keep their order, rising or falling.

    That holds if they wrap at a full turn, and over several turns that repeat each other. Turns
    that fill each other's gaps, as golden-angle and interlaced scans do, are folded into one.
    """
    order, path = np.arange(len(angles_rad)), np.unwrap(angles_rad)
    if len(order) < 3:
        return order
    if not runs_one_way(path):
        order = np.argsort(angles_rad, kind="stable")
        path = angles_rad[order]
    if _is_interlaced(path):
        order = np.argsort(angles_rad % _TURN, kind="stable")
        path = angles_rad[order] % _TURN
    # An arc that crosses 0 has been sorted into two pieces, with its opening between them.
    steps, closing = np.abs(np.diff(path)), _TURN - np.ptp(path)
    if closing > -1e-9 and steps.max() > closing + pi / 4:
        return np.roll(order, -1 - int(steps.argmax()))
    return order


def helix_order(angles_rad: Array, heights_mm: Array | None = None) -> Array:
    """For views on a helix. They stay as they are unless something shows each view's turn.

    That is its height, or else an angle that counts on past a full turn.
    """
    order = np.arange(len(angles_rad))
    if runs_one_way(np.unwrap(angles_rad)):
        return order
    if heights_mm is None:
        counts_turns = np.ptp(angles_rad) > _TURN + 1e-9
        return np.argsort(angles_rad, kind="stable") if counts_turns else order
    # Heights jitter by more than a view's feed, so they give only the turn.
    order = np.argsort(-heights_mm, kind="stable")
    path = np.unwrap(angles_rad[order])
    return order[np.argsort(path if path[-1] > path[0] else -path, kind="stable")]


def runs_one_way(angles_rad: Array) -> bool:
    steps = np.diff(angles_rad)
    return bool((steps > -1e-9).all() or (steps < 1e-9).all())


def is_identity(order: Array) -> bool:
    return np.array_equal(order, np.arange(len(order)))


def _is_interlaced(path_rad: Array) -> bool:
    """Whether views have far nearer neighbours in other turns than in their own."""
    if np.ptp(path_rad) <= _TURN:
        return False
    folded = np.sort(path_rad % _TURN)
    gaps = np.diff(folded, append=folded[0] + _TURN)
    # The mean gap about a random angle, to which repeated views add nothing.
    return bool(np.median(np.abs(np.diff(path_rad))) > 2.5 * np.sum(gaps**2) / _TURN)


def reordered(readings: Readings, order: Array) -> Readings:
    """A slice's measurements with their views in this order."""
    if is_identity(order):
        return readings
    assert isinstance(readings, Measurements)
    noise = tuple(each[:][order] for each in readings.noise)
    return replace(readings, values=readings.values[:][order], noise=noise)


@dataclass(frozen=True, eq=False)
class ReorderedViews:
    """A `RayStore` whose view k is the other's view `order[k]`, read when a run is sliced."""

    store: RayStore
    order: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.store.shape

    def __getitem__(self, index: Any) -> Array:
        views, *window = np.index_exp[index]
        runs = [slice(view, view + 1) for view in self.order[views].tolist()] or [slice(0)]
        return np.concatenate([self.store[(run, *window)] for run in runs])
