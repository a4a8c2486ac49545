"""The thumbnails of some of a scan's views, from which its geometry is judged."""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.summary import ScanSummary
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False)
class SmallViews:
    fan: Geometry
    """Of these views alone, with the whole detector's bins."""
    thumbnails: Array
    """Line integrals without gaps, by `binning`."""
    binning: Binning

    def turned_back(self) -> "SmallViews":
        """The same views, had they turned the other way."""
        return replace(self, fan=replace(self.fan, angles_rad=-self.fan.angles_rad))


def small_views(summary: ScanSummary, fan: Geometry, offsets: Array, pattern: Array) -> SmallViews:
    """The summary's thumbnails, less each view's and each pixel's offset. They are used up."""
    thumbnails, views = summary.thumbnails, summary.order[summary.thumbnailed]
    shading, seen = summary.binning.apply(pattern), np.isfinite(thumbnails).any(axis=(1, 2))
    for thumbnail, offset in zip(thumbnails, offsets[views], strict=True):
        known = np.isfinite(thumbnail)
        filled = interpolate_gaps(thumbnail - shading - offset, known).T
        thumbnail[:] = interpolate_gaps(filled, np.broadcast_to(known.any(1), filled.shape)).T
    if not seen.all():
        thumbnails, views = thumbnails[seen], views[seen]
    # A helix's feed, and the checks of an arc's end, count on the order in which views were taken.
    if len(views) > 1 and views[0] > views[-1]:
        thumbnails, views = thumbnails[::-1], views[::-1]
    return SmallViews(replace(fan, angles_rad=fan.angles_rad[views]), thumbnails, summary.binning)
