"""Cho, Ramani and Fessler's splitting, which parts the warps from the projectors."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors.base import Prior
from lzoom_cli.inverse.solvers.normal_equations import conjugate_steps
from lzoom_cli.inverse.solvers.prox import MetricProx
from lzoom_cli.modalities.ct.motion.operator import Frame, frames_of
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_MU_V_IN_WEIGHTS = 0.5
# In the gain of mu_v A'A at half the grid's highest frequency. The frames share mu_u's.
_MU_U_IN_GAIN = 2.0
_MU_S_IN_GAIN = 0.3
_RELAXATION = 1.6
_INNER_STEPS = 2
# One sweep moves so little that the driver would stop early.
_SWEEPS_AN_ITERATE = 3


class Admm:
    """Minimises `likelihood(v) + lambda R(z)`, with `u = T x`, `v = A u`, `z = C s` and `s = x`.

    The constraints form the chain v, u, x, s, z. Updating u and s, then v, x and z, is therefore
    ADMM with two blocks. v and z are kept only as their multipliers. One round of `MetricProx` is
    the exact step in s and the closed-form one in z, with x >= 0 as one more row of C.
    """

    def __init__(self, prior: Prior, fit: Fit, start: Array) -> None:
        fit.grid.check_flat("--solver admm")
        frames, mu_v = frames_of(fit.operator, fit.grid), _MU_V_IN_WEIGHTS * fit.typical_weight
        gain = float(fit.gain(mu_v)[0, start.shape[1] // 2, start.shape[2] // 2])
        mu_u, self._mu_s = _MU_U_IN_GAIN * gain / len(frames), _MU_S_IN_GAIN * gain
        self._splits = parallel_map(lambda frame: _Split(frame, fit, start, mu_v, mu_u), frames)
        self._x, self._s, self._eta = start, start, np.zeros_like(start)
        self._warps, self._shift = [frame.warp for frame in frames], self._mu_s / mu_u
        self._diagonal = self._shift + sum(parallel_map(lambda warp: warp.diagonal(), self._warps))
        self._prox = MetricProx(prior, start, fit.nonnegative, rounds=1)

    def iterates(self, lam: float) -> Iterator[Array]:
        self._prox.configure(np.full(self._x.shape, self._mu_s), lam)
        while True:
            for _ in range(_SWEEPS_AN_ITERATE):
                self._sweep()
            yield self._prox.feasible(self._x)

    def _sweep(self) -> None:
        pulls = parallel_map(_Split.update, self._splits)
        target = self._s + _RELAXATION * (self._x - self._s) + self._eta
        self._s = self._prox(self._s, self._mu_s * (self._s - target))
        self._eta = target - self._s
        residual = sum(pulls, self._shift * (self._s - self._eta - self._x))
        step, moves = conjugate_steps(
            self._warps, self._shift, lambda r: r / self._diagonal, residual, _INNER_STEPS
        )
        self._x = self._x + step
        for split, move in zip(self._splits, moves, strict=True):
            split.warped += move


class _Split:
    """One frame's u and v. Frames share nothing, and so run side by side."""

    def __init__(self, frame: Frame, fit: Fit, start: Array, mu_v: float, mu_u: float) -> None:
        self._frame, self._mu_v, self._shift = frame, mu_v, mu_u / mu_v
        self._likelihood = fit.likelihood.take(Rays.all(fit.rays.shape).subset(frame.rows))
        self.warped = frame.warp.forward(start)
        """T x, which the owner keeps up to date."""
        self._u, self._eta = self.warped.copy(), np.zeros_like(self.warped)
        self._predicted = frame.projector.forward(self._u)
        self._dual = self._likelihood.dual_prox(mu_v * self._predicted, mu_v)
        self._precondition = _circulant(frame.projector, self._shift)

    def update(self) -> Array:
        """Update u, v and their multipliers, and return the frame's pull on x."""
        projector, mu_v = self._frame.projector, self._mu_v
        target = self._u + _RELAXATION * (self.warped - self._u) + self._eta
        residual = self._shift * (target - self._u) - projector.adjoint(self._dual / mu_v)
        step, [change] = conjugate_steps(
            [projector], self._shift, self._precondition, residual, _INNER_STEPS
        )
        self._u += step
        self._eta = target - self._u
        self._predicted += change
        ahead = self._dual + mu_v * (self._predicted + change)
        self._dual = self._likelihood.dual_prox(ahead, mu_v)
        return self._frame.warp.adjoint(self._u - self._eta - self.warped)


def _circulant(projector: Operator, shift: float) -> Callable[[Array], Array]:
    """About the inverse of `A'A + shift`, from A'A's response to one pixel.

    Unlike `metric.spectrum` it depends on direction, as a frame may see only a narrow arc.
    """
    shape = rows, columns = projector.image_shape[1:]
    padded = [fft.next_fast_len(count, real=True) for count in shape]
    down, across = np.arange(rows)[:, None] - rows * 9 // 16, np.arange(columns) - columns * 7 // 16
    distance = np.hypot(down / rows, across / columns)
    response = projector.adjoint(projector.forward((distance[None] == 0).astype(np.float64)))
    gain = np.abs(fft.rfft2(response * np.maximum(1 - 2 * distance, 0) ** 2, padded))
    inverse = (1 / (gain + shift)).astype(np.float32)

    def apply(image: Array) -> Array:
        spectrum = fft.rfft2(image.astype(np.float32), padded) * inverse
        return fft.irfft2(spectrum, padded)[:, :rows, :columns].astype(np.float64)

    return apply
