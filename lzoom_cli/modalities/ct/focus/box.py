"""What still moves in one box: a shift of each view's window, found as a whole scan's poses are."""

from dataclasses import dataclass
from enum import Enum, auto
from math import ceil

import numpy as np
from scipy import ndimage

from dataclasses import replace
from copy import copy
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.util.arrays import typical_level
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.focus.equations import BandPass, Equations
from lzoom_cli.modalities.ct.focus.fitted import STEPS, Shortfall, fitted
from lzoom_cli.modalities.ct.focus.path import Path, best_path
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.verdicts import Verdicts
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.modalities.ct.gaps import without_holes_in_views
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.resample import bicubic
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.progress import report

_TESTED_VIEWS, _FEWEST_VIEWS = 120, 24
_MOST_VOXELS, _FEWEST_RAYS = 40, 8
"""Across the box."""
_FIRST_STEPS, _MOST_ROUNDS = 5, 8
_STANDS_OUT, _RIM = 0.35, 3
"""A share of the box's greatest contrast, and the voxels about it that move with what has that."""
DEBUG = False


class _Mover(Enum):
    """What it is that moves. The data decide."""

    ALL_ALONG_THE_RAYS = auto()
    DETAIL = auto()
    LOOSE_PART = auto()


@dataclass(frozen=True, eq=False)
class Followed:
    shifts_mm: Array
    """The fit's views x (x, y, z)."""
    held_out_ratio: float
    warp: Warp
    still: Array
    """What is not shifted of the box's rays."""

    def __call__(self, rays: Likelihood) -> Gaussian:
        """As they would have been, had the box kept still."""
        shifted = _shifted(rays, self.still, self.warp)
        return Gaussian(*(each.astype(rays.data.dtype) for each in (shifted.data, shifted.weights)))


def followed(fit: Fit, start: Array, outside: Array) -> Followed | None:
    """`fit` is of the box's rays, less `outside`. None unless following predicts them better."""
    rig, views = Rig.of(fit.acquisition), len(fit.rays.views)
    seeing = fit.acquisition.views.seeing_a_point(views)
    if rig is None or seeing < _FEWEST_VIEWS or fit.rays.width < _FEWEST_RAYS:
        return None
    across_mm = max(fit.grid.width_mm, fit.grid.height_mm)
    voxel_mm = max(fit.acquisition.sampling_mm, across_mm / min(_MOST_VOXELS, seeing / 2))
    coarse, verdicts = fit.coarsened(voxel_mm), Verdicts(fit.acquisition.sampling_mm, voxel_mm)
    start = bicubic(start, coarse.grid.shape).astype(np.float32)
    some = np.arange(0, views, ceil(seeing / _TESTED_VIEWS))
    test = _Trial(coarse.subset(some), outside[some], rig, start)
    test.improve(_FIRST_STEPS)
    stills = {mover: test.still(mover) for mover in _Mover}
    steps = {mover: test.step(still) for mover, still in stills.items()}
    before = steps[_Mover.DETAIL].before
    if DEBUG: print("box", coarse.grid.shape, [(round(s.held_out / s.before, 3), round(test.size_mm(s.places) / verdicts.least_mm, 2)) for s in steps.values()])
    errors = {
        mover: copy(test).after(step.places, stills[mover])
        for mover, step in steps.items()
        if before > 0 and verdicts.is_promising(step.held_out / before, test.size_mm(step.places))
    }
    if DEBUG: print({k.name: v / before for k, v in errors.items()})
    if not errors or min(errors.values()) > before:
        return None
    mover = min(errors, key=errors.__getitem__)
    whole = _Trial(coarse, outside, rig, start)
    whole.improve(STEPS)
    whole.settle(still := whole.still(mover), verdicts)
    if mover == _Mover.LOOSE_PART:
        still = whole.without_loose_part(start)
    path = whole.path - whole.path.mean(axis=0)
    # Made afresh, its image has had as many steps as the one that it must beat.
    test = _Trial(test.fit, outside[some], rig, start)
    test.follow(path[some], still[some], _FIRST_STEPS)
    ratio = test.step(still[some]).held_out / before
    if DEBUG: print("box judge", mover, ratio, whole.size_mm(path) / verdicts.least_mm)
    if not verdicts.is_kept(ratio, whole.size_mm(path)):
        return None
    shifts_mm = np.pad(path, ((0, 0), (0, 3 - path.shape[1])))
    return Followed(shifts_mm, ratio, whole.warp(path), still)


