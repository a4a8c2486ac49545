"""The one pass over a scan's views, which keeps of them only what the corrections need."""

import hashlib
from collections.abc import Callable, Mapping
from math import ceil

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack, row_bands
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.response import Response
from lzoom_cli.modalities.ct.preprocess.starvation import find_starved
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress
from lzoom_cli.util.threads import parallel_map, thread_count

THUMBNAIL = 64, 1024
_THUMBNAIL_VALUES = 3 * 2**23
_MOST_THUMBNAILS, _THUMBNAILS_A_TURN = 720, 120
_BAND_SHARE, _BAND_BINS, _FEWEST_BAND_BINS = 8, 512, 48
_BLOCK_VALUES, _MOST_BLOCK_VALUES = 2**23, 2**26

Screen = Callable[[int, Mapping[int, Array]], Array]
"""Finds the outliers of a view, given its place and the line integrals of those about it."""


def thumbnail_views(views: int, most: int, turns: float) -> Array:
    """Evenly spread, or in single turns of a helix too long for conjugates to be found so."""
    if views <= most or turns * _THUMBNAILS_A_TURN <= most:
        return spread_out(views, ceil(views / ceil(views / most)))
    length, runs = int(views / max(turns, 1)), max(1, most // _THUMBNAILS_A_TURN)
    starts = (np.arange(runs) + 0.5) * views / runs - length / 2
    return np.unique(starts.astype(np.int64)[:, None] + spread_out(length, _THUMBNAILS_A_TURN))


class ScanSummary:
    """All line integrals here are NaN where unknown, and views are in the order of `order`.

    Attributes:
        bands: Views x bands x merged bins: the mean of some rows about the reference row or, for a
            helix of so many `turns`, of each third of the rows.
        thumbnails: Of the views at `thumbnailed`, by `binning`.
        failures: How often each pixel came without a value.
        is_void: Which views have no value at all.
        plateaus: The share of each view's pixels that are at its highest value.
        digests: Each view's.
        outliers: Indices into the flattened scan.
    """

    def __init__(
        self,
        response: Response,
        shares_noise: bool,
        order: Array,
        reference: int,
        arcs: int,
        turns: float,
    ) -> None:
        self._response, self.order, shape = response, order, response.flat.shape
        half = max(2, shape[0] // _BAND_SHARE // 2)
        self._rows = slice(None) if turns else slice(max(0, reference - half), reference + half)
        cells = shape[1] if shape[0] == 1 else _BAND_BINS
        if shares_noise:  # Drift is told from noise on the assumption that bins do not.
            cells = min(cells, max(_FEWEST_BAND_BINS, shape[1] // 4))
        rows, bins = response.flat[self._rows].shape
        factors = max(1, rows // 3) if turns else rows, ceil(bins / cells)
        self._narrowing = Binning((rows, bins), factors)
        self.pixels_a_band_ray = factors[0] * factors[1]
        self.bands = np.empty((len(order), *self._narrowing.cells), np.float32)
        self.binning = Binning.of(shape, THUMBNAIL)
        most = min(_MOST_THUMBNAILS, _THUMBNAIL_VALUES // int(np.prod(self.binning.cells)))
        # A single row's geometry is judged from its whole sinogram.
        self.thumbnailed = thumbnail_views(len(order), most, turns) if shape[0] > 1 else order[:0]
        self.thumbnails = np.empty((len(self.thumbnailed), *self.binning.cells), np.float32)
        self._sums, self._counts = (np.zeros((arcs, *shape), np.float32) for _ in range(2))
        self.failures, self.is_void = np.zeros(shape, np.float32), np.zeros(len(order), bool)
        self.plateaus, self.digests = np.zeros(len(order)), list[bytes]()
        self.outliers, self.starved = np.zeros(0, np.int64), 0

    @property
    def digest(self) -> str:
        return hashlib.sha256(b"".join(self.digests)).hexdigest()

    @property
    def means(self) -> Array:
        """Arcs x rows x bins: the mean line integrals over equal runs of views."""
        with np.errstate(invalid="ignore"):
            return self._sums / self._counts

    @property
    def mean(self) -> Array:
        """Over all the views."""
        with np.errstate(invalid="ignore"):
            return self._sums.sum(axis=0) / self._counts.sum(axis=0)

    @property
    def failure_rates(self) -> Array:
        """Each pixel's, in the views that have any value at all."""
        void = int(self.is_void.sum())
        return (self.failures - void) / max(1, len(self.order) - void)

    def band_rays(self) -> Gaussian:
        """`bands`, with no weight where they are unknown or their pixels have proved dead."""
        alive = self._narrowing.apply(self._response.flat[self._rows]) > 0
        known = np.isfinite(self.bands) & alive
        return Gaussian(np.where(known, self.bands, 0).astype(float), known.astype(float))

    def run(self, views: FrameStack, screen: Screen | None, say: Progress) -> None:
        count, pixels = len(self.order), self.failures.size
        length = max(
            3, _BLOCK_VALUES // pixels, min(2 * thread_count(), _MOST_BLOCK_VALUES // pixels)
        )
        held: dict[int, Array] = {}
        found, done = [self.outliers], 0

        def search(at: int) -> Array:
            return np.flatnonzero(screen(at, held)) if screen else np.zeros(0, np.int64)

        for start in range(0, count, length):
            say("surveying", start / count)
            block = views.take(self.order[start : start + length])
            for at, opened in enumerate(parallel_map(self._open, block), start):
                held[at], digest, starved, self.plateaus[at] = opened
                self.starved += starved
                self.digests.append(digest)
            del block
            ready = range(done, count if start + length >= count else start + length - 1)
            spots = dict(zip(ready, parallel_map(search, ready), strict=True))
            found += [int(self.order[at]) * pixels + spots[at] for at in ready]
            self._keep(held, spots)
            done = ready.stop
            for at in [at for at in held if at < done - 1]:
                del held[at]
        self.outliers = np.sort(np.concatenate(found))

    def _open(self, values: Array) -> tuple[Array, bytes, int, float]:
        """A picture's line integrals, its digest, the number of its starved rays, its plateau."""
        response, starved = self._response, 0
        data = response.line_integrals(values)
        if (unlit := response.unlit(values)).any():
            starved = int(find_starved(unlit, Gaussian(np.nan_to_num(data), data)).sum())
        plateau = np.count_nonzero(values == values.max()) / values.size
        return data, hashlib.sha256(np.ascontiguousarray(values).data).digest(), starved, plateau

    def _keep(self, held: dict[int, Array], spots: dict[int, Array]) -> None:
        """`held` is left as it is, since the next views are compared with it."""

        def shrink(at: int) -> Array:
            data = held[at].copy() if len(spots[at]) else held[at]
            data.flat[spots[at]] = np.nan
            self.bands[at] = self._narrowing.apply(data[self._rows])
            for slot in np.flatnonzero(self.thumbnailed == at):
                self.thumbnails[slot] = self.binning.apply(data)
            return data

        pictures = parallel_map(shrink, spots)
        self.is_void[list(spots)] = [np.isnan(held[at]).all() for at in spots]

        def add(rows: slice) -> None:
            for at, data in zip(spots, pictures, strict=True):
                arc, known = at * len(self._sums) // len(self.order), np.isfinite(data[rows])
                self._sums[arc, rows] += data[rows] if known.all() else np.nan_to_num(data[rows])
                self._counts[arc, rows] += known
                self.failures[rows] += np.isnan(held[at][rows])

        parallel_map(add, row_bands((1, *self.failures.shape), 2**16))
