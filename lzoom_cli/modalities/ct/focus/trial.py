"""A level under a correction, with the image that fits it, and how that could fit better."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.modalities.ct.focus.fitted import FIRST_STEPS, STEPS, Shortfall, fitted
from lzoom_cli.modalities.ct.focus.levels import Level
from lzoom_cli.modalities.ct.focus.sharp import MOMENTUM, Sharp
from lzoom_cli.modalities.ct.focus.unknowns import AXISYMMETRIC, Unknowns
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.lazy import lazy

_FRESH_EVERY = 4
"""Rounds of sharpening that one set of derivatives serves."""


class Trial:
    def __init__(self, level: Level, correction: Correction, free: Sequence[Constant]) -> None:
        self.level, self.correction = level, correction
        self.unknowns = Unknowns(level, len(correction.poses), free)
        fit, self._shortfall = self._fit(), Shortfall()
        start = fit.acquisition.direct(fit.likelihood, level.grid).astype(np.float32)
        self._gain = fit.curvature
        self._x = fitted(fit.operator, fit.likelihood, self._gain, start, FIRST_STEPS)

    def adopt(self, correction: Correction) -> float:
        """Returns how far that moves the shadows, in mm RMS."""
        before, x = self.correction, self._x
        move = self.unknowns.flow(correction) - self.unknowns.flow(before)
        self._take(correction)
        if share := self._shortfall.of(move):
            self._x = self._x + share * (self._x - x)
            self._take(correction.onward(before, share))
        return (1 + share) * rms(move)

    def sharpening(self, better: Callable[[], Correction]) -> Iterator[Correction]:
        """Round after round under a prior. `better` steps from the trial as it then is."""
        sharp, last = Sharp(self._fit(), self._x), self.correction
        for done in count():
            self._x = sharp.x
            self._forget("equations", *["_derivatives"] * (done % _FRESH_EVERY == 0))
            yield (found := better())
            self.correction, last = found.onward(last, MOMENTUM), found
            sharp.follow(self._fit())

    @lazy
    def equations(self) -> Equations:
        rays, predicted = self.level.trusted, self._predicted(self.correction)
        self._prediction = predicted
        residual = self.level.band_pass(predicted.weights)(rays.data - predicted.data)
        equations = Equations.of(residual, self._derivatives).turned(self.unknowns.axes)
        return equations.scaled(1 / max(float(predicted.weights.mean()), 1e-9))

    @lazy
    def _derivatives(self) -> list[Array]:
        """By finite differences, in the unknowns' order."""
        predicted, derivatives = self._prediction, []
        band = self.level.band_pass(predicted.weights)
        for name, nudged in self.unknowns.nudged(self.correction).items():
            change = band(self._predicted(nudged).data - predicted.data) / self.unknowns.nudge_mm
            derivatives.append(change - change.mean(axis=0) if name in AXISYMMETRIC else change)
        return derivatives

    def _take(self, correction: Correction) -> None:
        self.correction = correction
        self._forget("equations", "_derivatives")
        fit = self._fit()
        self._x = fitted(fit.operator, fit.likelihood, self._gain, self._x, STEPS)

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    def _fit(self) -> Fit:
        level, (served, true) = self.level, self.level.geometries(self.correction)
        rays, acquisition, every = (
            level.trusted,
            level.rig.acquisition(served),
            Rays.all(served.shape),
        )
        if warp := Warp.between(served, true):
            rays = warp(rays.data, rays.weights)
        operator = acquisition.operator(level.grid, every)
        return Fit(acquisition, level.grid, every, operator, rays, signed=level.is_signed)

    def _predicted(self, correction: Correction) -> Gaussian:
        """As the detector took them, so that the measurements' noise is not smoothed."""
        level, (served, true) = self.level, self.level.geometries(correction)
        operator = level.rig.acquisition(served).operator(level.grid, Rays.all(served.shape))
        return Warp.between(true, served)(operator.forward(self._x))
