"""A cone beam's pictures as a filtered backprojection needs them."""

from dataclasses import replace

import numpy as np

from lzoom_cli.modalities.ct.cone.coverage import silhouette
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projector.upright import pixel_maps, resample, upright
from lzoom_cli.modalities.ct.extent import truncation
from lzoom_cli.modalities.ct.gaps import without_gaps, without_holes_in_views
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array

_FARTHEST_VIEW = 32


class WholeRows:
    """On an `upright` detector, and without gaps. Shadows run up to `beyond` bins past its ends."""

    def __init__(self, geometry: ConeGeometry, measured: Measured) -> None:
        self._geometry, self._measured = geometry, measured
        self.upright = geometry if geometry.is_upright else upright(geometry, covering=False)
        self.beyond = float(truncation(*without_gaps(*silhouette(geometry, measured)))[1].max())

    def read(self, rays: Rays) -> Array:
        """The rays' rows at the detector's full width, without gaps."""
        own, zeros = self._geometry, np.zeros(len(rays.views), np.int64)
        band = self.upright.window(replace(rays, first=zeros, width=own.bins))
        rows = rays.first_row[:, None] + np.arange(rays.height)
        if own is not self.upright:
            corners = band.pixels_mm(
                np.array([0, 0, 1, 1]) * rays.height, np.array([0, 1, 0, 1]) * own.bins
            )
            rows = replace(own, vectors=own.vectors[rays.views]).project(corners)[0]
        low, high = np.clip(
            [np.floor(rows.min()) - 1, np.ceil(rows.max()) + 1], 0, own.rows - 1
        ).astype(np.int64)
        read = Rays(rays.views, zeros, own.bins, np.array([low]), int(high - low + 1))
        pictures, is_seen = self._pictures(read)
        for at in np.flatnonzero(~is_seen):
            pictures[at] = self._between(read.subset(slice(at, at + 1)))
        if own is self.upright:
            return pictures[np.arange(len(rows))[:, None], np.clip(rows - low, 0, high - low)]
        standing = np.empty(band.shape, np.float32)
        resample(
            np.ascontiguousarray(pictures), pixel_maps(band, own.window(read)), standing, False
        )
        return standing

    def _pictures(self, rays: Rays) -> tuple[Array, Array]:
        """Without gaps, and which of them have any ray."""
        likelihood = self._measured.take(rays)
        usable = likelihood.weights > 0
        return without_holes_in_views(likelihood.data, usable), np.asarray(usable.any(axis=(1, 2)))

    def _between(self, rays: Rays) -> Array:
        """For one view without weight: interpolated between the nearest that have some."""
        view, total, nearness = int(rays.views[0]), np.zeros(rays.shape[1:], np.float32), 0.0
        for others in (range(view - 1, -1, -1), range(view + 1, self._geometry.views)):
            for away, other in enumerate(others[:_FARTHEST_VIEW], 1):
                pictures, is_seen = self._pictures(replace(rays, views=np.array([other])))
                if is_seen[0]:
                    total, nearness = total + pictures[0] / away, nearness + 1 / away
                    break
        return total / (nearness or 1)
