"""Faults of single pixels: the tests of a sinogram's bins, on the rows that need them."""

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.corrections.defects import dead_bins, without_stripes
from lzoom_cli.modalities.ct.corrections.filters import running_median, spread_out
from lzoom_cli.modalities.ct.corrections.pictures.exposures import row_bands
from lzoom_cli.modalities.ct.corrections.pictures.response import Response
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_RESTLESS = 2.5
_PROBES = 15
_FEWEST_BINS = 9


def stuck_or_erratic(sample: Array, response: Response) -> Array:
    """Rows x bins, from some views that are spread over the scan."""

    def search(rows: slice) -> Array:
        data = response.line_integrals(sample[:, rows], rows)
        dead: Array = np.asarray(np.isnan(data).all(axis=0))
        if data.shape[2] >= _FEWEST_BINS:
            data = interpolate_gaps(data, np.isfinite(data))
            for row in np.flatnonzero(_suspects(data).any(axis=1)):
                dead[row] |= _dead(data[:, row])
        return dead

    dead = np.concatenate(parallel_map(search, row_bands(sample.shape)))
    if sample.shape[1] >= _FEWEST_BINS:  # A whole row shows only beside other rows.
        bins = spread_out(sample.shape[2], _PROBES)
        probes = Response(response.counts, response.flat[:, bins], response.dark[:, bins])
        columns = probes.line_integrals(sample[:, :, bins]).transpose(2, 0, 1)
        columns = interpolate_gaps(columns, np.isfinite(columns))
        dead[np.mean([_dead(column) for column in columns], axis=0) > 0.7] = True
    return dead


def _dead(sinogram: Array) -> Array:
    return dead_bins(Gaussian(sinogram.astype(np.float64), np.ones(sinogram.shape)))


def _suspects(data: Array) -> Array:
    """A quick test that is too eager: constant among others, or far more restless than they."""
    bends = np.diff(data, 2)
    unrest = np.abs(bends - bends.mean(axis=0)).mean(axis=0)
    constant = np.ptp(data[:, :, 1:-1], axis=0) == 0
    return (constant & (unrest > 0)) | (unrest > _RESTLESS * running_median(unrest, 7) + 1e-6)


def stripe_offsets(means: Array) -> Array:
    """Each pixel's own offset, from arcs x rows x bins: the mean line integrals of each arc."""

    def offsets(row: int) -> Array:
        known = np.isfinite(means[:, row])
        if not known.any():
            return np.zeros(means.shape[2])
        rays = Gaussian(np.where(known, means[:, row], 0), known)
        return (rays.data - without_stripes(rays).data).sum(axis=0) / np.maximum(known.sum(0), 1)

    return np.array(parallel_map(offsets, range(means.shape[1])), np.float32)
