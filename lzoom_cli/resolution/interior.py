"""The posterior's mode, by a primal-dual interior-point method.

The plausible images lie within about 0.1 of a minimum that is in the thousands, and the bounds need
the multipliers too, so first-order solvers will not do. This is Mehrotra's predictor-corrector with
Nesterov-Todd scaling. Each `|s| <= tau` and each `x >= 0` is a second-order cone, held as a column
(head, tail...): a bound is a cone with no tail.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lzoom_cli.resolution import dense
from lzoom_cli.resolution.posterior import Posterior
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import pulse

_MAX_STEPS = 80
_TO_BOUNDARY = 0.99


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point near the central path. Rows are those of D, then one for each bound."""

    x: Array
    dual: Array
    """The z of each row: at the mode, `Hx - g + [D; I]'z = 0`."""
    stiffness: Array
    """The barrier's curvature along each row."""
    barrier: float
    """The mean complementarity of a cone."""
    error: float
    """The sum of them, plus what the residual of stationarity adds to the duality gap."""


def _det(u: Array) -> Array:
    tail = np.linalg.norm(u[1:], axis=0)
    return (u[0] - tail) * (u[0] + tail)


def _product(u: Array, v: Array) -> Array:
    return np.vstack([(u * v).sum(axis=0), u[0] * v[1:] + v[0] * u[1:]])


def _quotient(v: Array, u: Array) -> Array:
    """The q with `_product(u, q) = v`."""
    head = (u[0] * v[0] - (u[1:] * v[1:]).sum(axis=0)) / _det(u)
    return np.vstack([head, (v[1:] - head * u[1:]) / u[0]])


def _boost(w: Array, u: Array, sign: int = 1) -> Array:
    """The hyperbolic rotation that takes (1, 0) to w, or its inverse."""
    along = sign * (w[1:] * u[1:]).sum(axis=0)
    return np.vstack([w[0] * u[0] + along, u[1:] + sign * w[1:] * (u[0] + along / (1 + w[0]))])


def _overshoot(u: Array, step: Array) -> float:
    """One over the largest multiple of `step` that keeps u in its cones."""
    size = np.sqrt(_det(u))
    seen = _boost(u / size, step, -1) / size
    return float(np.max(np.linalg.norm(seen[1:], axis=0) - seen[0], initial=0.0))


class _Scaling:
    """The T with `T u = T^-1 v`, for a primal u and a dual v. Newton's is `dv = pull - T^2 du`."""

    def __init__(self, u: Array, v: Array) -> None:
        u_size, v_size = np.sqrt(_det(u)), np.sqrt(_det(v))
        u_unit, v_unit = u / u_size, v / v_size
        mirrored = np.vstack([u_unit[0], -u_unit[1:]])
        self.w = (v_unit + mirrored) / np.sqrt(2 + 2 * (u_unit * v_unit).sum(axis=0))
        self.beta = v_size / u_size
        self.meeting = self.apply(u)
        self.v = v

    def apply(self, u: Array) -> Array:
        return np.sqrt(self.beta) * _boost(self.w, u)

    def corrected_pull(self, du: Array, dv: Array, barrier: float) -> Array:
        target = -_product(self.apply(du), _boost(self.w, dv, -1) / np.sqrt(self.beta))
        target[0] += barrier
        return self.apply(_quotient(target, self.meeting)) - self.v


