"""The path that best predicts held-out rays, under a penalty on its total variation.

That penalty lets a path jump. Its strength runs from holding a path still to leaving it free, so
one estimate serves drift, jumps and jitter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.linalg import solveh_banded

from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.util.arrays import Array

_STRENGTHS = (inf, *3.0 ** np.arange(4, -2, -1))
"""In the noise's pull on one view."""
_REWEIGHTINGS = 5
_CORNER = 0.3
"""In the noise of one view's estimate: steps below this are penalised by their squares."""
_WORTHWHILE, _WORTH_TURNING = 0.001, 0.02
"""The shares of the held-out error that a weaker penalty must save, and a turn."""
Groups = Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class Path:
    places: Array
    """Views x unknowns."""
    held_out: float
    """The error of each fold along the other's path."""
    before: float
    """That along the path as it was."""


def best_path(
    equations: Equations, now: Array, shifts: Groups, turns: Groups = (), ridge: float = 0.0
) -> Path:
    """`equations` are for steps from `now`. Each group of unknowns, all in mm, has one strength.

    Turns stay at zero unless they are needed, since a sample is easily bent to suit false ones.
    `ridge` weighs the prior that a path goes no further where it hardly shows than where it does.
    """
    groups = [*shifts, *turns]
    solver = _Solver(equations, now, groups, ridge)
    strengths = [1.0 if now[:, group].any() else inf for group in groups]
    for index in range(len(groups)):
        errors = [
            solver.held_out([*strengths[:index], each, *strengths[index + 1 :]])
            for each in _STRENGTHS
        ]
        errors[0] *= 1 - _WORTH_TURNING * (index >= len(shifts))
        best = int(np.argmax(np.array(errors) <= (1 + _WORTHWHILE) * min(errors)))
        strengths[index] = _STRENGTHS[best]
    return Path(solver.solve(equations, strengths), solver.held_out(strengths), equations.total)


class _Solver:
    def __init__(self, equations: Equations, now: Array, groups: Groups, ridge: float) -> None:
        self._equations, self._now, self._groups = equations, now, groups
        curvature = np.einsum("fvii->vi", equations.curvature)
        self._curvatures = [max(curvature[:, group].mean(), 1e-30) for group in groups]
        # The folds' disagreement about a view is that view's noise, model error included.
        apart = np.diff(equations.slope, axis=0)[0] ** 2
        self._pulls = [
            max(np.median(apart[:, group].mean(axis=1)) ** 0.5, 1e-30) for group in groups
        ]

        self._ridges = np.zeros_like(equations.curvature[0])
        first = equations.after(-now).slope.sum(axis=0)
        for group, pull, mean in zip(groups, self._pulls, self._curvatures, strict=True):
            block = (slice(None), *np.ix_(group, group))
            hidden = np.linalg.eigh(equations.curvature.sum(axis=0)[block])[1][..., :1]
            share = ridge * pull**2 / max(np.mean(first[:, group] ** 2), pull**2) * (len(group) > 1)
            self._ridges[block] = mean * (
                share * hidden @ hidden.swapaxes(1, 2) + 1e-7 * np.eye(len(group))
            )

    def held_out(self, strengths: Sequence[float]) -> float:
        folds = self._equations.fold(0), self._equations.fold(1)
        paths = [self.solve(fold, strengths) for fold in folds]
        return sum(
            fold.after(path - self._now).total
            for fold, path in zip(folds[::-1], paths, strict=True)
        )

    def solve(self, equations: Equations, strengths: Sequence[float]) -> Array:
        """By reweighted least squares. A group of infinite strength is held at zero."""
        free = [index for index, strength in enumerate(strengths) if strength < inf]
        places, unknowns = np.zeros_like(self._now), [k for i in free for k in self._groups[i]]
        if not free:
            return places
        at_zero, count = equations.after(-self._now), len(unknowns)
        curvature = (at_zero.curvature.sum(axis=0) + self._ridges)[:, unknowns][..., unknowns]
        slope, share = at_zero.slope.sum(axis=0)[:, unknowns], (len(equations.error) / 2) ** 0.5
        bands = np.zeros((count + 1, len(places), count))
        for below in range(count):
            bands[below, :, : count - below] = np.diagonal(curvature, -below, 1, 2)
        steps, ties = np.diff(self._now, axis=0), np.zeros_like(places[1:])
        for done in range(_REWEIGHTINGS):
            for index in free:
                group, pull = self._groups[index], self._pulls[index]
                corner = (_CORNER if done else 1) * pull / self._curvatures[index]
                length = np.sqrt((steps[:, group] ** 2).sum(axis=1, keepdims=True) + corner**2)
                ties[:, group] = share * strengths[index] * pull / length
            tied = bands.copy()
            tied[0, :-1] += ties[:, unknowns]
            tied[0, 1:] += ties[:, unknowns]
            tied[count, :-1] = -ties[:, unknowns]
            found = solveh_banded(
                tied.reshape(count + 1, -1), slope.ravel(), lower=True, check_finite=False
            )
            places[:, unknowns] = found.reshape(-1, count)
            steps = np.diff(places, axis=0)
        return places
