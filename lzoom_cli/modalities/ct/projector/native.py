"""The native CT projector: each bin's mean line integral through a piecewise-constant image."""

from collections.abc import Callable
from math import prod

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.projector import kernels
from lzoom_cli.modalities.ct.projector.plan import Sweep, plan_sweeps
from lzoom_cli.modalities.ct.projector.simd import ROWS
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.hashing import remembering
from lzoom_cli.util.threads import parallel_map, spans

# Below this many look-ups, waking another thread costs more than it saves.
_WORTH_THREADS = 200_000
_CACHE_LINE = 8
# Two cells are needed. More keep rows of a power-of-two length from sharing cache sets.
_ROW_PADDING = 41
# The slices of a volume share their geometry, and each asks for up to about ten grids.
_planned = remembering(12, plan_sweeps)


class Projector:
    """From attenuation in 1/mm on `grid` to line integrals along `rays`, with an exact adjoint."""

    def __init__(self, geometry: Geometry, grid: Grid, rays: Rays) -> None:
        self.image_shape = grid.shape
        self.data_shape = rays.shape
        self._sweeps = _planned(geometry, grid, rays)
        self._threaded = sum(len(s.slopes) * s.shape[0] for s in self._sweeps) > _WORTH_THREADS

    def forward(self, image: Array) -> Array:
        flat = np.ascontiguousarray(image, dtype=np.float64).reshape(prod(self.image_shape))
        sums = [_aligned_zeros(len(sweep.slopes), sweep.lanes) for sweep in self._sweeps]
        self._run(kernels.project, [flat] * len(sums), sums, lambda sweep: len(sweep.bundles))
        data = np.empty(self.data_shape)
        for sweep, total in zip(self._sweeps, sums, strict=True):
            kernels.collect(total.ravel(), sweep.scale, sweep.cells, sweep.rays, data.ravel())
        return data

    def adjoint(self, data: Array) -> Array:
        flat = np.ascontiguousarray(data, dtype=np.float64).reshape(prod(self.data_shape))
        sums = [_aligned_zeros(len(sweep.slopes), sweep.lanes) for sweep in self._sweeps]
        for sweep, total in zip(self._sweeps, sums, strict=True):
            kernels.distribute(flat, sweep.scale, sweep.cells, sweep.rays, total.ravel())
        images = np.empty((len(sums), self._sweeps[0].lanes, prod(self.image_shape)))
        self._run(kernels.backproject, sums, list(images), lambda sweep: len(sweep.ranges))
        return images.sum(axis=(0, 1)).reshape(self.image_shape)

    def _run(
        self,
        kernel: Callable[..., None],
        sources: list[Array],
        targets: list[Array],
        size: Callable[[Sweep], int],
    ) -> None:
        """Run the kernel on every sweep, the `size(sweep)` parts of each shared among threads."""

        def work(piece: tuple[int, tuple[int, int]]) -> None:
            index, span = piece
            s = self._sweeps[index]
            table = _aligned_zeros(ROWS, s.shape[1] + _ROW_PADDING, s.lanes)
            lines = s.shape, s.walks, (0,) * s.lanes, s.bundles, s.slopes, s.ranges
            kernel(sources[index], lines, span, table, targets[index])

        if self._threaded:
            parallel_map(work, [(i, p) for i, s in enumerate(self._sweeps) for p in spans(size(s))])
        else:
            for index, sweep in enumerate(self._sweeps):
                work((index, (0, size(sweep))))


def _aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that a vector of lanes never straddles two."""
    size = prod(shape)
    room = np.zeros(size + _CACHE_LINE)
    skip = -(room.ctypes.data // room.itemsize) % _CACHE_LINE
    return room[skip : skip + size].reshape(shape)
