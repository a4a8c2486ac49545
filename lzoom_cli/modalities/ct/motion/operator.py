"""The operator of a moving scan: `A_m T_m x` for the views of each frame m."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.modalities.ct.motion.warp import Warp
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


@dataclass(frozen=True, eq=False)
class Frame:
    rows: Array
    """The rows of the measurements that this frame makes."""
    warp: Warp
    projector: Operator


class MovingOperator:
    """Frames run side by side, and their adjoints are added in order."""

    def __init__(
        self, still: Acquisition, frame_of_view: Array, motion: Motion, grid: Grid, rays: Rays
    ) -> None:
        check_motion_size(len(motion), grid.shape)
        self.image_shape, self.data_shape = grid.shape, rays.shape
        frame_of_row = frame_of_view[rays.views]

        def frame(index: int) -> Frame:
            rows, warp = np.flatnonzero(frame_of_row == index), Warp.of(motion, index, grid)
            return Frame(rows, warp, still.operator(warp.grid, rays.subset(rows)))

        self.frames = parallel_map(frame, np.unique(frame_of_row).tolist())

    def forward(self, image: Array) -> Array:
        data = np.empty(self.data_shape)

        def project(frame: Frame) -> None:
            data[frame.rows] = frame.projector.forward(frame.warp.forward(image))

        parallel_map(project, self.frames)
        return data

    def adjoint(self, data: Array) -> Array:
        def backproject(frame: Frame) -> Array:
            return frame.warp.adjoint(frame.projector.adjoint(data[frame.rows]))

        return sum(parallel_map(backproject, self.frames), np.zeros(self.image_shape))


def frames_of(operator: Operator, grid: Grid) -> list[Frame]:
    """A moving scan's frames. Any other operator is one frame that does not move."""
    if isinstance(operator, MovingOperator):
        return operator.frames
    return [Frame(np.arange(operator.data_shape[0]), Warp.of(Motion.unknown(1), 0, grid), operator)]
