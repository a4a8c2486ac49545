"""An operator that changes the image before another measures it."""

from collections.abc import Callable
from dataclasses import dataclass

from lzoom_cli.model.grid import Shape
from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Composed:
    """`A B`, for a linear map B between images that is given with its adjoint."""

    outer: Operator
    image_shape: Shape
    before: Callable[[Array], Array]
    before_adjoint: Callable[[Array], Array]

    @property
    def data_shape(self) -> Shape:
        return self.outer.data_shape

    def forward(self, image: Array) -> Array:
        return self.outer.forward(self.before(image))

    def adjoint(self, data: Array) -> Array:
        return self.before_adjoint(self.outer.adjoint(data))
