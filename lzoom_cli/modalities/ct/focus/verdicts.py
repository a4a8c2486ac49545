"""When a stage is worth running, when it has settled, and when it is kept."""

from dataclasses import dataclass

_CLEAR_GAIN, _LEAST_GAIN = 0.1, 0.02
"""Shares of the held-out error: for the least move, and for any. Noise dilutes a large move's."""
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
        return self.is_kept(2 * ratio - 1, 2 * move_mm)

    def is_settled(self, move_mm: float) -> bool:
        return move_mm < _SETTLED * self.voxel_mm

    def is_kept(self, ratio: float, move_mm: float) -> bool:
        """`ratio` is of the held-out errors, with the stage and without."""
        if move_mm <= self.least_mm:
            return False
        return 1 - ratio > max(_LEAST_GAIN, _CLEAR_GAIN * self.least_mm / move_mm)
