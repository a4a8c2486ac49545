"""The stages that focus a whole scan, each kept only if it predicts held-out rays better."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice
from math import ceil, prod, radians

import numpy as np

from lzoom_cli.modalities.ct.focus.constants import better_constants, only_above
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.levels import (
    Level,
    about_the_sample,
    radius_mm,
    ray_count,
    some_views,
)
from lzoom_cli.modalities.ct.focus.path import Path, best_path
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.trial import Trial
from lzoom_cli.modalities.ct.focus.verdicts import Verdicts
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measured
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.lazy import lazy
from lzoom_cli.util.progress import report

_TESTED_VIEWS, _MOST_VIEWS = 180, 1440
"""Of a turn."""
_COARSEST_BINS, _TESTED_BINS, _FINEST_BINS = 20, 96, 384
_MOST_RAYS, _FEW_RAYS, _LARGEST_SHARE = 6e6, 1e6, 1 / 12
"""Of the finest level. Unless its rays are few, they are at most this share of the scan's."""
_FEWEST_BINS, _SHORTEST_ARC_RAD = 16, radians(170)
_MOST_ROUNDS, _PRECISION = 8, 0.02
_CATCH = 16
"""The coarsest pixel that is used, in lengths of the first step."""
_ALL_GROUPS = 4
_LARGE_MOVE, _MOSTLY_EXPLAINED = 1.5, 0.5
"""In the tested pixels, RMS; and a ratio of held-out errors."""
_RIDGE = 16.0
"""Along the beam the model's errors, which both folds share, far outweigh the noise."""


def estimate(rig: Rig, measured: Measured, field: Grid, typed: Collection[Constant]) -> Found:
    """`field` is the scan's default grid."""
    rig, measured, field = about_the_sample(rig, measured, field)
    geometry = rig.geometry
    bins = geometry.bins // _least_factor(rig, _TESTED_VIEWS, _TESTED_BINS)
    if bins < _FEWEST_BINS or np.ptp(geometry.fan.angles_rad) < _SHORTEST_ARC_RAD:
        return Found(Correction.none(geometry.views), is_tested=False)
    search = _Search(rig, measured, field, typed)
    for search.groups in _ALL_GROUPS, 1, 0:
        if search.is_plausible(found := search.run()):
            break
    return found.keeping(typed)


def _least_factor(rig: Rig, per_turn: int, most_bins: int) -> int:
    """With more bins than a turn has views, some image would fit any data."""
    geometry = rig.geometry
    turns = max(1.0, float(np.ptp(geometry.fan.angles_rad)) / (2 * np.pi))
    views = len(some_views(rig, per_turn)) / turns
    return max(2, ceil(geometry.bins / min(most_bins, views)))


@dataclass(frozen=True, eq=False)
class _Step:
    correction: Correction
    held_out: float


