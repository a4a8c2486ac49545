"""ImaSk's sketches: operators on ever coarser grids, whose mean is the whole operator."""

from collections.abc import Callable

import numpy as np

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.operator import Linear, Operator, composed
from lzoom_cli.model.resample import block_mean, replicate
from lzoom_cli.util.arrays import Array


def sketches(
    whole: Operator, grid: Grid, operator_on: Callable[[Grid], Operator], levels: int
) -> list[Operator]:
    """The finest level, then levels with pixels 2, 4, 8... times as wide. Their mean is `whole`.

    The finest is `r K - sum K_i T_i`, for r levels. It is made of the coarse operators themselves,
    so the mean is K however well they model it.
    """
    coarse = [_coarse(grid, operator_on, 2**level) for level in range(1, levels)]
    finest = Linear(
        whole.image_shape,
        whole.data_shape,
        lambda x: levels * whole.forward(x) - sum(level.forward(x) for level in coarse),
        lambda y: levels * whole.adjoint(y) - sum(level.adjoint(y) for level in coarse),
    )
    return [finest, *coarse]


def _coarse(grid: Grid, operator_on: Callable[[Grid], Operator], factor: int) -> Operator:
    """`K_i T_i`: the means of square blocks, measured on a grid of those blocks."""
    _, rows, columns = (count // factor for count in grid.shape)
    box = grid.middle((1, rows * factor, columns * factor))

    def spread(blocks: Array) -> Array:
        image = np.zeros(grid.shape, blocks.dtype)
        image[box.slices] = replicate(blocks / factor**2, factor)
        return image

    operator = operator_on(grid.crop(box).with_shape((1, rows, columns)))
    return composed(operator, grid.shape, lambda x: block_mean(x[box.slices], factor), spread)
