"""The priors of Dillon's resolution maps, as the iterative solvers take them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors import catalog
from lzoom_cli.inverse.priors.base import Prior, laplacian_symbol
from lzoom_cli.resolution.method import Method
from lzoom_cli.resolution.priors import penalised
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class _Moduli:
    """`sum |Dx|`, as a `Term`."""

    matrix: sparse.csr_array
    eigenvalues: Array | float
    stiffness: float

    components = 2

    def value(self, x: Array) -> float:
        return float(np.abs(self.matrix @ x.ravel()).sum())

    def symbol(self) -> Array | float:
        return self.eigenvalues

    def ascend(self, dual: Array, x: Array, lam: float, step: float, force: Array) -> None:
        z = dual.reshape(-1)[: self.matrix.shape[0]]
        z += step * (self.matrix @ x[0, 1:-1, 1:-1].ravel())
        z *= lam / np.maximum(np.abs(z), lam)
        force += (self.matrix.T @ z).reshape(force.shape)


def iterative_prior(method: Method, fit: Fit, level: float) -> Prior:
    """`level` is the typical value of x."""
    if method.prior == "l2":
        return catalog.l2(fit, level)
    matrix, h = penalised(method, fit.grid), fit.grid.pixel_mm
    if method.prior == "l1":
        return Prior((_Moduli(matrix, h**4, 1 / (h**2 * level)),), catalog.noise_force(fit) / h)
    isotropic = catalog.tv(fit, level)
    stiffness = isotropic.terms[0].stiffness / h**2
    term = _Moduli(matrix, h**2 * laplacian_symbol(fit.grid), stiffness)
    return Prior((term,), isotropic.first_lambda)
