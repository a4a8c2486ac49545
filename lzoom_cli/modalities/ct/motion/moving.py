"""A CT scan of a moving object as an acquisition: its unknown is the reference frame."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion import operator, warp
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.modalities.ct.ordering import circle_order
from lzoom_cli.model.acquisition import Acquisition, Direct
from lzoom_cli.model.choices import Backend
from lzoom_cli.model.completeness import Completeness
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Record
from lzoom_cli.model.measurements import Measured, Readings
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Moving(Acquisition):
    still: Ct
    frame_of_view: Array
    motion: Motion

    modality = Ct.modality

    def __post_init__(self) -> None:
        frames, views = self.frame_of_view, self.still.geometry.views
        check_motion_size(len(self.motion), self.motion.grid.shape)
        if frames.shape != (views,):
            raise InputError(
                f"the scan has {views} views but {frames.size} frame numbers; give one per view."
            )
        if frames.min() < 0 or frames.max() >= len(self.motion):
            raise InputError(f"the views' frames must lie between 0 and {len(self.motion) - 1}.")

    @property
    def facts(self) -> Record:
        return {
            **self.still.facts,
            "frames": len(self.motion),
            "holds_motion": self.motion.is_known,
        }

    @property
    def sampling_mm(self) -> float:
        return self.still.sampling_mm

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        rays = rays or Rays.all(self.still.geometry.shape)
        return operator.MovingOperator(self.still, self.frame_of_view, self.motion, grid, rays)

    def prepared(
        self, readings: Readings, projector: Backend | None = None
    ) -> tuple["Moving", Readings]:
        frame_of_view = self.frame_of_view[circle_order(self.still.geometry.angles_rad)]
        still, readings = self.still.prepared(readings, projector)
        return replace(self, still=still, frame_of_view=frame_of_view), readings

    def footprint(self, grid: Grid) -> Rays:
        """Each view's rays through the place that the grid's content has in its frame."""
        views, _, bins = self.still.geometry.shape
        places = (grid.crop(self.motion.reach(grid, frame)) for frame in range(len(self.motion)))
        footprints = [self.still.footprint(place) for place in places]
        width = max(rays.width for rays in footprints)
        first = np.array([rays.first for rays in footprints])[self.frame_of_view, np.arange(views)]
        return Rays(np.arange(views), np.minimum(first, bins - width), width)

    def support(self, measured: Measured, grid: Grid) -> Grid:
        return self.still.support(measured, grid)

    def completeness(self, measured: Measured, region: Grid) -> Completeness:
        return self.still.completeness(measured, region)

    def direct(self, measured: Measured, grid: Grid, asked: Direct | None = None) -> Array:
        """The sum of each frame's part of the FBP, warped back to the reference."""
        likelihood = measured.take(Rays.all(self.still.geometry.shape))

        def part(frame: int) -> Array:
            data = likelihood.data * (self.frame_of_view == frame)[:, None, None]
            image = self.still.direct(Gaussian(data, likelihood.weights), grid, asked)
            return warp.Warp.back(self.motion, frame, grid).forward(image)

        return sum(parallel_map(part, range(len(self.motion))), np.zeros(grid.shape))
