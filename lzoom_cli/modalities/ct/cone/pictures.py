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
        likelihood = self._measured.take(read)
        pictures = without_holes_in_views(likelihood.data, likelihood.weights > 0)
        if own is self.upright:
            return pictures[np.arange(len(rows))[:, None], np.clip(rows - low, 0, high - low)]
        standing = np.empty(band.shape, np.float32)
        resample(
            np.ascontiguousarray(pictures), pixel_maps(band, own.window(read)), standing, False
        )
        return standing
