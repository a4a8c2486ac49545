"""What every operator is."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from lzoom_cli.model.grid import Shape
from lzoom_cli.util.arrays import Array


class Operator(Protocol):
    """A linear map from slices x rows x columns to views x rows x bins, and its exact adjoint."""

    @property
    def image_shape(self) -> Shape: ...

    @property
    def data_shape(self) -> Shape: ...

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, data: Array) -> Array: ...


class Linear(NamedTuple):
    """An operator that is put together from others."""

    image_shape: Shape
    data_shape: Shape
    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


def composed(
    outer: Operator, shape: Shape, before: Callable[[Array], Array], back: Callable[[Array], Array]
) -> Linear:
    """`A B`, for a linear map B from images of this shape, given with its adjoint."""
    return Linear(
        shape,
        outer.data_shape,
        lambda x: outer.forward(before(x)),
        lambda y: back(outer.adjoint(y)),
    )
