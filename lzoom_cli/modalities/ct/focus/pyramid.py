"""Which levels of a scan are used: one to test it, coarser ones to catch a move, and the finest."""

from math import ceil, prod, radians

import numpy as np

from lzoom_cli.modalities.ct.focus.levels import Level, about_the_sample, ray_count, some_views
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measured
from lzoom_cli.util.lazy import lazy

_TESTED_VIEWS, _MOST_VIEWS = 180, 1440
"""Of a turn."""
_COARSEST_BINS, _TESTED_BINS, _FINEST_BINS = 20, 96, 384
_MOST_RAYS, _FEW_RAYS, _LARGEST_SHARE = 6e6, 1e6, 1 / 12
"""Of the finest level. Unless its rays are few, they are at most this share of the scan's."""
_FEWEST_BINS, _SHORTEST_ARC_RAD = 16, radians(170)
_CATCH = 16
"""The coarsest pixel that is used, in lengths of the first step."""


class Pyramid:
    def __init__(self, rig: Rig, measured: Measured, field: Grid) -> None:
        self.rig, self._measured, self.field = about_the_sample(rig, measured, field)
        self._factor = self._least_factor(_TESTED_VIEWS, _TESTED_BINS)

    @property
    def can_be_tested(self) -> bool:
        geometry = self.rig.geometry
        is_wide = geometry.bins // self._factor >= _FEWEST_BINS
        return is_wide and np.ptp(geometry.fan.angles_rad) >= _SHORTEST_ARC_RAD

    @lazy
    def tested(self) -> Level:
        return self._level(_TESTED_VIEWS, self._factor)

    @lazy
    def finest(self) -> Level:
        """It gives up bins before views, but has no fewer of either than the tested level."""
        rig, per_turn = self.rig, _MOST_VIEWS
        factor = self._least_factor(per_turn, _FINEST_BINS)
        most = np.clip(_LARGEST_SHARE * prod(rig.geometry.shape), _FEW_RAYS, _MOST_RAYS)
        while factor < self._factor and ray_count(rig, some_views(rig, per_turn), factor) > most:
            factor += 1
        while (
            per_turn > _TESTED_VIEWS
            and ray_count(rig, some_views(rig, per_turn), factor) > 2 * _MOST_RAYS
        ):
            per_turn //= 2
        if factor == self._factor and len(some_views(rig, per_turn)) == len(self.tested.views):
            return self.tested
        return self._level(per_turn, factor)

    def catching(self, first_move_mm: float) -> list[Level]:
        """Coarse enough for the whole move, of which a first step may find only a little."""
        needed = [each for each in self._coarse if each.sampling_mm < _CATCH * first_move_mm]
        return needed or self._coarse[-1:]

    @lazy
    def _coarse(self) -> list[Level]:
        """The coarsest first. They hold every view, since each may have moved on its own."""
        levels = [self.finest]
        while levels[-1].rig.geometry.bins >= 2 * _COARSEST_BINS:
            levels.append(levels[-1].halved())
        return [each for each in levels[::-1] if each.sampling_mm > 1.4 * self.tested.sampling_mm]

    def _level(self, per_turn: int, factor: int) -> Level:
        views = some_views(self.rig, per_turn)
        return Level.of(self.rig, self._measured, self.field, views, factor)

    def _least_factor(self, per_turn: int, most_bins: int) -> int:
        """With more bins than a turn has views, some image would fit any data."""
        geometry = self.rig.geometry
        turns = max(1.0, float(np.ptp(geometry.fan.angles_rad)) / (2 * np.pi))
        views = len(some_views(self.rig, per_turn)) / turns
        return max(2, ceil(geometry.bins / min(most_bins, views)))
