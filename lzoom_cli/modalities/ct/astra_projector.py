"""The ASTRA Toolbox as a second projector, which shares no code with the native one."""

from typing import Any

import astra
import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

# Views go to ASTRA in chunks of a fixed size, so that sums do not depend on the thread count.
_CHUNK_VIEWS = 64


class AstraProjector:
    """Area-integrating strip kernels on the CPU, or ASTRA's CUDA kernels.

    Its strip kernel for fans takes only a centred axis and grid, so other fans are sampled with
    several lines a bin instead, enough for two to cross each pixel.
    """

    def __init__(self, geometry: Geometry, grid: Grid, rays: Rays, cuda: bool = False) -> None:
        if cuda and not astra.use_cuda():
            raise InputError("ASTRA finds no CUDA device; use --projector native or astra.")
        self.image_shape, self.data_shape = grid.shape, rays.shape
        self._geometry, self._grid, self._rays = geometry, grid, rays
        self._cuda = cuda
        centred = not any(grid.center_mm[1:]) and geometry.center_bin == (geometry.bins - 1) / 2
        self._plain_fan = geometry.is_fan and centred and rays.width == geometry.bins and not cuda
        self._lines_per_bin = 1
        if cuda or (geometry.is_fan and not self._plain_fan):
            self._lines_per_bin = int(np.ceil(2 * geometry.pitch_at_origin_mm / grid.pixel_mm))
        views = rays.shape[0]
        step = views if cuda else _CHUNK_VIEWS
        self._chunks = [slice(start, start + step) for start in range(0, views, step)]

    def forward(self, image: Array) -> Array:
        pixels = np.ascontiguousarray(image[0], dtype=np.float32)

        def project(chunk: slice) -> Array:
            shape = len(self._rays.views[chunk]), self._rays.width * self._lines_per_bin
            lines = np.zeros(shape, dtype=np.float32)
            self._run("FP", chunk, pixels, lines)
            return lines

        lines = np.concatenate(parallel_map(project, self._chunks)).astype(np.float64)
        return lines.reshape(*self.data_shape, -1).mean(axis=3) * self._grid.pixel_mm

    def adjoint(self, data: Array) -> Array:
        lines = np.repeat(data[:, 0], self._lines_per_bin, axis=1).astype(np.float32)

        def backproject(chunk: slice) -> Array:
            pixels = np.zeros(self.image_shape[1:], dtype=np.float32)
            self._run("BP", chunk, pixels, lines[chunk])
            return pixels

        total = sum(parallel_map(backproject, self._chunks), np.zeros(self.image_shape))
        return total * (self._grid.pixel_mm / self._lines_per_bin)

    def _run(self, direction: str, chunk: slice, pixels: Array, lines: Array) -> None:
        kernel, projection = self._projection(self._rays.subset(chunk))
        volume = astra.create_vol_geom(*self.image_shape[1:])
        projector = astra.create_projector("cuda" if self._cuda else kernel, projection, volume)
        image = astra.data2d.link("-vol", volume, pixels)
        sinogram = astra.data2d.link("-sino", projection, lines)
        config = astra.astra_dict(direction + "_CUDA" * self._cuda)
        config["VolumeDataId" if direction == "FP" else "ReconstructionDataId"] = image
        config.update(ProjectorId=projector, ProjectionDataId=sinogram)
        algorithm = astra.algorithm.create(config)
        try:
            astra.algorithm.run(algorithm)
        finally:
            astra.algorithm.delete(algorithm)
            astra.data2d.delete([image, sinogram])
            astra.projector.delete(projector)

    def _projection(self, rays: Rays) -> tuple[str, dict[str, Any]]:
        """The kernel's name and the geometry, in pixels from the middle of the grid."""
        geometry, pixel_mm = self._geometry, self._grid.pixel_mm
        create = astra.create_proj_geom
        angles = geometry.angles_rad[rays.views]
        pitch = geometry.pitch_mm / pixel_mm
        source = geometry.source_origin_mm / pixel_mm
        behind = geometry.source_detector_mm / pixel_mm - source
        if self._plain_fan:
            return "strip_fanflat", create("fanflat", pitch, rays.width, angles, source, behind)
        across = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        ahead = np.stack([-np.sin(angles), np.cos(angles)], axis=1)
        axis = -np.array(self._grid.center_mm[:0:-1]) / pixel_mm
        shift = (rays.first + (rays.width - 1) / 2 - geometry.center_bin) * pitch
        middle = axis + shift[:, None] * across
        step, count = across * pitch / self._lines_per_bin, rays.width * self._lines_per_bin
        if geometry.is_fan:
            vectors = np.hstack([axis - source * ahead, middle + behind * ahead, step])
            return "line_fanflat", create("fanflat_vec", count, vectors)
        return "strip", create("parallel_vec", count, np.hstack([-ahead, middle, step]))
