"""The name of the path that a cone beam's source takes, from the vectors of its views.

Vectors are views x 4 x (x, y, z), in mm, as `ConeGeometry` has them. The pictures may lie any way.
"""

from enum import StrEnum
from math import pi, radians, sin

import numpy as np

from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

LAMINOGRAPHY_DEG = 10.0
"""A beam that leans further out of the source's plane is no misalignment."""
_THIN = 0.005
"""A path is straight, or flat, if it is this thin for its length. So is an arc of 2 degrees."""


class Trajectory(StrEnum):
    CIRCULAR = "circular"
    HELICAL = "helical"
    STITCHED = "stitched"
    FREE = "non-circular, non-helical"
    STRAIGHT_SWEEP = "straight-sweep tomosynthesis"
    TOMOSYNTHESIS = "tomosynthesis"
    LAMINOGRAPHY = "laminography"

    @property
    def evidence(self) -> str:
        return _EVIDENCE[self]

    def check_served(self) -> None:
        if self in _EVIDENCE:
            raise unserved(self, self.evidence)


_EVIDENCE = {
    Trajectory.STITCHED: "its source jumps along the axis",
    Trajectory.FREE: "its source moves unsteadily along the axis",
    Trajectory.STRAIGHT_SWEEP: "its source keeps to a straight line",
    Trajectory.TOMOSYNTHESIS: "its detector does not turn with its source",
    Trajectory.LAMINOGRAPHY: f"its beam leans over {LAMINOGRAPHY_DEG:g} degrees towards the axis",
}


def unserved(kind: str, evidence: str) -> InputError:
    return InputError(
        f"it is a {kind} scan ({evidence}), which lzoom cannot reconstruct; give one circle, or "
        "one helix of a cone beam. A folder of one such part imports with its geometry as flags."
    )


def source_angles_rad(vectors: Array) -> Array:
    """About z, between -pi and pi."""
    return np.arctan2(vectors[:, 0, 0], -vectors[:, 0, 1])


def gantry_trajectory(vectors: Array, rows: int, bins: int) -> Trajectory:
    """Of a source and a detector that turn together about z, by how they move along it.

    A circle keeps to its plane within a few rows. A helix turns one way as it moves steadily, if
    not at one speed.
    """
    heights_mm, (row_mm, rows) = vectors[:, 0, 2], _rows_at_axis(vectors, rows, bins)
    if np.ptp(heights_mm) < max(2, 0.02 * rows) * row_mm:
        return Trajectory.CIRCULAR
    angles_rad = np.unwrap(source_angles_rad(vectors))
    turns = np.abs(angles_rad - angles_rad[0]) / (2 * pi)
    if (np.diff(angles_rad) > 0).all() or (np.diff(angles_rad) < 0).all():
        lag = min(4, len(vectors) - 1)  # Over four views, a flying focal spot has come back.
        rises_mm = (heights_mm[lag:] - heights_mm[:-lag]) / (turns[lag:] - turns[:-lag])
        usual_mm = np.polyfit(turns, heights_mm, 1)[0]
        if np.abs(rises_mm - usual_mm).max() < 0.9 * abs(usual_mm):
            return Trajectory.HELICAL
    moves = np.abs(np.diff(heights_mm)) / row_mm
    if np.quantile(moves, 0.9) < 0.1 and moves.max() > 2:
        return Trajectory.STITCHED
    return Trajectory.FREE


def sweep_trajectory(vectors: Array, rows: int, bins: int) -> Trajectory | None:
    """The name of a scan whose rays do not circle the object. None for a gantry's."""
    if len(vectors) < 3:
        return None
    source, middle, across, down = vectors.swapaxes(0, 1)
    extents_mm, directions = np.linalg.svd(source - source.mean(axis=0), full_matrices=False)[1:]
    if extents_mm[1] <= _THIN * extents_mm[0] + 1e-9:
        return Trajectory.STRAIGHT_SWEEP
    beam, normal = _unit(middle - source), _unit(np.cross(across, down))
    axis = None
    if gantry_trajectory(vectors, rows, bins) == Trajectory.CIRCULAR:
        axis = np.array([0.0, 0.0, 1.0])
    elif extents_mm[2] < _THIN * extents_mm[1]:
        axis = directions[2]
    if axis is not None:
        corners = [
            middle + u * bins / 2 * across + v * rows / 2 * down for u in (-1, 1) for v in (-1, 1)
        ]
        leans = np.median(_unit(np.array(corners) - source) @ axis, axis=1)
        nearest = max(leans.min(), -leans.max())
        # An upright detector may lie off the source's plane, so long as some rays stay near it.
        facing = min(np.median(np.abs(each @ axis)) for each in (beam, normal))
        if max(nearest, facing) > sin(radians(LAMINOGRAPHY_DEG)) + 1e-9:
            return Trajectory.LAMINOGRAPHY
    if np.linalg.norm(normal.std(axis=0)) < 0.5 * np.linalg.norm(beam.std(axis=0)):
        return Trajectory.TOMOSYNTHESIS
    return None


def _rows_at_axis(vectors: Array, rows: int, bins: int) -> tuple[float, int]:
    """The pitch at the axis, in mm, and the number of the pixels along the more upright step."""
    source, middle, across, down = vectors.swapaxes(0, 1)
    detector_mm = np.median(np.abs(np.sum((middle - source) * _unit(np.cross(across, down)), 1)))
    shrink = min(1.0, np.median(np.hypot(source[:, 0], source[:, 1])) / detector_mm)
    if np.abs(_unit(across)[:, 2]).mean() > np.abs(_unit(down)[:, 2]).mean():
        down, rows = across, bins
    return float(np.median(np.linalg.norm(down, axis=1)) * shrink) or np.inf, rows


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
