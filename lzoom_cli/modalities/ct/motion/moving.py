"""A CT scan of a moving object as an acquisition: its unknown is the reference frame."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.inverse.likelihood import Gaussian, Likelihood
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator, Rays
from lzoom_cli.model.scan import Acquisition
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Moving(Acquisition):
    """Numba is imported on first use, so that reading a scan does not need it."""

    still: Ct
    frame_of_view: Array
    motion: Motion

    modality = "ct"
    nonnegative = True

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
    def sampling_mm(self) -> float:
        return self.still.sampling_mm

    def operator(self, grid: Grid, rays: Rays | None = None) -> Operator:
        from lzoom_cli.modalities.ct.motion.operator import MovingOperator

        rays = rays or Rays.all(self.still.geometry.shape)
        return MovingOperator(self.still, self.frame_of_view, self.motion, grid, rays)

    def footprint(self, grid: Grid) -> Rays:
        """Each view's rays through the place that the grid's content has in its frame."""
        views, _, bins = self.still.geometry.shape
        places = (grid.crop(self.motion.reach(grid, frame)) for frame in range(len(self.motion)))
        footprints = [self.still.footprint(place) for place in places]
        width = max(rays.width for rays in footprints)
        first = np.array([rays.first for rays in footprints])[self.frame_of_view, np.arange(views)]
        return Rays(np.arange(views), np.minimum(first, bins - width), width)

    def support(self, likelihood: Likelihood, grid: Grid) -> Grid:
        return self.still.support(likelihood, grid)

    def direct(self, likelihood: Likelihood, grid: Grid) -> Array:
        """The sum of each frame's part of the FBP, warped back to the reference."""
        from lzoom_cli.modalities.ct.motion.warp import Warp

        def part(frame: int) -> Array:
            data = likelihood.data * (self.frame_of_view == frame)[:, None, None]
            image = self.still.direct(Gaussian(data, likelihood.weights), grid)
            return Warp.back(self.motion, frame, grid).forward(image)

        return sum(parallel_map(part, range(len(self.motion))), np.zeros(grid.shape))
