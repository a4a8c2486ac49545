"""A level under a correction, with the image that fits it, and how that could fit better."""

from collections.abc import Sequence

import numpy as np

from lzoom_cli.util.lazy import lazy
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import spectrum
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import BandPass, Equations
from lzoom_cli.modalities.ct.focus.fitted import FIRST_STEPS, STEPS, Shortfall, fitted
from lzoom_cli.modalities.ct.focus.levels import Level
from lzoom_cli.modalities.ct.focus.unknowns import AXISYMMETRIC, Unknowns
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array, inner, rms


class Trial:
    def __init__(self, level: Level, correction: Correction, free: Sequence[Constant]) -> None:
        self.level, self.correction = level, correction
        self.unknowns = Unknowns(level, len(correction.poses), free)
        acquisition, operator, rays = self._served()
        self._x = acquisition.direct(rays, level.grid).astype(np.float32)
        self._gain = spectrum(operator, rays.weights, level.grid, level.sampling_mm)
        self._shortfall = Shortfall()
        self._x = fitted(operator, rays, self._gain, self._x, FIRST_STEPS)

    def adopt(self, correction: Correction) -> float:
        """Returns how far that moves the shadows, in mm RMS."""
        before, x = self.correction, self._x
        move = self.unknowns.flow(correction) - self.unknowns.flow(before)
        self._take(correction)
        if share := self._shortfall.of(move):
            self._x = self._x + share * (self._x - x)
            self._take(correction.onward(before, share))
        return (1 + share) * rms(move)

    @lazy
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
        vars(self).pop("equations", None)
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
