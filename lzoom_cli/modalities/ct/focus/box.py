"""What still moves in one box: a shift of each view's window, found as a whole scan's poses are."""

from copy import copy
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import ndimage

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.focus.equations import BandPass, Equations
from lzoom_cli.modalities.ct.focus.fitted import STEPS, fitted
from lzoom_cli.modalities.ct.focus.movers import Mover, detail_within, loose_part
from lzoom_cli.modalities.ct.focus.path import Path, best_path
from lzoom_cli.modalities.ct.focus.rig import Rig, natively
from lzoom_cli.modalities.ct.focus.sharp import MOMENTUM, Sharp
from lzoom_cli.modalities.ct.focus.verdicts import Verdicts
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.modalities.ct.gaps import without_holes_in_views
from lzoom_cli.modalities.ct.merging import Reduced
from lzoom_cli.model.grid import Box, as_shape
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import bicubic
from lzoom_cli.util.arrays import Array, rms, typical_level
from lzoom_cli.util.progress import report

_TESTED_VIEWS, _FEWEST_VIEWS = 120, 24
_MOST_VOXELS, _FEWEST_RAYS = 40, 8
"""Across the box."""
_FIRST_STEPS, _MOST_ROUNDS = 5, 16
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_DAMPING = 0.8
"""A prior smooths the image, whose slopes then make steps too long."""
_OTHER_SIZES = 0.6, 1.5
"""Of what moves, in the box's own. They are tried only if something seems to."""


@dataclass(frozen=True, eq=False)
class Followed:
    shifts_mm: Array
    """The fit's views x (x, y, z)."""
    held_out_ratio: float
    warp: Warp
    still: Array
    """What is not shifted of the box's rays."""
    is_alone: bool
    """Whether the box moves against what lies along its rays."""

    def __call__(self, rays: Likelihood) -> Gaussian:
        """As they would have been, had the box kept still."""
        shifted = _shifted(rays, self.still, self.warp)
        return Gaussian(*(each.astype(rays.data.dtype) for each in (shifted.data, shifted.weights)))


def followed(fit: Fit, start: Array, outside: Array, inside: Box) -> Followed | None:
    """`fit` is of the rays of a box and its margin, less `outside`.

    None unless following the box predicts those better. The data decide what moves with it.
    """
    rig, views = Rig.of(fit.acquisition), len(fit.rays.views)
    seeing = fit.acquisition.views.seeing_a_point(views)
    if rig is None or seeing < _FEWEST_VIEWS or fit.rays.width < _FEWEST_RAYS:
        return None
    across_mm = max(fit.grid.width_mm, fit.grid.height_mm)
    voxel_mm = max(fit.acquisition.sampling_mm, across_mm / min(_MOST_VOXELS, seeing / 2))
    native = replace(fit, acquisition=natively(fit.acquisition))
    every, verdicts = native.coarsened(voxel_mm), Verdicts(fit.acquisition.sampling_mm, voxel_mm)
    start = bicubic(start, every.grid.shape).astype(np.float32)
    final = _Trial(every, outside, rig, start)
    coarse, outside, rig = _binned(every, outside, rig)
    some = np.arange(0, views, ceil(seeing / _TESTED_VIEWS))
    test = _Trial(coarse.subset(some), outside[some], rig, start)
    test.improve(_FIRST_STEPS)
    shares = np.divide(inside.shape, fit.grid.shape)
    movers = [None, loose_part, detail_within(shares)]
    steps = [test.step(test.still(mover)) for mover in movers]
    before = steps[0].before
    hopeful = [
        mover
        for mover, step in zip(movers, steps, strict=True)
        if before > 0 and verdicts.is_promising(step.held_out / before, test.size_mm(step.places))
    ]
    if not hopeful:
        return None
    if movers[-1] in hopeful:
        hopeful += [detail_within(size * shares) for size in _OTHER_SIZES]
    first = min(steps, key=lambda step: step.held_out).places
    mover = min(hopeful, key=lambda mover: copy(test).error_along(first, mover))
    whole = _Trial(coarse, outside, rig, start)
    whole.improve(STEPS)
    whole.settle(still := whole.still(mover), verdicts)
    rest, path = whole.without(mover, start) if mover else None, whole.path
    still = whole.unmoved(rest)
    # Made afresh, its image has had as many steps as the one that it must beat.
    test = _Trial(test.fit, outside[some], rig, start)
    test.follow(path[some], still[some], _FIRST_STEPS)
    ratio = test.step(still[some]).held_out / before
    if not verdicts.is_kept(ratio, whole.size_mm(path)):
        return None
    shifts_mm = np.pad(path, ((0, 0), (0, 3 - path.shape[1])))
    return Followed(shifts_mm, ratio, final.warp(path), final.unmoved(rest), mover is not None)


