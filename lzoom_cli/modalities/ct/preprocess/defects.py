"""Faults of single detector pixels, which draw stripes in a sinogram and rings in an image."""

import numpy as np

from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.exposures import row_bands
from lzoom_cli.modalities.ct.preprocess.filters import running_median, spread_out
from lzoom_cli.modalities.ct.preprocess.response import Response
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map

_ENOUGH_VIEWS = 256
_FEWEST_VIEWS = 8
_NEIGHBOURS = 8
_RESTLESS = 2.5
_PROBES = 15
_FEWEST_BINS = 9


def stuck_or_erratic(sample: Array, response: Response, outliers: Array | None) -> Array:
    """Which of rows x bins to trust in no view, from `sample`: views that are spread over the scan.

    A pixel that is merely offset is not among them, since a wire on the axis looks the same.
    The sample's `outliers`, if they are known, are bridged: a few zingers do not make a dead pixel.
    """
    views = spread_out(len(sample), _ENOUGH_VIEWS)

    def search(rows: slice) -> Array:
        data = response.line_integrals(sample[views, rows], rows)
        if outliers is not None and (wild := outliers[views, rows]).any():
            data[wild] = interpolate_gaps(data, np.isfinite(data) & ~wild)[wild]
        dead: Array = np.asarray(np.isnan(data).all(axis=0))
        if data.shape[2] >= _FEWEST_BINS:
            # Among many rows, a quick test picks those that are worth the slow one.
            chosen = [0] if sample.shape[1] == 1 else np.flatnonzero(_suspects(data).any(axis=1))
            for row in chosen:
                dead[row] |= dead_bins(data[:, row])
        return dead

    dead = np.concatenate(parallel_map(search, row_bands(sample.shape)))
    if sample.shape[1] >= _FEWEST_BINS:  # A whole row shows only beside other rows.
        bins = spread_out(sample.shape[2], _PROBES)
        probes = Response(response.counts, response.flat[:, bins], response.dark[:, bins])
        columns = probes.line_integrals(sample[:, :, bins][views]).transpose(2, 0, 1)
        dead[np.mean([dead_bins(column) for column in columns], axis=0) > 0.7] = True
    return dead


def dead_bins(sinogram: Array) -> Array:
    """Which are stuck or go their own way, in views x bins of line integrals with NaN for none."""
    views = sinogram[np.isfinite(sinogram).any(axis=1)]
    if len(views) < _FEWEST_VIEWS:
        return np.zeros(sinogram.shape[1], bool)
    known = np.isfinite(views)
    # A failing bin's few values are wild, and would set the scale by which the others are judged.
    data = interpolate_gaps(
        views.astype(np.float64), known & ~often_failing(1 - known.mean(axis=0))
    )
    return _stuck(data) | _erratic(data)


def often_failing(failures: Array) -> Array:
    """Which of [rows x] bins are dead, by the share of the views in which each gives no value."""
    # Behind metal, a bin's neighbours fail too, and its other rays are good.
    return (failures == 1) | (failures > 0.05 + 5 * _beside(failures))


def _stuck(data: Array) -> Array:
    """Constant, between bins that are not: exact data are constant too, but only out in the air."""
    varies = np.ptp(data, axis=0) > 1e-6 * np.ptp(data)
    so_far = np.cumsum(np.pad(varies, (_NEIGHBOURS + 1, _NEIGHBOURS)))
    near = so_far[_NEIGHBOURS:] > so_far[:-_NEIGHBOURS]
    stuck = ~varies & near[: len(varies)] & near[_NEIGHBOURS + 1 :]
    if not stuck.any():
        return stuck
    # Between the traces of bare wires, a constant bin agrees with its neighbours in most views.
    bridged = interpolate_gaps(data, np.broadcast_to(~stuck, data.shape))
    return stuck & (np.median(np.abs(bridged - data), axis=0) > 1e-6 * np.ptp(data))


def _erratic(data: Array) -> Array:
    """Departing, by an amount that changes with the view, from neighbours that agree.

    Beside a tube's wall, which wobbles in place just as such a bin does, they do not agree.
    """
    departure = data - running_median(data, 2)
    departure -= np.median(departure, axis=0)
    padded = np.pad(data, ((0, 0), (3, 3)), mode="edge")
    discord = np.ptp([np.roll(padded, shift, axis=1)[:, 3:-3] for shift in (-3, -2, 2, 3)], axis=0)
    spikes = np.sign(departure) * np.maximum(np.abs(departure) - 1.3 * discord, 0)
    changes = np.sort(np.abs(spikes - np.median(spikes, axis=0)), axis=0)
    unrest = changes.mean(axis=0)
    jitter = running_median(np.median(np.abs(np.diff(data, 2, axis=0)), axis=0), 3)
    limit = 0.002 * np.ptp(data) + 5 * _beside(unrest) + 0.7 * jitter
    # A foil or a crack that is seen edge on marks one bin, but in a few views only.
    lasting = changes[: -max(3, len(data) // 40)].sum(axis=0) / len(data)
    return (unrest > limit) & (lasting > 0.7 * limit)


def _beside(values: Array) -> Array:
    """The median of the three bins on either side, whichever is larger.

    Where a wire's trace turns back it dwells on one bin, and passes those on one side only.
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(3, 3)], mode="reflect")
    medians = running_median(padded, 1)
    return np.maximum(medians[..., 1:-5], medians[..., 5:-1])


def _suspects(data: Array) -> Array:
    """A quick test that is too eager: constant among others, or far more restless than they."""
    data = interpolate_gaps(data, np.isfinite(data))
    bends = np.diff(data, 2)
    unrest = np.abs(bends - bends.mean(axis=0)).mean(axis=0)
    constant = np.ptp(data[:, :, 1:-1], axis=0) == 0
    return (constant & (unrest > 0)) | (unrest > _RESTLESS * running_median(unrest, 7) + 1e-6)
