"""Which of the geometry's constants the data ask to change, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.focus.correction import Constant, Correction
from lzoom_cli.modalities.ct.focus.equations import Equations
from lzoom_cli.modalities.ct.focus.trial import Trial
from lzoom_cli.modalities.ct.focus.unknowns import AXISYMMETRIC
from lzoom_cli.util.arrays import Array

_WORTH_FITTING = 0.03
"""The share of the held-out error that one more constant must explain."""
_LEAST_GAP = 0.6
"""In the steps between views."""

Unknown = Constant | int
"""A constant, or the gap before a view."""


@dataclass(frozen=True, eq=False)
class Step:
    correction: Correction
    equations: Equations
    """As they are expected to be after it."""
    held_out: float


def better_constants(trial: Trial, equations: Equations, more: bool) -> Step:
    """A Gauss-Newton step for those that are fitted already and, if asked, the best of the rest."""
    correction, equations = _with_gaps_moved(trial, equations)
    chosen = dict[Unknown, Array]()
    chosen.update((name, trial.unknowns.patterns[name]) for name in correction.constants)
    chosen.update((view, _gap(trial, view)) for view in correction.gaps_deg)
    least, free = _held_out(equations, chosen), trial.unknowns.free
    while more:
        rivals = [
            {**chosen, name: trial.unknowns.patterns[name]} for name in free if name not in chosen
        ]
        if Constant.ARC in free:
            rivals += _with_a_gap(trial, equations, chosen)
        errors = [
            _held_out(equations, each)
            + least * sum(_worth(k, correction) for k in each.keys() - chosen.keys())
            for each in rivals
        ]
        if more := bool(errors) and min(errors) < least:
            chosen = rivals[int(np.argmin(errors))]
            least = _held_out(equations, chosen)
    changes = dict(zip(chosen, _changes(equations, chosen), strict=True))
    gaps = {
        k: correction.gaps_deg.get(k, 0) + by for k, by in changes.items() if isinstance(k, int)
    }
    gaps = {view: gap for view, gap in gaps.items() if 3 * gap > _least_gap_deg(trial)}
    named = {name: by for name, by in changes.items() if isinstance(name, Constant)}
    after = equations.after(_steps(equations, chosen, equations))
    return Step(replace(correction.plus(named), gaps_deg=gaps), after, least)


def _worth(unknown: Unknown, correction: Correction) -> float:
    """A sample's shape takes up nearly all of a steep lean, whose first step then gains little."""
    is_faint = unknown in AXISYMMETRIC and not correction.poses.any()
    return _WORTH_FITTING / 8 if is_faint else _WORTH_FITTING


def only_above(trial: Trial, found: Correction, least_mm: float, hidden_mm: float) -> Correction:
    """Without the constants that move shadows by less than the least, or that poses can take over
    and move them by less than `hidden_mm`."""
    unknowns, still = trial.unknowns, Correction.none(len(found.poses))
    path, constants = unknowns.path(found), dict[Constant, float]()
    has_gaps = unknowns.size_mm(replace(still, gaps_deg=found.gaps_deg)) > hidden_mm
    for name, by in found.constants.items():
        size_mm, poses = (
            unknowns.size_mm(still.plus({name: by})),
            unknowns.patterns[name][:, : path.shape[1]],
        )
        is_mimicked = poses.any() or name == Constant.FEED
        if size_mm > (hidden_mm if is_mimicked else least_mm) or (
            has_gaps and name == Constant.ARC
        ):
            constants[name] = by
        else:
            path += by * poses
    if not has_gaps:
        path += sum(
            by * _gap(trial, view)[:, : path.shape[1]] for view, by in found.gaps_deg.items()
        )
    kept = Correction(found.poses, constants, found.gaps_deg if has_gaps else {})
    return unknowns.along(kept, path) if found.poses.any() else kept


def _changes(equations: Equations, patterns: Mapping[Unknown, Array]) -> Array:
    if not patterns:
        return np.zeros(0)
    each = np.array(list(patterns.values()))
    pulled = np.einsum("vij,bvj->bvi", equations.curvature.sum(axis=0), each)
    curvature = np.einsum("avi,bvi->ab", each, pulled)
    curvature += np.diag(1e-6 * curvature.diagonal() + 1e-300)
    return np.linalg.solve(curvature, np.einsum("avi,fvi->a", each, equations.slope))


def _steps(fitted: Equations, patterns: Mapping[Unknown, Array], like: Equations) -> Array:
    terms = zip(_changes(fitted, patterns), patterns.values(), strict=True)
    return sum((by * pattern for by, pattern in terms), np.zeros_like(like.slope[0]))


def _held_out(equations: Equations, patterns: Mapping[Unknown, Array]) -> float:
    return sum(
        equations.fold(1 - k).after(_steps(equations.fold(k), patterns, equations)).total
        for k in (0, 1)
    )


def _gap(trial: Trial, view: int) -> Array:
    """The pattern of one degree more before a view."""
    later = trial.level.views >= view
    return (later - later.mean())[:, None] * trial.unknowns.one_degree


def _with_a_gap(
    trial: Trial, equations: Equations, chosen: Mapping[Unknown, Array]
) -> list[dict[Unknown, Array]]:
    """With the likeliest place at which views were lost, and the arc that the rest span."""
    views, degree = trial.level.views, trial.unknowns.one_degree
    with_arc = {**chosen, Constant.ARC: trial.unknowns.patterns[Constant.ARC]}
    left = equations.after(_steps(equations, with_arc, equations))
    slopes = left.slope.sum(axis=0) @ degree
    later = np.cumsum((slopes - slopes.mean())[::-1])[::-1][1:]
    share = np.arange(1, len(views)) / len(views)
    # What is left of a step's length beside a constant and a ramp.
    lengths = share * (1 - share) * (1 - 3 * share * (1 - share))
    view = int(views[1 + np.argmax(later / np.sqrt(lengths))])
    if view in chosen:
        return []
    rival = {**with_arc, view: _gap(trial, view)}
    is_needed = _held_out(equations, rival) < (1 - 2 * _WORTH_FITTING) * _held_out(
        equations, with_arc
    )
    # A first step goes about a third of the way.
    return (
        [rival] if is_needed and 3 * _changes(equations, rival)[-1] > _least_gap_deg(trial) else []
    )


def _least_gap_deg(trial: Trial) -> float:
    turned_deg = np.degrees(np.ptp(trial.level.rig.geometry.fan.angles_rad))
    return float(_LEAST_GAP * turned_deg / trial.level.views[-1])


def _with_gaps_moved(trial: Trial, equations: Equations) -> tuple[Correction, Equations]:
    """Each to before the view that suits it best."""
    views, gaps = trial.level.views, dict[int, float]()
    for view, gap_deg in trial.correction.gaps_deg.items():
        later = views >= view
        across = np.where(later, -gap_deg, gap_deg)[:, None] * trial.unknowns.one_degree
        costs = (equations.after(across).error - equations.error).sum(axis=0)
        totals = np.cumsum(np.where(later, costs, -costs))[:-1]
        moved = int(views[1 + np.argmin(totals)])
        gaps[moved] = gaps.get(moved, 0.0) + gap_deg
        equations = equations.after(across * (later != (views >= moved))[:, None])
    return replace(trial.correction, gaps_deg=gaps), equations
