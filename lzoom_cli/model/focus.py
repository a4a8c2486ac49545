"""What focusing found of a CT scan's geometry and motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lzoom_cli.util.arrays import Array, rms

GEOMETRY, SCAN, BOX = STAGES = "geometry", "scan", "box"


@dataclass(frozen=True, eq=False)
class SamplePath:
    """For each view, in the patient's axes (LPS) and from the mean position.

    Attributes:
        angles_deg: The scanner's true angle.
        shifts_mm: Views x 3: of the whole sample.
        turns_deg: Views x 3: its rotation vector, about the axis at the field's middle.
        box_mm: Views x 3: the further shift of what is in the box.
        radius_mm: That of a typical point of the sample, at which a turn counts as a shift.
    """

    angles_deg: Array
    shifts_mm: Array
    turns_deg: Array
    box_mm: Array
    radius_mm: float

    @property
    def distances_mm(self) -> Array:
        turns_mm = np.radians(self.turns_deg) * self.radius_mm
        return np.linalg.norm(np.hstack([self.shifts_mm + self.box_mm, turns_mm]), axis=1)


@dataclass(frozen=True, eq=False)
class Focus:
    """What the data corrected.

    Attributes:
        applied: The stages that were kept: `geometry`, `scan` and `box`.
        rms_mm: How far the sample was from its mean position.
        max_mm: The same in the farthest view.
        held_out_ratio: The error of held-out rays with the corrections, over that without.
        geometry: The constants that changed, in their flags' terms. `assumed` names those that
            the data cannot tell, and `suggested` has better values for those that were typed.
        path: The motion, view by view; of the middle slice, if slices moved apart.
    """

    applied: Sequence[str] = ()
    rms_mm: float = 0.0
    max_mm: float = 0.0
    held_out_ratio: float = 1.0
    geometry: Mapping[str, Any] = field(default_factory=dict)
    path: SamplePath | None = field(default=None, repr=False)

    @property
    def facts(self) -> dict[str, Any]:
        return {**{k: v for k, v in vars(self).items() if k != "path"}, "applied": [*self.applied]}

    def along(self, path: SamplePath) -> "Focus":
        distances_mm = path.distances_mm
        sizes_mm = (float(f"{size:.3g}") for size in (rms(distances_mm), distances_mm.max()))
        return replace(self, rms_mm=next(sizes_mm), max_mm=next(sizes_mm), path=path)

    def with_box(self, views: Array, shifts_mm: Array, held_out_ratio: float) -> "Focus":
        assert self.path
        box_mm = np.zeros_like(self.path.box_mm)
        box_mm[views] = shifts_mm
        ratio = round(self.held_out_ratio * held_out_ratio, 4)
        both = replace(self, applied=(*self.applied, BOX), held_out_ratio=ratio)
        return both.along(replace(self.path, box_mm=box_mm))


def pooled_focus(each: Sequence[Focus | None]) -> Focus | None:
    """Of a stack's slices."""
    if not (found := [one for one in each if one]):
        return None
    return replace(
        found[len(found) // 2],
        applied=tuple(stage for stage in STAGES if any(stage in one.applied for one in found)),
        rms_mm=float(f"{rms(np.array([one.rms_mm for one in found])):.3g}"),
        max_mm=max(one.max_mm for one in found),
        held_out_ratio=round(float(np.mean([one.held_out_ratio for one in found])), 4),
    )
