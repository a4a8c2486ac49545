"""Dillon's priors: as matrices, as the iterative solvers take them, and their weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.priors import catalog
from lzoom_cli.inverse.priors.base import Prior, laplacian_symbol
from lzoom_cli.model.grid import Grid
from lzoom_cli.resolution.method import Method
from lzoom_cli.util.arrays import Array


def penalised(method: Method, grid: Grid) -> sparse.csr_array:
    """The D of `R(x) = sum |Dx|`.

    For L1, each pixel times its area. For TV, the step between each two neighbours times the
    length of the side they share.
    """
    rows, columns = (sparse.eye_array(count, format="csr") for count in grid.shape[1:])
    if method.prior == "l1":
        return grid.pixel_mm**2 * sparse.kron(rows, columns, format="csr")
    _, height_mm, width_mm = grid.spacing_mm
    across = height_mm * sparse.kron(rows, columns[1:] - columns[:-1], format="csr")
    down = width_mm * sparse.kron(rows[1:] - rows[:-1], columns, format="csr")
    return sparse.vstack([across, down], format="csr")


def matched_lambda(method: Method, x: Array, grid: Grid) -> float:
    """The paper's rule for L2 and L1: the prior on `grid` gives pixels the size of those in x."""
    size = np.mean(np.abs(x) ** (2 if method.prior == "l2" else 1)) or 1.0
    parts = 2 if np.iscomplexobj(x) else 1
    return float(f"{parts / (size * grid.pixel_mm**2):.3g}")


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
