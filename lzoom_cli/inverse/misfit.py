"""What a residual beyond the noise says about a scan, and about a run."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import ndimage

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.pilot import pilot
from lzoom_cli.model.errors import RunError, warn
from lzoom_cli.model.measurements import Likelihood, misfit
from lzoom_cli.util.arrays import Array, inner, rms

_BLOCK_IN_PIXELS = 4
_PILOT_ITERATIONS = 8
# In standard deviations of the noise.
_BROAD_MISFIT, _BROAD_PEAK, _FINE_MISFIT = 2.5, 7.0, 1.35
# As shares of the data, and of the image's level.
_BROAD_SHARE, _NEGATIVE, _QUIET = 0.005, 0.1, 0.015
_DIVERGED = 3.0


@dataclass(frozen=True)
class Broad:
    """A residual summed over runs of bins, in which the steps between pixels cancel."""

    misfit: float
    peak: float
    """Both in standard deviations of the sums' noise."""
    share: float
    """Of the data's own sums."""

    @classmethod
    def of(cls, likelihood: Likelihood, predicted: Array, pixel_in_samples: float) -> "Broad":
        usable, parts = likelihood.weights > 0, 1 + np.iscomplexobj(predicted)
        # Neighbouring bins of a complex scan are those of different coils.
        step = 1 if parts == 2 else ceil(_BLOCK_IN_PIXELS * max(1.0, pixel_in_samples))
        rows, bins = (np.arange(0, count, step) for count in usable.shape[1:])
        variance = np.divide(parts, likelihood.weights, out=np.zeros(usable.shape), where=usable)
        residual, data, variance = (
            np.add.reduceat(np.add.reduceat(usable * values, bins, axis=2), rows, axis=1)
            for values in (predicted - likelihood.data, likelihood.data, variance)
        )
        deviations = abs(residual[variance > 0]) / np.sqrt(variance[variance > 0])
        share = (inner(residual, residual) / max(inner(data, data), 1e-300)) ** 0.5
        return cls(rms(deviations), float(deviations.max()), share)


def review(fit: Fit, start: Array, x: Array, level: float) -> float:
    """The misfit of a solver's answer. Fails if it diverged, and warns if the model is wrong."""
    likelihood, predicted = fit.likelihood, fit.operator.forward(x)
    found = misfit(likelihood, predicted)
    # No minimiser fits worse than an empty image, which costs the prior nothing.
    absurd = found > _DIVERGED * max(1.0, misfit(likelihood, 0 * predicted))
    if absurd and found > _DIVERGED * (first := fit.misfit(start)):
        raise RunError(
            f"the solver diverged: the misfit grew from {first:.3g} to {found:.3g} times the "
            "noise; try another --solver or --prior, or a larger --strength."
        )
    broad = Broad.of(likelihood, predicted, fit.pixel_in_samples)
    if broad.misfit > _BROAD_MISFIT or broad.peak > _BROAD_PEAK or _aliases(fit, found, level):
        _warn_of_cause(fit, x, level)
    return found


def _warn_of_cause(fit: Fit, x: Array, level: float) -> None:
    """The cause may be only a strong prior or an early stop, so a free image is judged instead."""
    free = pilot(replace(fit, signed=True), x, level, _PILOT_ITERATIONS)
    predicted = fit.operator.forward(free)
    broad = Broad.of(fit.likelihood, predicted, fit.pixel_in_samples)
    if fit.nonnegative and _holds_negatives(fit, free, level):
        held = fit.misfit(pilot(fit, x, level, _PILOT_ITERATIONS)) ** 2
        if held - misfit(fit.likelihood, predicted) ** 2 > max(0.5 * (held - 1), 0.05):
            warn(
                "the data ask for values below zero, which were held at zero; if the sample has "
                "them, as in phase contrast or a difference, give --signed."
            )
            return
    if broad.misfit > _BROAD_MISFIT and broad.share > _BROAD_SHARE:
        warn(
            f"no image explains the scan: {broad.share:.1%} of the signal is left over, "
            f"{broad.misfit:.2g} times the noise. Likely causes are {fit.acquisition.faults}; "
            "distrust faint shading and streaks."
        )
    elif _aliases(fit, found := misfit(fit.likelihood, predicted), level):
        warn(
            f"the pixels are too coarse for the scan's sharp edges, which they miss by {found:.2g} "
            "times the noise, and may ring; try a larger --oversample, or a zoom's --factor."
        )


def _holds_negatives(fit: Fit, x: Array, level: float) -> bool:
    """Over a few samples, so neither noise nor the undershoot beside an edge."""
    side = ceil(3 / min(1.0, fit.pixel_in_samples))
    return bool(ndimage.uniform_filter(x, side).min() < -_NEGATIVE * level)


def _aliases(fit: Fit, found: float, level: float) -> bool:
    """Whether a misfit is likely to cost more than the prior gains, as it does in a quiet scan."""
    if found < _FINE_MISFIT or fit.acquisition.is_complex or not 0.7 < fit.pixel_in_samples < 1.4:
        return False
    return bool(fit.curvature.mean() ** -0.5 < _QUIET * level)
