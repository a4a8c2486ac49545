"""The image that merely fits the data. What it leaves, no image could explain."""

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.preconditioner import from_cosines, to_cosines
from lzoom_cli.inverse.solvers.normal_equations import conjugate_steps
from lzoom_cli.model.operator import Linear, Operator
from lzoom_cli.util.arrays import Array

FIRST_STEPS, STEPS = 10, 3
"""From a start, and after each change of the correction."""


def fitted(operator: Operator, rays: Gaussian, gain: Array, x: Array, steps: int) -> Array:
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
