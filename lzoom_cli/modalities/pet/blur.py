"""An operator whose measurements a detector then blurs along each view."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lzoom_cli.model.grid import Shape
from lzoom_cli.model.operator import Operator
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Blurred:
    """`sharp` has `len(taps) - 1` more bins in each view, half of them at each end."""

    sharp: Operator
    taps: Array
    """Symmetric."""

    @property
    def image_shape(self) -> Shape:
        return self.sharp.image_shape

    @property
    def data_shape(self) -> Shape:
        views, rows, bins = self.sharp.data_shape
        return views, rows, bins - len(self.taps) + 1

    def forward(self, image: Array) -> Array:
        return self._filter(self.sharp.forward(image))

    def adjoint(self, data: Array) -> Array:
        reach = len(self.taps) - 1
        return self.sharp.adjoint(self._filter(np.pad(data, ((0, 0), (0, 0), (reach, reach)))))

    def _filter(self, views: Array) -> Array:
        return np.einsum("vrbt,t->vrb", sliding_window_view(views, len(self.taps), 2), self.taps)
