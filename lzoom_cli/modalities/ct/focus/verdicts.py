"""When a stage is worth running, when it has settled, and when it is kept."""

from dataclasses import dataclass

PROMISING, _CLEARLY_BETTER = 0.95, 0.9
"""Ratios of held-out errors: after one step, and at the end."""
_LEAST_MOVE = 0.1
"""In the rays' spacing, RMS. Less is not worth correcting."""
_RESOLVED, _SETTLED = 0.03, 0.02
"""In a trial's voxels: a move that their own errors cannot cause, and one that ends its rounds."""


@dataclass(frozen=True)
class Verdicts:
    sampling_mm: float
    voxel_mm: float

    @property
    def least_mm(self) -> float:
        return max(_LEAST_MOVE * self.sampling_mm, _RESOLVED * self.voxel_mm)

    def is_promising(self, ratio: float, move_mm: float) -> bool:
        """A first step goes about half the way."""
        return ratio < PROMISING and move_mm > self.least_mm / 2

    def is_settled(self, move_mm: float) -> bool:
        return move_mm < _SETTLED * self.voxel_mm

    def is_kept(self, ratio: float, move_mm: float) -> bool:
        return ratio < _CLEARLY_BETTER and move_mm > self.least_mm
