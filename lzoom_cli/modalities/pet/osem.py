"""Hudson and Larkin's ordered-subsets expectation maximisation: PET's usual reconstruction."""

import numpy as np

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

_MOST_SUBSETS = 12
_FEWEST_VIEWS = 8
# A subset that counts nothing along a pixel's rays sets it to zero for good.
_FEWEST_COUNTS = 5000


def osem(pet: Acquisition, measured: Measured, grid: Grid, passes: int) -> Array:
    """`x *= A'(g y / m) / A'g` for each interleaved subset of the views, from a flat image."""
    fit = Fit.of(pet, measured, grid)
    counted, views = fit.likelihood, fit.rays.shape[0]
    assert isinstance(counted, Poisson)
    total = float((counted.emphasis * counted.counts).sum())
    count = max(1, min(_MOST_SUBSETS, views // _FEWEST_VIEWS, int(total / _FEWEST_COUNTS)))
    subsets = []
    for first in range(count):
        rows = np.arange(first, views, count)
        operator, rays = (
            fit.subset(rows).operator,
            counted.take(Rays.all(fit.rays.shape).subset(rows)),
        )
        gain = rays.emphasis * rays.gain
        subsets.append((operator, rays, gain * rays.counts, operator.adjoint(gain)))
    seen = np.sum([sensitivity for *_, sensitivity in subsets], axis=0)
    faint = 1e-9 * seen.max()
    x = (seen > faint) * total / seen.sum()
    for _ in range(passes):
        for operator, rays, weighted, sensitivity in subsets:
            mean = np.maximum(rays.mean(operator.forward(x)), 1e-6)
            back = np.maximum(operator.adjoint(weighted / mean), 0)
            x *= np.divide(back, sensitivity, out=np.ones_like(x), where=sensitivity > faint)
    return x
