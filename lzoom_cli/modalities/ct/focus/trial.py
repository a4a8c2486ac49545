"""A level under a correction, with the image that fits it, and how that could fit better."""

from collections.abc import Sequence

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import spectrum
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import BandPass, Equations
from lzoom_cli.modalities.ct.focus.fitted import FIRST_STEPS, STEPS, fitted
from lzoom_cli.modalities.ct.focus.levels import Level
from lzoom_cli.modalities.ct.focus.unknowns import AXISYMMETRIC, Unknowns
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array, inner, rms

_ALIKE, _SLOWEST = 0.8, 0.8
"""The cosine between two moves, and the ratio of their lengths."""


class Trial:
    def __init__(self, level: Level, correction: Correction, free: Sequence[Constant]) -> None:
        self.level, self.correction = level, correction
        self.unknowns = Unknowns(level, len(correction.poses), free)
        acquisition, operator, rays = self._served()
        self._x = acquisition.direct(rays, level.grid).astype(np.float32)
        self._gain = spectrum(operator, rays.weights, level.grid, level.sampling_mm)
        self._last_move: Array | None = None
        self._x = fitted(operator, rays, self._gain, self._x, FIRST_STEPS)

    def adopt(self, correction: Correction) -> float:
        """Returns how far that moves the shadows, in mm RMS.

        The image takes up part of any error, so moves fall short. Where two in a row show by how
        much, the correction and the image go on together to where such moves would end.
        """
        before, x, last = self.correction, self._x, self._last_move
        move = self._last_move = self.unknowns.flow(correction) - self.unknowns.flow(before)
        self._take(correction)
        if last is None or inner(move, last) <= _ALIKE * rms(move) * rms(last) * move.size:
            return rms(move)
        ratio = min(inner(move, last) / inner(last, last), _SLOWEST)
        share = ratio / (1 - ratio)
        self._x, self._last_move = self._x + share * (self._x - x), None
        self._take(correction.onward(before, share))
        return (1 + share) * rms(move)

    def equations(self) -> Equations:
        """By finite differences, in the unknowns' order."""
        rays, predicted = self.level.trusted, self._predicted(self.correction)
        band, derivatives = BandPass(rays.weights * predicted.weights), []
        for name, nudged in self.unknowns.nudged(self.correction).items():
            change = band(self._predicted(nudged).data - predicted.data) / self.unknowns.nudge_mm
            derivatives.append(change - change.mean(axis=0) if name in AXISYMMETRIC else change)
        equations = Equations.of(band(rays.data - predicted.data), derivatives)
        return equations.scaled(1 / max(float(predicted.weights.mean()), 1e-9))

    def _take(self, correction: Correction) -> None:
        self.correction = correction
        _, operator, rays = self._served()
        self._x = fitted(operator, rays, self._gain, self._x, STEPS)

    def _served(self) -> tuple[Acquisition, Operator, Gaussian]:
        level, (served, true) = self.level, self.level.geometries(self.correction)
        rays, acquisition = level.trusted, level.rig.acquisition(served)
        if warp := Warp.between(served, true):
            rays = warp(rays.data, rays.weights)
        return acquisition, acquisition.operator(level.grid, Rays.all(served.shape)), rays

    def _predicted(self, correction: Correction) -> Gaussian:
        """As the detector took them, so that the measurements' noise is not smoothed."""
        level, (served, true) = self.level, self.level.geometries(correction)
        operator = level.rig.acquisition(served).operator(level.grid, Rays.all(served.shape))
        return Warp.between(true, served)(operator.forward(self._x))
