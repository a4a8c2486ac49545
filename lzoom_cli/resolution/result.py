"""A resolution map, in the image's units and at its place in the patient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Generic

from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image, Record
from lzoom_cli.model.results import Picture
from lzoom_cli.model.volume import Volume
from lzoom_cli.resolution.method import Method, coverage_of
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class PointKernel:
    """The most compact mean at a point that is known to the precision."""

    weights: Array
    box: Box
    """Where `weights` lie among the anatomy's pixels. It may reach past them, into a margin."""
    spread_mm: float
    value: float
    """The mean, in the posterior's mode."""
    interval: tuple[float, float]
    """Its range over the plausible images."""


@dataclass(frozen=True, eq=False)
class Point:
    asked: tuple[float, float]
    """X and Y as the user gave them."""
    column: int
    row: int
    """Among the anatomy's pixels."""
    kernel: PointKernel | None
    slice: int = 0


@dataclass(frozen=True, eq=False)
class ResolutionMap(Generic[Picture]):
    """What `resolution` returns. Its pictures are `Image`s for one slice, and else `Volume`s.

    Attributes:
        spread: In mm; NaN where there is no kernel, or none was sought.
        anatomy: The posterior's mode, over the region that was mapped.
        points: Those asked for, each with its `kernel`, slice after slice.
        method: The prior that the map describes.
        lam: Its weight.
        confidence: Dillon's f; `coverage` is what that amounts to for a Gaussian.
        precision: In the anatomy's units.
        solved: The number of points.
        unreachable: Points at which no kernel reaches the precision.
        undecided: Points whose search ended with neither a kernel nor a proof that there is none.
        largest_gap_mm: No spread exceeds the least possible by more than this.
        steps: The most that a point took.
        caveats: What a reader of the map must be told.
        converged: Whether every point was decided to within the tolerance.
        doubt: Why the intervals do not earn their coverage; empty if there is no sign of that.
        summary: The command's `facts`, as JSON values, its `headline` and its `text`.
    """

    spread: Picture
    anatomy: Picture
    points: Sequence[Point]
    method: Method
    lam: float
    confidence: float
    precision: float
    solved: int
    unreachable: int
    undecided: int
    largest_gap_mm: float
    steps: int
    caveats: Sequence[str]
    converged: bool
    doubt: str = ""
    summary: Record = field(default_factory=dict)

    @property
    def coverage(self) -> float:
        return coverage_of(self.confidence)


def combined(maps: Sequence[ResolutionMap[Image]]) -> ResolutionMap[Volume]:
    """One map of the slices' maps, which share their method, lambda and precision."""
    rules: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(("spread", "anatomy"), Volume.of),
        **dict.fromkeys(("solved", "unreachable", "undecided"), sum),
        **dict.fromkeys(("largest_gap_mm", "steps"), max),
        "converged": all,
        "doubt": max,
        "caveats": lambda lists: list(dict.fromkeys(chain(*lists))),
        "points": lambda lists: [replace(p, slice=k) for k, each in enumerate(lists) for p in each],
    }
    joined = {name: rule([getattr(each, name) for each in maps]) for name, rule in rules.items()}
    return ResolutionMap(**vars(maps[0]) | joined)
