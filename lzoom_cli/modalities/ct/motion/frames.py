"""Which frame each view sees."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.model.choices import FrameOrder
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class Frames:
    """`count` frames that take the views in `order`, unless each view's frame is `listed`."""

    count: int
    order: FrameOrder = FrameOrder.INTERLEAVED
    listed: Array | None = None

    @classmethod
    def labelled(cls, labels: Array) -> "Frames":
        """Each distinct label is a frame, in rising order: 1, 2, 3 serve, and so do 0, 25, 50."""
        distinct, listed = np.unique(labels, return_inverse=True)
        return cls(len(distinct), listed=listed)

    def of_views(self, views: int) -> Array:
        if self.listed is not None:
            return self.listed
        if self.count > views:
            raise InputError(f"{views} views cannot serve {self.count} frames; give fewer frames.")
        if self.order == FrameOrder.CONSECUTIVE:
            return np.arange(views) * self.count // views
        return np.arange(views) % self.count
