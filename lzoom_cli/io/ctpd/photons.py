"""How much each ray of a scan counts: by the files' incident photons, or else by its noise."""

from dataclasses import replace

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.ctpd.series import Series
from lzoom_cli.io.ctpd.store import Views
from lzoom_cli.io.ctpd.tags import Tag
from lzoom_cli.modalities.ct.cone.projections import Calibration
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.modalities.ct.preprocess.noise import with_estimated_noise
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.util.arrays import Array

_RUNS, _RUN_VIEWS, _SAMPLED_ROWS = 8, 5, 16
_AIR_SLACK = 1.5
"""How far the brightest rays may be from the open beam, as a factor."""


def read_photons(series: Series, store: Views) -> Array | None:
    """Views x bins, with what is missing filled in from its neighbours; None if all is."""
    views, _, bins = store.shape
    column = series.column(Tag.PHOTONS)
    if not any(column):
        return None
    photons = np.zeros((views, bins), np.float32)
    for row, raw in zip(photons[:, ::-1] if store.is_reversed else photons, column, strict=True):
        if len(raw) in (4, 4 * bins):
            row[:] = np.frombuffer(raw, "<f4")
    if photons.min() > 0 and photons.max() < np.inf:
        return photons
    given = (photons > 0) & (photons < np.inf)
    if not given.any():
        return None
    faulty, known = np.flatnonzero(~given.all(axis=1)), np.flatnonzero(given.any(axis=1))
    warn(
        f"the {Tag.PHOTONS.label} are missing or zero, in some or all columns, in {len(faulty)} of "
        f"{views} views, first in {series.views[faulty[0]].place}; their neighbours' are used."
    )
    nearest = np.rint(np.interp(np.arange(views), known, np.arange(len(known)))).astype(np.int64)
    return interpolate_gaps(photons[known], given[known]).astype(np.float32)[nearest]


def with_open_beam(store: Views, photons: Array | None, name: str) -> Views:
    """For files without the logarithm, which may hold transmissions or counts."""
    views, _, bins = store.shape
    sample = spread_out(views, _RUNS)
    unscaled = replace(store, open_beam=np.broadcast_to(np.float32(1), (views, bins)))
    values = np.nan_to_num(np.exp(-np.array([unscaled[view] for view in sample], np.float64)))
    for beam in photons, unscaled.open_beam:
        if (
            beam is not None
            and 1 / _AIR_SLACK < _brightest(values / beam[sample, None]) < _AIR_SLACK
        ):
            return replace(store, open_beam=beam)
    beam = unscaled.open_beam if photons is None else photons
    assert beam is not None
    if not 0 < (level := _brightest(values / beam[sample, None])) < np.inf:
        raise InputError(f"{name} holds intensities, but none above zero; export it again.")
    warn(
        f"{name} holds intensities that are neither transmissions nor its incident photons; its "
        "brightest rays are taken for air, so check that air comes out at -1000 HU."
    )
    return replace(store, open_beam=beam * np.float32(level))


def estimated_calibration(store: Views, name: str) -> Calibration:
    """Photon noise of one incident count for all rays, from a few runs of neighbouring views."""
    views, rows, _ = store.shape
    starts, chosen = (
        spread_out(max(1, views - _RUN_VIEWS + 1), _RUNS),
        spread_out(rows, _SAMPLED_ROWS),
    )
    data = np.hstack([store[start : start + _RUN_VIEWS][:, chosen] for start in starts])
    data = data.reshape(len(data), -1).astype(np.float64)
    usable = np.abs(data) < 50
    if not usable.any():
        raise InputError(f"{name} has no usable ray; check its rescale and its log flag.")
    data[~usable] = 0
    shares = usable * np.exp(-data)
    weights = with_estimated_noise(Gaussian(data, shares), from_counts=True).weights
    count = float(np.median(weights[usable] / shares[usable]))
    warn(
        f"{name} gives no {Tag.PHOTONS.label}, so rays are weighted as if {count:.3g} fell on "
        "each, which its noise suggests. That ignores a bowtie and a changing tube current."
    )
    return Calibration.uniform(store.shape, False, count)


def _brightest(values: Array) -> float:
    """The median of the brightest few, which noise hardly raises."""
    return float(np.median(values[values >= 0.9 * np.quantile(values, 0.999)]))