class _Search:
    groups = _ALL_GROUPS
    """How many are free of: shifts in the plane, along the axis, turns about it, and nods."""

    def __init__(
        self, rig: Rig, measured: Measured, field: Grid, typed: Collection[Constant]
    ) -> None:
        self._rig, self._measured, self._field, self._typed = rig, measured, field, typed
        # No measurement tells a lean from a central row that is out of place.
        twin = Constant.CENTER_ROW if Constant.CENTER_ROW in typed else Constant.LEAN
        self._free = [name for name in rig.constants if name != twin]
        self._factor = _least_factor(rig, _TESTED_VIEWS, _TESTED_BINS)
        self._tested = self._level(_TESTED_VIEWS, self._factor)
        self._verdicts = Verdicts(rig.geometry.fan.pitch_at_origin_mm, self._tested.sampling_mm)

    def is_plausible(self, found: Found) -> bool:
        """What a round or long sample hardly shows grows on other faults, and explains little."""
        poses = found.correction.poses * np.repeat([1, radius_mm(self._field)], 3)
        is_large = rms(np.linalg.norm(poses, axis=1)) > _LARGE_MOVE * self._tested.sampling_mm
        return not is_large or found.held_out_ratio < _MOSTLY_EXPLAINED

    def run(self) -> Found:
        """The geometry first, since a path could mimic most of it."""
        report("testing the focus", 0.0)
        trial = Trial(self._tested, Correction.none(self._rig.geometry.views), self._free)
        if not (before := trial.equations.total) > 0:
            return Found(trial.correction, is_tested=False)
        least = before
        for moving in (False, True) if self.groups else (False,):
            step = self._step(trial, moving, more=not moving)
            moved_mm = self._moved_mm(trial, step.correction)
            if not self._verdicts.is_promising(step.held_out / trial.equations.total, moved_mm):
                continue
            found, levels = trial.correction, self._levels_for(moved_mm)
            for index, level in enumerate(levels):
                report("focusing", (moving + index / len(levels)) / 3)
                found = self._settled(Trial(level, found, self._free), moving, more=not moving)
            # Made afresh, its image has had as many steps as the one that it must beat.
            rival = Trial(self._tested, found, self._free)
            step = self._step(rival, moving, more=True)
            if self._verdicts.is_kept(
                step.held_out / least, self._moved_mm(trial, step.correction)
            ):
                trial, least = rival, step.held_out
                self._settled(trial, moving)
        found = self._pruned(trial)
        if found.poses.any():
            found = self._sharpened(trial, found)
        elif found and (
            found.constants != trial.correction.constants or self._finest is not self._tested
        ):
            found = self._settled(Trial(self._finest, found, self._free), False, more=False)
        return Found(self._placed(found), least / before if found else 1.0)

    def _placed(self, found: Correction) -> Correction:
        """At the sample's mean position. Half a turn shows too little of that along the beam, and
        its axis is in doubt too, so there the sample's shadow keeps its mean track."""
        found, angles_rad = found.centered(), self._rig.geometry.fan.angles_rad
        if self._tested.has_opposite_views or not found.poses.any():
            return found
        across = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
        tracks = np.column_stack([across, np.full(len(across), Constant.CENTER not in self._typed)])
        aside_mm = np.sum(found.poses[:, :2] * across, axis=1)
        mean_mm = np.linalg.lstsq(tracks, aside_mm, rcond=None)[0][:2]
        return replace(found, poses=found.poses - np.pad(mean_mm, (0, 4)))

    def _sharpened(self, trial: Trial, found: Correction) -> Correction:
        """The path alone, as a prior would bias the constants."""
        if self._finest is not self._tested or found.constants != trial.correction.constants:
            trial = Trial(self._finest, found, self._free)
        unknowns, held = trial.unknowns, trial.unknowns.path(found)

        def better() -> Correction:
            path = self._path(trial, trial.correction, trial.equations)
            return unknowns.along(trial.correction, unknowns.undistorted(path.places, held))

        verdicts = replace(self._verdicts, voxel_mm=self._finest.sampling_mm / 2)
        for done, sharper in enumerate(islice(trial.sharpening(better), _MOST_ROUNDS)):
            report("focusing", (2 + done / _MOST_ROUNDS) / 3)
            found, moved_mm = sharper, rms(unknowns.flow(sharper) - unknowns.flow(found))
            if verdicts.is_settled(moved_mm):
                break
        return found

    def _levels_for(self, first_move_mm: float) -> list[Level]:
        """Coarse enough to catch the whole move, of which a first step may find only a little."""
        coarse = self._coarse
        return [each for each in coarse[:-1] if each.sampling_mm < _CATCH * first_move_mm] + coarse[
            -1:
        ]

    def _moved_mm(self, trial: Trial, to: Correction) -> float:
        return rms(trial.unknowns.flow(to) - trial.unknowns.flow(trial.correction))

    def _settled(self, trial: Trial, moving: bool, more: bool = True) -> Correction:
        """The sample may turn only once its shifts have settled, or turns would mimic them."""
        verdicts = replace(
            self._verdicts, voxel_mm=trial.level.sampling_mm * (2 if moving else 0.5)
        )
        turning = bool(trial.correction.poses.any())
        for _ in range(_MOST_ROUNDS):
            moved_mm = trial.adopt(self._step(trial, moving, more, turning).correction)
            # A constant is reported, and so must be right for its own size too.
            is_precise = moving or moved_mm <= _PRECISION * trial.unknowns.size_mm(trial.correction)
            if is_precise and verdicts.is_settled(moved_mm):
                break
        return trial.correction.centered()

    def _step(self, trial: Trial, moving: bool, more: bool, turning: bool = True) -> _Step:
        """With `more`, further constants may be taken up."""
        step, unknowns = better_constants(trial, trial.equations, more), trial.unknowns
        if not moving:
            return _Step(step.correction, step.held_out)
        path = self._path(trial, step.correction, step.equations, turning)
        return _Step(unknowns.along(step.correction, path.places), path.held_out)

    def _path(
        self, trial: Trial, at: Correction, equations: Equations, turning: bool = True
    ) -> Path:
        now, shifts = trial.unknowns.path(at), trial.unknowns.shifts[: self.groups]
        turns = trial.unknowns.turns[: self.groups - len(shifts)] if turning else []
        return best_path(equations.first(now.shape[1]), now, shifts, turns, _RIDGE)

    def _pruned(self, trial: Trial) -> Correction:
        """Without what is too small to tell. A constant that a path hides becomes part of that."""
        found, size_mm = trial.correction, trial.unknowns.size_mm
        least_mm, moved_mm = self._verdicts.least_mm / 2, size_mm(Correction(found.poses))
        if moved_mm <= least_mm:
            return only_above(trial, replace(found, poses=0 * found.poses), least_mm, least_mm)
        return only_above(trial, found, least_mm, 2 * moved_mm)

    def _level(self, per_turn: int, factor: int) -> Level:
        views = some_views(self._rig, per_turn)
        return Level.of(self._rig, self._measured, self._field, views, factor)

    @lazy
    def _finest(self) -> Level:
        views = some_views(self._rig, _MOST_VIEWS)
        factor = _least_factor(self._rig, _MOST_VIEWS, _FINEST_BINS)
        most = np.clip(_LARGEST_SHARE * prod(self._rig.geometry.shape), _FEW_RAYS, _MOST_RAYS)
        while ray_count(self._rig, views, factor) > most:
            factor += 1
        if factor == self._factor and len(views) == len(self._tested.views):
            return self._tested
        return self._level(_MOST_VIEWS, factor)

    @lazy
    def _coarse(self) -> list[Level]:
        """The coarsest first. They hold every view, since each may have moved on its own."""
        levels = [self._finest]
        while levels[-1].rig.geometry.bins >= 2 * _COARSEST_BINS:
            levels.append(levels[-1].halved())
        return [each for each in levels[::-1] if each.sampling_mm > 1.4 * self._tested.sampling_mm]
