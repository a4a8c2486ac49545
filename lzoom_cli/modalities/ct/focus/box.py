"""What still moves in one box: a shift of each view's window, found as a whole scan's poses are."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.focus.equations import BandPass, Equations
from lzoom_cli.modalities.ct.focus.fitted import FIRST_STEPS, STEPS, fitted
from lzoom_cli.modalities.ct.focus.path import best_path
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
_MOST_ROUNDS = 10
DEBUG = False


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
    """`fit` is of the box's rays, less `outside`. None unless following it predicts them better.

    Either all along those rays moves with the box, or its detail moves alone. The data decide.
    """
    rig, seeing = Rig.of(fit.acquisition), fit.acquisition.views.seeing_a_point(len(fit.rays.views))
    if rig is None or seeing < _FEWEST_VIEWS or fit.rays.width < _FEWEST_RAYS:
        return None
    across_mm = max(fit.grid.width_mm, fit.grid.height_mm)
    voxel_mm = max(fit.acquisition.sampling_mm, across_mm / min(_MOST_VOXELS, seeing / 2))
    coarse = fit.coarsened(voxel_mm)
    start = bicubic(start, coarse.grid.shape).astype(np.float32)
    some = np.arange(0, len(fit.rays.views), ceil(seeing / _TESTED_VIEWS))
    test = _Trial(coarse.subset(some), start, rig)
    verdicts = Verdicts(fit.acquisition.sampling_mm, voxel_mm)

    def stills(trial: _Trial, views: Array | slice) -> list[Array]:
        base = trial.fit.operator.forward(np.full_like(start, np.median(start)))
        return [-outside[views], base]

    at_rest = np.zeros((len(some), test.flows.shape[2]))
    before = [test.equations(still) for still in stills(test, some)]
    steps = [best_path(each, at_rest, test.groups) for each in before]
    which = int(np.argmin([step.held_out for step in steps]))
    if DEBUG:
        print(
            "box",
            coarse.grid.shape,
            [
                (
                    round(s.held_out / before[0].total, 3),
                    round(test.size_mm(s.places) / verdicts.least_mm, 2),
                )
                for s in steps
            ],
        )
    if not verdicts.is_promising(
        steps[which].held_out / before[0].total, test.size_mm(steps[which].places)
    ):
        return None
    whole = _Trial(coarse, start, rig)
    path = whole.settled(still := stills(whole, slice(None))[which], verdicts)
    test = _Trial(test.fit, start, rig, path[some], still[some])
    ratio = (
        best_path(test.equations(still[some]), path[some], test.groups).held_out / before[0].total
    )
    if DEBUG:
        print("box judge", which, ratio, whole.size_mm(path) / verdicts.least_mm)
    if not verdicts.is_kept(ratio, whole.size_mm(path)):
        return None
    shifts_mm = np.pad(path, ((0, 0), (0, 3 - path.shape[1])))
    return Followed(shifts_mm, ratio, whole.warp(path), still)


class _Trial:
    def __init__(
        self,
        fit: Fit,
        start: Array,
        rig: Rig,
        path: Array | None = None,
        still: Array | float = 0.0,
    ) -> None:
        self.fit, self._x = fit, start
        geometry, axes = rig.geometry, 2 if fit.rays.height == 1 else 3
        center_mm = np.array(fit.grid.center_mm[::-1]) * [1, 1, rig.beam is None]
        step_mm = fit.acquisition.sampling_mm
        places = np.array(geometry.project(center_mm + step_mm * np.eye(axes + 1, 3, -1)))
        self.flows = ((places[..., 1:] - places[..., :1]) / step_mm).swapaxes(0, 1)[fit.rays.views]
        """Views x (rows, bins) x axes: how far the box's shadow moves, for each mm of the box."""
        self.flows[:, 0] *= axes == 3
        self.groups, self._pitches_mm = [range(axes)], (geometry.row_pitch_at_origin_mm, step_mm)
        self._rays = self._given = Gaussian(fit.likelihood.data, fit.likelihood.weights)
        if path is not None:
            self._rays = _shifted(self._given, still, self.warp(path))
        self._x = fitted(fit.operator, self._rays, fit.curvature, start, FIRST_STEPS // 2)

    def settled(self, still: Array, verdicts: Verdicts) -> Array:
        """The path, about its mean."""
        path = np.zeros_like(self.flows[:, 0])
        for done in range(_MOST_ROUNDS):
            report("focusing the box", done / _MOST_ROUNDS)
            last, path = path, best_path(eq := self.equations(still), path, self.groups).places
            if DEBUG:
                print("   ", eq.total, self.size_mm(path - last), self.size_mm(path))
            if verdicts.is_settled(self.size_mm(path - last)):
                break
            self._rays = _shifted(self._given, still, self.warp(path))
            self._x = fitted(self.fit.operator, self._rays, self.fit.curvature, self._x, STEPS)
        return path - path.mean(axis=0)

    def equations(self, still: Array) -> Equations:
        predicted, spacing_mm = self.fit.operator.forward(self._x), self.fit.grid.spacing_mm[::2]
        fine = np.maximum(1, np.divide(spacing_mm, self._pitches_mm))
        band, moving = BandPass(self._rays.weights, tuple(fine)), predicted - still
        down, across = (
            band(np.gradient(moving, axis=axis) if moving.shape[axis] > 1 else 0 * moving)
            for axis in (1, 2)
        )
        flows = self.flows.astype(np.float32).T[..., None, None]
        derivatives = [-rows * down - bins * across for rows, bins in flows]
        equations = Equations.of(band(self._rays.data - predicted), derivatives)
        return equations.scaled(self._given.weights.sum() / self._rays.weights.sum())

    def warp(self, path: Array) -> Warp:
        return Warp.shifting(np.einsum("vka,va->vk", self.flows, path), self.fit.rays.shape)

    def size_mm(self, path: Array) -> float:
        """How far, RMS, it moves the box's shadow, at the axis."""
        return 2**0.5 * rms(np.einsum("vka,va->vk", self.flows, path) * self._pitches_mm)


def _shifted(rays: Likelihood, still: Array | float, warp: Warp) -> Gaussian:
    moving = without_holes_in_views(rays.data - still, rays.weights > 0)
    shifted = warp(moving, rays.weights)
    return Gaussian(np.add(shifted.data, still, dtype=np.float32), shifted.weights)
