"""What was found of a whole scan, as its file keeps it and as solvers take it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.focus.correction import UP, Constant, Correction, stretched, turned
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Record


@dataclass(frozen=True, eq=False)
class Found:
    correction: Correction
    held_out_ratio: float = 1.0
    """The error of held-out rays with the correction, over that without."""
    is_tested: bool = True
    """False for a scan of too few views or bins to show anything."""
    suggested: Mapping[Constant, float] = field(default_factory=dict)
    """The changes that the data ask of constants which were typed."""
    is_anchored: bool = False
    """Whether the first view keeps its angle, as with a true `--arc`, and not the mean view."""

    def keeping(self, typed: Collection[Constant]) -> "Found":
        """With these as they were typed. A sample that moves may also circle, which is kept."""
        found = self.correction
        meant = {Constant.LEAN: Constant.CENTER_ROW}
        asked = {k: by for k, by in found.constants.items() if meant.get(k, k) in typed}
        if not found.poses.any():
            kept = {name: by for name, by in found.constants.items() if name not in typed}
            found = replace(found, constants=kept)
        ratio = self.held_out_ratio if found else 1.0
        return replace(self, correction=found, held_out_ratio=ratio, suggested=asked)

    def geometries(self, rig: Rig, grid: Grid) -> tuple[ConeGeometry, ConeGeometry]:
        """The one that the projector is given, and the true one. `grid` is the scan's default."""
        correction, angles_rad = self.correction, rig.geometry.fan.angles_rad
        still = correction.geometry(rig.geometry)
        further_deg = self.is_anchored * correction.further_deg.mean()
        further_rad = np.sign(angles_rad[-1] - angles_rad[0]) * np.radians(further_deg)
        stretch = 1 + correction.constants.get(Constant.FEED, 0.0) / 100

        def placed(geometry: ConeGeometry) -> ConeGeometry:
            geometry = replace(geometry, vectors=turned(geometry.vectors, further_rad * UP))
            return stretched(geometry, stretch, grid.center_mm[0])

        true = placed(correction.moved(still, grid))
        return rig.served(placed(still), true), true

    def as_record(self) -> dict[str, Any]:
        """JSON's values, but for the poses."""
        correction = self.correction
        return {
            "poses": correction.poses,
            "constants": {str(name): float(by) for name, by in correction.constants.items()},
            "gaps_deg": [[view, float(gap)] for view, gap in correction.gaps_deg.items()],
            "suggested": {str(name): float(by) for name, by in self.suggested.items()},
            "held_out_ratio": self.held_out_ratio,
            "is_tested": self.is_tested,
            "is_anchored": self.is_anchored,
        }

    @classmethod
    def of(cls, record: Record) -> "Found":
        constants, suggested = (
            {Constant(name): float(by) for name, by in record[key].items()}
            for key in ("constants", "suggested")
        )
        gaps_deg = {int(view): float(gap) for view, gap in record["gaps_deg"]}
        return cls(
            Correction(record["poses"], constants, gaps_deg),
            float(record["held_out_ratio"]),
            bool(record["is_tested"]),
            suggested,
            bool(record["is_anchored"]),
        )
