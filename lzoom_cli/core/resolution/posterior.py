"""The negative log-posterior of each of Dillon's methods, as explicit real matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lzoom_cli.core.arrays import Array
from lzoom_cli.core.grid import Grid
from lzoom_cli.core.likelihood import Likelihood
from lzoom_cli.core.operators.base import Operator
from lzoom_cli.core.resolution.method import Method
from lzoom_cli.core.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Posterior:
    """`F(x) = x'Hx / 2 - g.x + sum_e |(Dx)_e|`, over x >= 0 if `nonnegative`.

    A complex image has two `parts`. Its x holds all the real parts, then all the imaginary ones,
    as does Dx, and |.| is the modulus.
    """

    hessian: Array
    linear: Array
    edges: sparse.csr_array
    nonnegative: bool
    parts: int


def posterior(
    operator: Operator, likelihood: Likelihood, grid: Grid, method: Method, lam: float
) -> Posterior:
    """`1/2 |Ax - b|^2_W + lam R(x)`, with the likelihood taken as Gaussian."""
    back = operator.adjoint(likelihood.weights * likelihood.data).ravel()
    parts = 2 if np.iscomplexobj(back) else 1
    linear = np.concatenate([back.real, back.imag][:parts])
    hessian = _normal_matrix(operator, likelihood.weights, parts)
    per_area = lam * grid.pixel_mm**2
    edges = sparse.csr_array((0, back.size))
    if method.prior == "tv":
        edges = lam * _differences(grid)
    elif method.prior == "l2":
        hessian[np.diag_indices_from(hessian)] += per_area
    elif method.nonnegative:
        linear -= per_area
    else:
        edges = per_area * sparse.eye_array(back.size)
    edges = sparse.csr_array(sparse.block_diag([edges] * parts))
    return Posterior(hessian, linear, edges, method.nonnegative, parts)


def _normal_matrix(operator: Operator, weights: Array, parts: int) -> Array:
    """A'WA, a pixel's response at a time."""
    pixels = operator.image_shape[0] * operator.image_shape[1]
    matrix = np.empty((parts * pixels, parts * pixels))

    def fill(pixel: int) -> None:
        impulse = np.zeros(operator.image_shape, complex if parts == 2 else float)
        impulse.flat[pixel] = 1
        response = operator.adjoint(weights * operator.forward(impulse)).ravel()
        matrix[pixel, :pixels] = response.real
        if parts == 2:
            matrix[pixel, pixels:] = response.imag
            matrix[pixels + pixel] = np.concatenate([-response.imag, response.real])

    parallel_map(fill, range(pixels))
    return matrix


def _differences(grid: Grid) -> sparse.sparray:
    """The step between each two neighbours, times the length of the side they share."""
    rows, columns = (sparse.eye_array(count, format="csr") for count in grid.shape)
    height_mm, width_mm = grid.spacing_mm
    across = height_mm * sparse.kron(rows, columns[1:] - columns[:-1], format="csr")
    down = width_mm * sparse.kron(rows[1:] - rows[:-1], columns, format="csr")
    return sparse.vstack([across, down])
