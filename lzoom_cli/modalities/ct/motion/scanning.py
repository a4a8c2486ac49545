"""Exact measurements of an image that moves, for simulation."""

import numpy as np
import scipy

from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.ct.motion.operator import Frame, frames_of
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map


def scan_moving(moving: Moving, mu: Array, grid: Grid) -> Array:
    """Frames are drawn with cubic splines, so that reconstruction's own warp is only a model."""
    exact = np.empty(moving.still.geometry.shape)

    def project(frame: Frame) -> None:
        image = scipy.ndimage.map_coordinates(mu[0], frame.warp.sources, mode="grid-constant")
        exact[frame.rows] = frame.projector.forward(np.maximum(image[None], 0))

    parallel_map(project, frames_of(moving.operator(grid), grid))
    return exact
