"""Lambda without the truth: fit four views in five, and see how well that predicts the fifth."""

from dataclasses import replace

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.solvers.driver import SolverFactory, Stopping, run
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.measurements import misfit
from lzoom_cli.model.results import Choice
from lzoom_cli.util.arrays import Array, inner
from lzoom_cli.util.progress import Progress, silent

_FOLDS = 5
_RUNS = 18
_MOST_TRIALS = 12
_FAR = 32
_LEVEL_SHARE = 0.1
_RATIO = 2.0
# A scan has too few views if the held-out ones are missed by this many times the others' misfit.
_UNDERSAMPLED_RATIO = 1.5
# The floor, over the first guess: for each standard deviation of the model's error, and for none.
_FLOOR_PER_ERROR, _LOWEST_FLOOR = 1.3, 1 / 8
_COARSE_PIXEL_IN_SAMPLES = 1.2
# The floor is known no better than this.
_SLACK = 1.25


def held_out_views(views: int, per_turn: int | None = None) -> Array:
    """A mask of every fifth run of views.

    Runs, because what a model misses in one view is correlated with what it misses in the next,
    and single views then favour too large a lambda. Their length goes by the views that see one
    place, so that along a helix every slice loses a like share.
    """
    run_length = max(1, (per_turn or views) // (_FOLDS * _RUNS))
    return np.arange(views) // run_length % _FOLDS == _FOLDS // 2


class HeldOut:
    """Solves without the held-out views, each lambda starting from the one before."""

    def __init__(self, fit: Fit, make_solver: SolverFactory, start: Array, stop: Stopping) -> None:
        views = fit.rays.shape[0]
        mask = held_out_views(views, fit.acquisition.views.seeing_a_point(views))
        mask &= ~fit.acquisition.views.is_calibration(fit.rays.views)
        self._test = fit.likelihood.scaled(mask[:, None, None])
        # Zero weights, rather than fewer views, keep the operator and its symmetries. The rest are
        # raised until their noise pulls on the image as hard as that of all the views, since it is
        # that pull which lambda balances.
        train = fit.likelihood.scaled(~mask[:, None, None] / (1 - mask.mean()) ** 0.5)
        if not (self._test.weights.any() and train.weights.any()):
            raise InputError("the scan has too few views to hold some out; give --lambda VALUE.")
        self._fit, self._stop = fit, stop
        self._train = fit.likelihood.scaled(~mask[:, None, None])
        self._solver = make_solver(replace(fit, likelihood=train), start)
        self.errors: dict[float, float] = {}
        """The RMS error on the held-out views, in standard deviations of the noise, by lambda."""
        self._misfits: dict[float, tuple[float, float]] = {}

    def error(self, lam: float) -> float:
        if lam not in self.errors:
            x = run(self._solver.iterates(lam), self._stop).x
            predicted = self._fit.operator.forward(x)
            self.errors[lam] = misfit(self._test, predicted)
            self._misfits[lam] = misfit(self._train, predicted), _fineness(self._fit, predicted)
        return self.errors[lam]

    def choose(self, guess: float, progress: Progress = silent, floored: bool = False) -> Choice:
        """The lambda of least error. `guess` is the one that would balance the noise."""
        lam, settled = self._search(guess, progress)
        if floored and (floor := _rounded(guess * self._floor())) > _SLACK * lam:
            return Choice(floor, raised_from=lam)
        return Choice(lam, boundary=None if settled else "top" if lam > guess else "bottom")

    def _floor(self) -> float:
        """A lower bound on lambda, as a multiple of the first guess, from the model's error.

        An error that all views share looks like signal, and fitting it improves the prediction.
        So lambda must balance whatever the noise does not account for, as it balances the noise.
        The exception is a scan of few views, or of k-space, where the held-out ones are missed for
        want of data.
        """
        best = min(self.errors, key=self.errors.__getitem__)
        error, (trained, fine) = self.errors[best], self._misfits[best]
        redundant, kspace = (
            error < _UNDERSAMPLED_RATIO * trained,
            self._fit.acquisition.modality.is_fourier,
        )
        lowest = _LOWEST_FLOOR * (redundant or kspace)
        error = error if redundant and not kspace else trained
        # Most of what coarse pixels miss is too fine for them to take up.
        representable_fraction = (
            min(1.0, _COARSE_PIXEL_IN_SAMPLES / self._fit.pixel_in_samples) ** 2
        )
        return max(
            lowest, _FLOOR_PER_ERROR * representable_fraction * max(fine * error**2 - 1, 0.0) ** 0.5
        )

    def _search(self, guess: float, progress: Progress) -> tuple[float, bool]:
        """Walk in equal ratios until the error turns, then interpolate. Says whether it settled.

        The walk starts above the guess: the starting image has seen the held-out views, and a
        strong prior is quickest to forget them.

        With very few views the error may only level off, towards lambdas too small to solve for.
        The walk then takes the largest lambda that brought nine tenths of the gain.
        """
        lams = [guess * _RATIO, guess]
        for trial in range(_MOST_TRIALS):
            progress("choosing lambda", trial / (trial + 2))
            errors = [self.error(lam) for lam in lams]
            best = int(np.argmin(errors))
            if 0 < best < len(lams) - 1:
                above, at, below = errors[best - 1 : best + 2]
                shift = (below - above) / (2 * (above - 2 * at + below))
                return _rounded(lams[best] * _RATIO**shift), True
            slight = _LEVEL_SHARE * (max(errors) - min(errors))
            if best and lams[-1] * _FAR <= guess and errors[-2] - errors[-1] < slight:
                level = next(lam for lam in lams if self.error(lam) <= errors[-1] + slight)
                return _rounded(level), level > _RATIO * lams[-1]
            lams = [lams[0] * _RATIO, *lams] if best == 0 else [*lams, lams[-1] / _RATIO]
        return _rounded(min(self.errors, key=self.errors.__getitem__)), False


def _fineness(fit: Fit, predicted: Array) -> float:
    """The share of a volume's squared misfit that differs from one bin to the next.

    Its rays are merged, which shrinks the noise but no shading. Shading is not worth smoothing for.
    """
    if not fit.grid.is_deep:
        return 1.0
    weights, residual = fit.likelihood.weights, predicted - fit.likelihood.data
    left, right, steps = weights[..., :-1], weights[..., 1:], np.diff(residual)
    paired = np.divide(left * right, left + right, out=0 * left, where=left + right > 0)
    return min(1.0, inner(steps, paired * steps) / max(inner(residual, weights * residual), 1e-30))


def _rounded(lam: float) -> float:
    """To three digits, so that the lambda reported is the lambda used."""
    return float(f"{lam:.3g}")
