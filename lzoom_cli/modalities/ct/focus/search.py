"""The stages that focus a whole scan, each kept only if it predicts held-out rays better."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lzoom_cli.modalities.ct.focus.constants import better_constants, only_above
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.modalities.ct.focus.found import Found
from lzoom_cli.modalities.ct.focus.levels import (
    radius_mm,
)
from lzoom_cli.modalities.ct.focus.path import Path, best_path
from lzoom_cli.modalities.ct.focus.pyramid import Pyramid
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.trial import Trial
from lzoom_cli.modalities.ct.focus.verdicts import Verdicts
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measured
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.progress import report

_MOST_ROUNDS, _PRECISION = 8, 0.02
_GROUPS = 4, 1, 0
"""How many may move in each attempt: shifts in the plane, along the axis, turns, and nods."""
_LARGE_MOVE, _MOSTLY_EXPLAINED = 1.5, 0.5
"""In the tested pixels, RMS; and a ratio of held-out errors."""
_RIDGE = 16.0
"""Along the beam the model's errors, which both folds share, far outweigh the noise."""


def estimate(rig: Rig, measured: Measured, field: Grid, typed: Collection[Constant]) -> Found:
    """`field` is the scan's default grid."""
    levels = Pyramid(rig, measured, field)
    if not levels.can_be_tested:
        return Found(Correction.none(rig.geometry.views), is_tested=False)
    attempts = (_Search(levels, typed, groups).run() for groups in _GROUPS)
    return next(found for found in attempts if _is_plausible(found, levels)).keeping(typed)


def _is_plausible(found: Found, levels: Pyramid) -> bool:
    """What a round or long sample hardly shows grows on other faults, and explains little."""
    poses = found.correction.poses * np.repeat([1, radius_mm(levels.field)], 3)
    is_large = rms(np.linalg.norm(poses, axis=1)) > _LARGE_MOVE * levels.tested.sampling_mm
    return not is_large or found.held_out_ratio < _MOSTLY_EXPLAINED


@dataclass(frozen=True, eq=False)
class _Step:
    correction: Correction
    held_out: float


class _Search:
    def __init__(self, levels: Pyramid, typed: Collection[Constant], groups: int) -> None:
        self._levels, self._typed, self._groups = levels, typed, groups
        self._rig, self._tested = levels.rig, levels.tested
        # No measurement tells a lean from a central row that is out of place.
        twin = Constant.CENTER_ROW if Constant.CENTER_ROW in typed else Constant.LEAN
        self._free = [name for name in self._rig.constants if name != twin]
        sampling_mm = self._rig.geometry.fan.pitch_at_origin_mm
        self._verdicts = Verdicts(sampling_mm, self._tested.sampling_mm)

    def run(self) -> Found:
        """The geometry first, since a path could mimic most of it."""
        report("testing the focus", 0.0)
        trial = Trial(self._tested, Correction.none(self._rig.geometry.views), self._free)
        if not (before := trial.equations.total) > 0:
            return Found(trial.correction, is_tested=False)
        least = before
        for moving in (False, True) if self._groups else (False,):
            step = self._step(trial, moving, more=not moving)
            moved_mm = self._moved_mm(trial, step.correction)
            is_large = not moving and moved_mm > self._verdicts.least_mm
            ratio = step.held_out / trial.equations.total
            if not (is_large or self._verdicts.is_promising(ratio, moved_mm)):
                continue
            found, levels = trial.correction, self._levels.catching(moved_mm)
            for index, level in enumerate(levels):
                report("focusing", (moving + index / len(levels)) / 3)
                found = self._settled(Trial(level, found, self._free), moving, more=not moving)
            # Made afresh, its image has had as many steps as the one that it must beat.
            rival = Trial(self._tested, found, self._free)
            step = self._step(rival, moving, more=True)
            moved_mm = self._moved_mm(trial, step.correction)
            if self._verdicts.is_kept(step.held_out / least, moved_mm):
                trial, least = rival, step.held_out
                self._settled(trial, moving)
        if found := self._pruned(trial):
            if (
                self._levels.finest is not self._tested
                or found.constants != trial.correction.constants
            ):
                trial = Trial(self._levels.finest, found, self._free)
                found = found if found.poses.any() else self._settled(trial, False, more=False)
            if found.poses.any():
                found = self._sharpened(trial, found)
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
        unknowns, held = trial.unknowns, trial.unknowns.path(found)

        def better() -> Correction:
            path = self._path(trial, trial.correction, trial.equations)
            return unknowns.along(trial.correction, unknowns.undistorted(path.places, held))

        verdicts = replace(self._verdicts, voxel_mm=self._levels.finest.sampling_mm / 2)
        for done, sharper in enumerate(islice(trial.sharpening(better), _MOST_ROUNDS)):
            report("focusing", (2 + done / _MOST_ROUNDS) / 3)
            found, moved_mm = sharper, rms(unknowns.flow(sharper) - unknowns.flow(found))
            if verdicts.is_settled(moved_mm):
                break
        return found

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
        now, shifts = trial.unknowns.path(at), trial.unknowns.shifts[: self._groups]
        turns = trial.unknowns.turns[: self._groups - len(shifts)] if turning else []
        return best_path(equations.first(now.shape[1]), now, shifts, turns, _RIDGE)

    def _pruned(self, trial: Trial) -> Correction:
        """Without what is too small to tell. A constant that a path hides becomes part of that."""
        found, size_mm = trial.correction, trial.unknowns.size_mm
        least_mm, moved_mm = self._verdicts.least_mm / 2, size_mm(Correction(found.poses))
        if moved_mm <= least_mm:
            return only_above(trial, replace(found, poses=0 * found.poses), least_mm, least_mm)
        return only_above(trial, found, least_mm, 2 * moved_mm)
