"""The thumbnails of some of a scan's views, from which its geometry is judged."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.gaps import without_holes
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary
from lzoom_cli.util.arrays import Array

_BAND_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class SmallViews:
    fan: Geometry
    """Of these views alone, with the whole detector's bins."""
    thumbnails: Array
    """Line integrals without gaps, by `binning`."""
    binning: Binning

    def along(self, rows: Array, share: float = _BAND_SHARE) -> Array:
        """Views x merged bins: the mean of this `share` of the detector about each bin's row."""
        count = self.binning.cells[0]
        cells = np.clip(self.binning.cell_of(rows, 0), 0, count - 1)
        away = np.abs(np.arange(count)[:, None] - cells)
        shares = np.maximum(0, 1 - away / max(1.0, share * count))
        return np.einsum("vrb,rb->vb", self.thumbnails, (shares / shares.sum(0)).astype("f4"))

    def turned_back(self) -> "SmallViews":
        """The same views, had they turned the other way."""
        return replace(self, fan=replace(self.fan, angles_rad=-self.fan.angles_rad))


def small_views(summary: ScanSummary, fan: Geometry, offsets: Array, pattern: Array) -> SmallViews:
    """The summary's thumbnails, less each view's and each pixel's offset. They are used up."""
    thumbnails, views = summary.thumbnails, summary.order[summary.thumbnailed]
    shading, seen = summary.binning.apply(pattern), np.isfinite(thumbnails).any(axis=(1, 2))
    for thumbnail, offset in zip(thumbnails, offsets[views], strict=True):
        thumbnail[:] = without_holes(thumbnail - shading - offset)
    if not seen.all():
        thumbnails, views = thumbnails[seen], views[seen]
    # A helix's feed, and the checks of an arc's end, count on the order in which views were taken.
    if len(views) > 1 and views[0] > views[-1]:
        thumbnails, views = thumbnails[::-1], views[::-1]
    return SmallViews(replace(fan, angles_rad=fan.angles_rad[views]), thumbnails, summary.binning)
