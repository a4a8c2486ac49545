"""Dillon, Fainman and Wang's whole cone program (equation 4, table 3), as the paper writes it.

It shares no code with lzoom's route. The data are whitened, so that the paper's sigma is 1, and a
complex problem is written out in real and imaginary parts.
"""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse


@dataclass
class Matrix:
    """An operator that is an explicit matrix."""

    matrix: np.ndarray
    image_shape: tuple
    data_shape: tuple

    def forward(self, image):
        return (self.matrix @ image.ravel()).reshape(self.data_shape)

    def adjoint(self, data):
        return (self.matrix.conj().T @ data.ravel()).reshape(self.image_shape)


def matrix_of(operator):
    columns = []
    for pixel in range(np.prod(operator.image_shape)):
        impulse = np.zeros(operator.image_shape)
        impulse.flat[pixel] = 1
        column = operator.forward(impulse).reshape(-1, 1)
        columns.append(sparse.csc_array(np.where(np.abs(column) > 1e-12, column, 0)))
    return sparse.hstack(columns, format="csr")


def differences(grid):
    index = np.arange(np.prod(grid.shape)).reshape(grid.shape[1:])
    eye = sparse.eye_array(index.size, format="csr")
    across = eye[index[:, 1:].ravel()] - eye[index[:, :-1].ravel()]
    down = eye[index[1:].ravel()] - eye[index[:-1].ravel()]
    return sparse.vstack([grid.spacing_mm[1] * across, grid.spacing_mm[2] * down])


class Dillon:
    def __init__(self, operator, likelihood, grid, method, lam, confidence=0.9):
        root = np.sqrt(likelihood.weights.ravel())
        a, b = sparse.diags_array(root) @ matrix_of(operator), root * likelihood.data.ravel()
        self.grid, self.n = grid, a.shape[1]
        self.nonnegative, self.quadratic = method.startswith("nn"), method in ("lms", "nnls")
        self.m = (
            differences(grid) if "tv" in method else grid.pixel_mm**2 * sparse.eye_array(self.n)
        )
        self.lam = lam * grid.pixel_mm**2 if self.quadratic else 2 * lam
        self.epsilon = -2 * np.log(confidence)
        self.parts = 2 if np.iscomplexobj(b) else 1
        if self.parts == 2:
            a = sparse.block_array([[a.real, -a.imag], [a.imag, a.real]])
            b, self.m = np.concatenate([b.real, b.imag]), sparse.block_diag([self.m] * 2)
        self.a, self.b = a, b

    def moduli(self, u):
        if self.parts == 1:
            return cp.abs(u)
        return cp.norm(cp.reshape(u, (2, u.size // 2), order="C"), axis=0)

    def objective(self, x):
        prior = cp.sum_squares(x) if self.quadratic else cp.sum(self.moduli(self.m @ x))
        return cp.sum_squares(self.a @ x - self.b) + self.lam * prior

    @cached_property
    def mode(self):
        """The MAP image and its alpha."""
        x = cp.Variable(self.a.shape[1], nonneg=self.nonnegative)
        problem = cp.Problem(cp.Minimize(self.objective(x)))
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-10)
        return x.value, problem.value

    def along_phase(self, c):
        if self.parts == 1:
            return c
        phase = np.angle(self.mode[0][: self.n] + 1j * self.mode[0][self.n :])
        return cp.hstack([cp.multiply(np.cos(phase), c), cp.multiply(np.sin(phase), c)])

    def bound(self, c):
        """Table 2: an upper bound on -c.x, and the conditions under which it holds."""
        alpha = self.mode[1]
        y, mu = cp.Variable(len(self.b)), cp.Variable()
        if self.quadratic:
            z = cp.Variable(self.a.shape[1])
            balance = self.a.T @ y + c + np.sqrt(self.lam) * z
            value = self.b @ y + mu * np.sqrt(alpha + self.epsilon)
            cones = [cp.norm(cp.hstack([y, z])) <= mu]
        else:
            u, eta = cp.Variable(self.m.shape[0]), cp.Variable()
            balance = self.a.T @ y + c + self.m.T @ u
            value = self.b @ y + mu * (alpha + self.epsilon) + eta
            cones = [self.moduli(u) <= mu * self.lam, cp.norm(cp.hstack([y, eta - mu])) <= eta + mu]
        return value, [*cones, balance >= 0 if self.nonnegative else balance == 0]

    def kernel(self):
        """A kernel, the width of its interval, and the conditions of table 3."""
        c = cp.Variable(self.n, nonneg=True)
        up, above = self.bound(-self.along_phase(c))
        down, below = self.bound(self.along_phase(c))
        return c, up + down, [cp.sum(c) == 1, *above, *below]

    def finest_precision(self):
        _, width, conditions = self.kernel()
        return cp.Problem(cp.Minimize(width), conditions).solve(cp.CLARABEL)

    def program(self, pixel, precision):
        """Equation 4. Its value is the squared spread in mm^2."""
        rows, columns = np.divmod(np.arange(self.n), self.grid.shape[2])
        w = ((rows - rows[pixel]) * self.grid.spacing_mm[1]) ** 2
        w += ((columns - columns[pixel]) * self.grid.spacing_mm[2]) ** 2
        c, width, conditions = self.kernel()
        return cp.Problem(cp.Minimize(w @ c), [width <= precision, *conditions])

    def spread_mm(self, pixel, precision):
        return np.sqrt(max(self.program(pixel, precision).solve(cp.CLARABEL), 0))

    def interval(self, c):
        """Table 1: the least and the greatest c.x."""
        x = cp.Variable(self.a.shape[1], nonneg=self.nonnegative)
        plausible = [self.objective(x) / (self.mode[1] + self.epsilon) <= 1]
        return tuple(
            cp.Problem(sense(self.along_phase(c) @ x), plausible).solve(cp.CLARABEL)
            for sense in (cp.Minimize, cp.Maximize)
        )