class _Trial:
    """The box's rays, shifted back along a path, and the image that merely fits them."""

    def __init__(self, fit: Fit, outside: Array, rig: Rig, start: Array) -> None:
        self.fit, self._outside, self._x = fit, outside, start
        self._rays = Gaussian(fit.likelihood.data, fit.likelihood.weights)
        geometry, axes = rig.geometry, 2 if fit.rays.height == 1 else 3
        self._pitches_mm = geometry.row_pitch_at_origin_mm, fit.acquisition.sampling_mm
        center_mm = np.array(fit.grid.center_mm[::-1]) * [1, 1, rig.beam is None]
        step_mm = fit.acquisition.sampling_mm
        places = np.array(geometry.project(center_mm + step_mm * np.eye(axes + 1, 3, -1)))
        self._flows = ((places[..., 1:] - places[..., :1]) / step_mm).swapaxes(0, 1)[fit.rays.views]
        """Views x (rows, bins) x axes: how far the box's shadow moves, for each mm of the box."""
        self._flows[:, 0] *= axes == 3
        self.path = np.zeros((len(self._flows), axes))

    def improve(self, steps: int) -> None:
        self._x = fitted(self.fit.operator, self._rays, self.fit.curvature, self._x, steps)

    def follow(self, path: Array, still: Array, steps: int = STEPS) -> None:
        self.path = path
        self._rays = _shifted(self.fit.likelihood, still, self.warp(path))
        self.improve(steps)

    def after(self, path: Array, still: Array) -> float:
        """The held-out error two steps further on. A first step misjudges a large move."""
        self.follow(path, still)
        self.follow(self.step(still).places, still)
        return self.step(still).held_out

    def settle(self, still: Array, verdicts: Verdicts) -> None:
        shortfall = Shortfall()
        for done in range(_MOST_ROUNDS):
            report("focusing the box", done / _MOST_ROUNDS)
            last, x = self.path, self._x
            self.follow((st:=self.step(still)).places, still)
            if share := shortfall.of(self._moves_mm(self.path - last)):
                self._x = self._x + share * (self._x - x)
                self.follow(self.path + share * (self.path - last), still)
            if DEBUG: print("   ", st.before, self.size_mm(self.path - last), self.size_mm(self.path))
            is_slight = done and self.size_mm(self.path - self.path.mean(0)) < verdicts.least_mm
            if is_slight or verdicts.is_settled(self.size_mm(self.path - last)):
                return

    def step(self, still: Array) -> Path:
        predicted, spacing_mm = self.fit.operator.forward(self._x), self.fit.grid.spacing_mm[::2]
        fine = np.maximum(1, np.divide(spacing_mm, self._pitches_mm))
        band, moving = BandPass(self._rays.weights, tuple(fine)), predicted - still
        down, across = (
            band(np.gradient(moving, axis=axis) if moving.shape[axis] > 1 else 0 * moving)
            for axis in (1, 2)
        )
        flows = self._flows.astype(np.float32).T[..., None, None]
        derivatives = [-rows * down - bins * across for rows, bins in flows]
        equations = Equations.of(band(self._rays.data - predicted), derivatives)
        kept = np.count_nonzero(self._rays.weights) / np.count_nonzero(self.fit.likelihood.weights)
        return best_path(equations.scaled(1 / max(kept, 1e-9)), self.path, [range(len(flows))])

    def still(self, mover: _Mover) -> Array:
        """What does not move of the rays. The box's level goes on past its faces, and so stays."""
        if mover == _Mover.ALL_ALONG_THE_RAYS:
            return -self._outside
        if mover == _Mover.DETAIL:
            return self.fit.operator.forward(np.full_like(self._x, np.median(self._x)))
        return self.fit.operator.forward(self._x - _loose_part(self._x))

    def without_loose_part(self, start: Array) -> Array:
        """The rays of all else, solved again without the part's streaks, and with little noise."""
        moving = self.warp(-self.path)(self.fit.operator.forward(_loose_part(self._x))).data
        rest = replace(self.fit, likelihood=self.fit.likelihood.given(moving), signed=True)
        x = pilot(rest, start - _loose_part(start), typical_level(start), _FIRST_STEPS)
        return self.fit.operator.forward(x)

    def warp(self, path: Array) -> Warp:
        return Warp.shifting(np.einsum("vka,va->vk", self._flows, path), self.fit.rays.shape)

    def size_mm(self, path: Array) -> float:
        """How far, RMS, it moves the box's shadow, at the axis."""
        return 2**0.5 * rms(self._moves_mm(path))

    def _moves_mm(self, path: Array) -> Array:
        return np.einsum("vka,va->vk", self._flows, path) * self._pitches_mm


def _loose_part(x: Array) -> Array:
    """What stands out most from the box's level, away from its faces."""
    contrast, within = x - np.median(x), np.zeros(x.shape, bool)
    within[*(slice(count // 8, count - count // 8) for count in x.shape)] = True
    smooth = np.abs(ndimage.gaussian_filter(contrast, 1.0)) * within
    away = ndimage.distance_transform_edt(smooth < _STANDS_OUT * smooth.max())
    return contrast * np.clip(_RIM - away, 0, 1).astype(x.dtype)


def _shifted(rays: Likelihood, still: Array, warp: Warp) -> Gaussian:
    moving = without_holes_in_views(rays.data - still, rays.weights > 0)
    shifted = warp(moving, rays.weights)
    return Gaussian(np.add(shifted.data, still, dtype=np.float32), shifted.weights)