class _Newton:
    """The linearised conditions at one iterate, with each edge's tau eliminated."""

    def __init__(self, posterior: Posterior, cones: list[Array], work: Array) -> None:
        self.posterior = posterior
        self.edge, self.bound = _Scaling(*cones[:2]), _Scaling(*cones[2:])
        w, beta, parts = self.edge.w, self.edge.beta, range(posterior.parts)
        self.head = 2 * w[0] ** 2 - 1
        self.lean = 2 * w[0] * w[1:] / self.head
        blocks = [
            [beta * ((i == j) - 2 * w[1 + i] * w[1 + j] / self.head) for j in parts] for i in parts
        ]
        self.theta = sparse.block_array([list(map(sparse.diags_array, row)) for row in blocks])
        curvature = posterior.edges.T @ self.theta @ posterior.edges
        if posterior.nonnegative:
            curvature += sparse.diags_array(self.bound.beta)
        self.factor = dense.cholesky(posterior.hessian, curvature, work)

    @property
    def stiffness(self) -> Array:
        """For a complex edge, the geometric mean of the radial and tangential curvatures."""
        parts = self.posterior.parts
        of_edges = self.edge.beta / self.head ** (1 / parts)
        return np.concatenate([np.tile(of_edges, parts), self.bound.beta])

    def step(self, residual: Array, pull: Array, bound_pull: Array) -> tuple[Array, list[Array]]:
        edges, nonnegative = self.posterior.edges, self.posterior.nonnegative
        tail_pull = pull[1:] - self.lean * pull[0]
        force = edges.T @ tail_pull.ravel() - residual + (bound_pull[0] if nonnegative else 0)
        dx = dense.solve(self.factor, force)
        ds = (edges @ dx).reshape(tail_pull.shape)
        dtau = pull[0] / (self.edge.beta * self.head) - (self.lean * ds).sum(axis=0)
        dv = tail_pull - (self.theta @ ds.ravel()).reshape(ds.shape)
        bounded = dx[None, : bound_pull.size]
        return dx, [
            np.vstack([dtau, ds]),
            np.vstack([np.zeros_like(dtau), dv]),
            bounded,
            bound_pull - self.bound.beta * bounded,
        ]


def _complementarity(cones: list[Array]) -> float:
    return float(np.sum(cones[0] * cones[1]) + np.sum(cones[2] * cones[3]))


def _start(posterior: Posterior) -> tuple[Array, list[Array]]:
    """A flat image and its cones: each edge's primal and dual, then each bound's."""
    hessian, linear = posterior.hessian, posterior.linear
    level = np.abs(linear).sum() / np.abs(hessian.sum(axis=1)).sum() or 1.0
    x = np.full(len(linear), level if posterior.nonnegative else 0.0)
    barrier = max(level * np.abs(hessian @ x - linear).mean(), 1.0)
    dual = np.zeros((1 + posterior.parts, posterior.edges.shape[0] // posterior.parts))
    dual[0] = 1
    bounded = x[None, : len(x) * posterior.nonnegative]
    return x, [barrier * dual, dual, bounded, barrier / bounded]


def central_path(posterior: Posterior) -> Iterator[Iterate]:
    """Iterates that approach the mode, until rounding stops them."""
    x, cones = _start(posterior)
    count = cones[0].shape[1] + cones[2].shape[1]
    work = np.empty_like(posterior.hessian)
    for _ in range(_MAX_STEPS):
        pulse()
        if not all(np.all(_det(cone) > 0) for cone in cones):
            return
        try:
            newton = _Newton(posterior, cones, work)
        except np.linalg.LinAlgError:
            return
        edge_dual, bound_dual = -cones[1][1:].ravel(), -cones[3][0]
        residual = posterior.hessian @ x - posterior.linear + posterior.edges.T @ edge_dual
        residual[: len(bound_dual)] += bound_dual
        gap = _complementarity(cones)
        error = gap + abs(residual @ dense.solve(newton.factor, residual))
        dual = np.concatenate([edge_dual, bound_dual])
        yield Iterate(x, dual, newton.stiffness, gap / count, error)

        _, steps = newton.step(residual, -cones[1], -cones[3])
        length = 1 / max(1.0, *map(_overshoot, cones, steps))
        predicted = _complementarity([u + length * du for u, du in zip(cones, steps, strict=True)])
        barrier = (predicted / gap) ** 3 * gap / count
        dx, steps = newton.step(
            residual,
            newton.edge.corrected_pull(steps[0], steps[1], barrier),
            newton.bound.corrected_pull(steps[2], steps[3], barrier),
        )
        length = _TO_BOUNDARY / max(_TO_BOUNDARY, *map(_overshoot, cones, steps))
        x = x + length * dx
        cones = [u + length * du for u, du in zip(cones, steps, strict=True)]
