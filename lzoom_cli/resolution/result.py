"""A resolution map, in the image's units and at its place in the patient."""

from collections.abc import Sequence
from dataclasses import dataclass

from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image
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


@dataclass(frozen=True, eq=False)
class ResolutionMap:
    spread: Image
    """In mm; NaN where there is no kernel, or none was sought."""
    anatomy: Image
    """The posterior's mode, over the region that was mapped."""
    points: Sequence[Point]
    method: Method
    lam: float
    confidence: float
    precision: float
    """In the anatomy's units."""
    solved: int
    unreachable: int
    """Points at which no kernel reaches the precision."""
    undecided: int
    """Points at which the search ended with neither a kernel nor a proof that there is none."""
    largest_gap_mm: float
    """No spread exceeds the least possible by more than this."""
    steps: int
    """The most that a point took."""
    caveats: Sequence[str]

    @property
    def coverage(self) -> float:
        return coverage_of(self.confidence)
