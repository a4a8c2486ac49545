"""ImaSk's sketches: operators on ever coarser grids, whose mean is the whole operator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lzoom_cli.model.grid import Box, Grid, Shape
from lzoom_cli.model.operator import Operator
from lzoom_cli.model.resample import block_mean, replicate
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Coarse:
    """`K_i T_i`: the means of square blocks, measured on a grid of those blocks."""

    image_shape: Shape
    box: Box
    """The pixels that whole blocks cover."""
    factor: int
    operator: Operator

    @property
    def data_shape(self) -> Shape:
        return self.operator.data_shape

    def forward(self, image: Array) -> Array:
        return self.operator.forward(block_mean(image[self.box.slices], self.factor))

    def adjoint(self, data: Array) -> Array:
        blocks = self.operator.adjoint(data) / self.factor**2
        image = np.zeros(self.image_shape, blocks.dtype)
        image[self.box.slices] = replicate(blocks, self.factor)
        return image


@dataclass(frozen=True, eq=False)
class Remainder:
    """`r K - sum K_i T_i`, for r levels.

    It is made of the coarse operators themselves, so the mean is K however well they model it.
    """

    whole: Operator
    coarse: Sequence[Coarse]

    @property
    def image_shape(self) -> Shape:
        return self.whole.image_shape

    @property
    def data_shape(self) -> Shape:
        return self.whole.data_shape

    def forward(self, image: Array) -> Array:
        whole = (len(self.coarse) + 1) * self.whole.forward(image)
        return whole - sum(level.forward(image) for level in self.coarse)

    def adjoint(self, data: Array) -> Array:
        whole = (len(self.coarse) + 1) * self.whole.adjoint(data)
        return whole - sum(level.adjoint(data) for level in self.coarse)


def sketches(
    whole: Operator, grid: Grid, operator_on: Callable[[Grid], Operator], levels: int
) -> list[Operator]:
    """The finest level, then levels with pixels 2, 4, 8... times as wide. Their mean is `whole`."""
    coarse = []
    for factor in (2**level for level in range(1, levels)):
        rows, columns = (count // factor for count in grid.shape[1:])
        box = grid.middle((1, rows * factor, columns * factor))
        operator = operator_on(grid.crop(box).with_shape((1, rows, columns)))
        coarse.append(Coarse(grid.shape, box, factor, operator))
    return [Remainder(whole, coarse), *coarse]
