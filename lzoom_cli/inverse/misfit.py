"""What a residual beyond the noise says about a scan, and about a run."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import ndimage

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.inverse.problem import Problem
from lzoom_cli.inverse.solvers.driver import Solution
from lzoom_cli.model.errors import Finding, RunError
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.model.modality import Residual
from lzoom_cli.util.arrays import Array, inner, rms

_BLOCK_IN_PIXELS = 4
_NEGATIVE_SIDE_IN_SAMPLES = 5
_PILOT, _SIGNED_PILOT = 15, 4
_STRONG = 8.0
# In standard deviations of the noise.
_BROAD_MISFIT, _BROAD_PEAK, _FINE_MISFIT = 2.5, 7.0, 1.35
# As shares of the data, and of the image's level.
_BROAD_SHARE, _NEGATIVE, _QUIET = 0.005, 0.1, 0.015
_DIVERGED = 3.0


@dataclass(frozen=True)
class LowFrequencyResidual:
    """A residual summed over runs of bins, in which the steps between pixels cancel."""

    misfit: float
    peak: float
    """Both in standard deviations of the sums' noise."""
    share: float
    """Of the data's own sums."""

    @classmethod
    def of(
        cls, likelihood: Likelihood, predicted: Array, pixel_in_samples: float
    ) -> "LowFrequencyResidual":
        usable, parts = likelihood.weights > 0, 1 + np.iscomplexobj(predicted)
        # Neighbouring bins of a complex scan are those of different coils.
        step = 1 if parts == 2 else ceil(_BLOCK_IN_PIXELS * max(1.0, pixel_in_samples))
        rows, bins = (np.arange(0, count, step) for count in usable.shape[1:])
        variance = np.divide(parts, likelihood.weights, out=0 * likelihood.weights, where=usable)
        residual, data, variance = (
            np.add.reduceat(np.add.reduceat(usable * values, bins, axis=2), rows, axis=1)
            for values in (predicted - likelihood.data, likelihood.data, variance)
        )
        deviations = abs(residual[variance > 0]) / np.sqrt(variance[variance > 0])
        share = (inner(residual, residual) / max(inner(data, data), 1e-300)) ** 0.5
        return cls(rms(deviations), float(deviations.max()), share)


def review(problem: Problem, solution: Solution, lam: float, outside: Array | float = 0.0) -> float:
    """The misfit of a solver's answer. Fails if it diverged, and warns if the model is wrong.

    `outside` is what was subtracted from a box's rays.
    """
    fit, level = problem.fit, problem.stop.level
    ending = _Ending.of(fit, solution.x)
    # No minimiser fits worse than an empty image, which costs the prior nothing.
    empty = misfit(fit.likelihood, np.zeros_like(fit.likelihood.data))
    absurd = ending.misfit > _DIVERGED * max(1.0, empty)
    if absurd and ending.misfit > _DIVERGED * (first := fit.misfit(problem.start)):
        raise RunError(
            f"the solver diverged: the misfit grew from {first:.3g} to {ending.misfit:.3g} times "
            "the noise; try another --solver or --prior, or a larger --strength."
        )
    broad = ending.broad
    if broad.misfit > _BROAD_MISFIT or broad.peak > _BROAD_PEAK or _aliases(fit, ending, level):
        # A strong prior or an early stop is no fault of the scan's: a pilot image is judged then.
        fair = problem.floored and solution.converged and lam < _STRONG * problem.first_lambda
        judged = ending if fair else _Ending.of(fit, pilot(fit, problem.start, level, _PILOT))
        _warn_of_cause(fit, judged, level, outside)
    return ending.misfit


@dataclass(frozen=True, eq=False)
class _Ending:
    x: Array
    misfit: float
    broad: LowFrequencyResidual

    @classmethod
    def of(cls, fit: Fit, x: Array) -> "_Ending":
        predicted = fit.operator.forward(x)
        broad = LowFrequencyResidual.of(fit.likelihood, predicted, fit.pixel_in_samples)
        return cls(x, misfit(fit.likelihood, predicted), broad)


def _warn_of_cause(fit: Fit, ending: _Ending, level: float, outside: Array | float) -> None:
    broad, acquisition = ending.broad, fit.acquisition
    if fit.nonnegative and (depth := _negative_depth(fit, ending, level)):
        size = f"the data ask for values below zero, by {depth:.0%} of the image's level"
        remedy = "they are held at zero, so give --signed for phase contrast or a difference"
        Finding("negative values", size, remedy).warned().say()
        return
    findings = []
    if broad.misfit > _BROAD_MISFIT and broad.share > _BROAD_SHARE:
        likelihood, predicted = fit.likelihood, fit.operator.forward(ending.x)
        residual = Residual(likelihood.data - predicted, likelihood.weights, predicted + outside)
        findings = acquisition.modality.causes(residual, acquisition.sampling_mm)
    for remark in (finding.warned() for finding in findings):
        replace(remark, text=f"the scan departs from the model, by {remark.text}").say()
    if not findings and _aliases(fit, ending, level):
        size = (
            f"{fit.grid.pixel_mm:.2g} mm is too coarse for the scan's sharp edges, which may ring"
        )
        Finding(
            "coarse pixels", size, "try a larger --oversample, or a zoom's --factor"
        ).warned().say()


def _negative_depth(fit: Fit, held: _Ending, level: float) -> float:
    """How far x falls below zero over several samples, if it fits far better once set free."""
    if fit.grid.is_deep:  # A few slices and views stand for a volume.
        fit, x = fit.thinned().narrowed(held.x)
        held = _Ending.of(fit, x)
    x = pilot(replace(fit, signed=True), held.x, level, _SIGNED_PILOT)
    side = ceil(_NEGATIVE_SIDE_IN_SAMPLES / min(1.0, fit.pixel_in_samples))
    if (depth := -float(ndimage.uniform_filter(x, side).min()) / level) < _NEGATIVE:
        return 0.0
    before, after = held.broad.misfit**2, _Ending.of(fit, x).broad.misfit ** 2
    return depth if before - after > max(0.5 * (before - 1), 0.1) else 0.0


def _aliases(fit: Fit, ending: _Ending, level: float) -> bool:
    """Whether a misfit is likely to cost more than the prior gains, as it does in a quiet scan."""
    as_wide_as_samples = (
        0.7 < fit.pixel_in_samples < 1.4 and not fit.acquisition.modality.is_fourier
    )
    # A volume's rays are merged to suit its voxels, however coarse the user wants those.
    as_wide_as_samples &= not fit.grid.is_deep
    if ending.misfit < _FINE_MISFIT or not as_wide_as_samples:
        return False
    return bool(fit.curvature.mean() ** -0.5 < _QUIET * level)