def _binned(fit: Fit, outside: Array, rig: Rig) -> tuple[Fit, Array, Rig]:
    """A cone beam's windows, with no more rays than the voxels can tell apart."""
    if not isinstance(cone := fit.acquisition, Cone):
        return fit, outside, rig
    pitches_mm = cone.geometry.row_pitch_at_origin_mm, cone.sampling_mm
    factors = as_shape([1, *np.maximum(np.divide(fit.grid.spacing_mm[::2], pitches_mm) + 0.05, 1)])
    shape = as_shape(np.floor_divide(fit.rays.shape, factors))
    if factors == (1, 1, 1) or min(shape) < _FEWEST_RAYS:
        return fit, outside, rig
    window = replace(fit.rays, height=shape[1] * factors[1], width=shape[2] * factors[2])
    cone = replace(cone, geometry=cone.geometry.window(window).binned(factors), band_mm=None)
    rays, others = (
        Reduced(Gaussian(data, fit.likelihood.weights), (0, 0, 0), factors, shape).take(
            Rays.all(shape)
        )
        for data in (fit.likelihood.data, outside)
    )
    binned = Fit(cone, fit.grid, Rays.all(shape), cone.operator(fit.grid), rays)
    return binned, others.data, replace(rig, geometry=cone.geometry)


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

    def error_along(self, path: Array, mover: Mover | None) -> float:
        """Of held-out rays, one step on from there."""
        self.follow(path, still := self.still(mover))
        return self.step(still).held_out

    def settle(self, still: Array, verdicts: Verdicts) -> None:
        self.follow(last := self._pinned(self.step(still).places), still)
        sharp = Sharp(self._followed(), self._x)
        for done in range(_MOST_ROUNDS):
            report("focusing the box", done / _MOST_ROUNDS)
            self._x = sharp.x
            path = self.path + _DAMPING * (self._pinned(self.step(still).places) - self.path)
            moved_mm = self.size_mm(path - last)
            if verdicts.is_settled(2 * moved_mm) or self.size_mm(path) < verdicts.least_mm:
                break
            self.path, last = path + MOMENTUM * (path - last), path
            self._rays = _shifted(self.fit.likelihood, still, self.warp(self.path))
            sharp.follow(self._followed())
        self.path = path

    def _pinned(self, path: Array) -> Array:
        """About its mean. Nor does it keep pace with a helix, which would only stretch the box."""
        path = path - path.mean(axis=0)
        if self.fit.acquisition.views.is_helical:
            ramp = np.linspace(-1, 1, len(path))
            path[:, 2] -= ramp * (ramp @ path[:, 2]) / (ramp @ ramp)
        return path

    def _followed(self) -> Fit:
        return replace(self.fit, likelihood=self._rays, signed=True)

    def step(self, still: Array) -> Path:
        predicted, spacing_mm = self.fit.operator.forward(self._x), self.fit.grid.spacing_mm[::2]
        fine = np.maximum(1, np.divide(spacing_mm, self._pitches_mm))
        band, moving = BandPass(self._rays.weights, tuple(fine)), predicted - still
        down, across = (
            band(ndimage.correlate1d(moving, _SLOPE, k, mode="nearest")) for k in (1, 2)
        )
        flows = self._flows.astype(np.float32).T[..., None, None]
        derivatives = [-rows * down - bins * across for rows, bins in flows]
        equations = Equations.of(band(self._rays.data - predicted), derivatives)
        kept = np.count_nonzero(self._rays.weights) / np.count_nonzero(self.fit.likelihood.weights)
        return best_path(equations.scaled(1 / max(kept, 1e-9)), self.path, [range(len(flows))])

    def still(self, mover: Mover | None) -> Array:
        return self.unmoved(self._x - mover(self._x) if mover else None)

    def unmoved(self, rest: Array | None) -> Array:
        """What does not move of the rays: that of an image or, without one, nothing along them."""
        return -self._outside if rest is None else self.fit.operator.forward(rest)

    def without(self, mover: Mover, start: Array) -> Array:
        """All else, solved again without the mover's streaks, and with little noise."""
        moving = self.warp(-self.path)(self.fit.operator.forward(mover(self._x))).data
        rest = replace(self.fit, likelihood=self.fit.likelihood.given(moving), signed=True)
        return pilot(rest, start - mover(start), typical_level(start), _FIRST_STEPS)

    def warp(self, path: Array) -> Warp:
        return Warp.shifting(np.einsum("vka,va->vk", self._flows, path), self.fit.rays.shape)

    def size_mm(self, path: Array) -> float:
        """How far, RMS, it moves the box's shadow, at the axis."""
        return 2**0.5 * rms(self._moves_mm(path))

    def _moves_mm(self, path: Array) -> Array:
        return np.einsum("vka,va->vk", self._flows, path) * self._pitches_mm


def _shifted(rays: Likelihood, still: Array, warp: Warp) -> Gaussian:
    moving = without_holes_in_views(rays.data - still, rays.weights > 0)
    shifted = warp(moving, rays.weights)
    return Gaussian(np.add(shifted.data, still, dtype=np.float32), shifted.weights)
