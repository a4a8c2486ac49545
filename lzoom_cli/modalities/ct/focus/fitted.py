"""The image that merely fits the data. What it leaves, no image could explain."""

import numpy as np

from lzoom_cli.inverse.preconditioner import from_cosines, to_cosines
from lzoom_cli.inverse.solvers.normal_equations import conjugate_steps
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.operator import Linear, Operator
from lzoom_cli.util.arrays import Array, inner, rms

FIRST_STEPS, STEPS = 10, 3
"""From a start, and after each change of the correction."""
_ALIKE, _SLOWEST = 0.8, 0.8
"""The cosine between two moves, and the ratio of their lengths."""


def fitted(operator: Operator, rays: Likelihood, gain: Array, x: Array, steps: int) -> Array:
    """Least squares from x. A prior would favour whichever correction suited it."""
    root = np.sqrt(rays.weights)
    weighted = Linear(
        operator.image_shape,
        operator.data_shape,
        lambda image: root * operator.forward(image),
        lambda data: operator.adjoint(root * data),
    )

    def evened(gradient: Array) -> Array:
        return from_cosines(to_cosines(gradient) / gain, overwrite=True)

    downhill = -operator.adjoint(rays.gradient(operator.forward(x)))
    return x + conjugate_steps([weighted], 0.0, evened, downhill, steps)[0]


class Shortfall:
    """The image takes up part of any error, so each move of a correction falls short.

    Where two moves in a row show by how much, the correction and the image can go on together to
    where such moves would end. That is Aitken's extrapolation.
    """

    _last: Array | None = None

    def of(self, move: Array) -> float:
        """As a share of this move."""
        last, self._last = self._last, move
        if last is None or inner(move, last) <= _ALIKE * rms(move) * rms(last) * move.size:
            return 0.0
        ratio, self._last = min(inner(move, last) / inner(last, last), _SLOWEST), None
        return ratio / (1 - ratio)
