"""A scan's views as DICOM-CT-PD holds them: a line integral for every ray, and photons a column."""

from collections.abc import Iterator

import numpy as np

from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.model.errors import warn
from lzoom_cli.model.rays import Rays, view_blocks
from lzoom_cli.util.arrays import Array

_FEWEST_PHOTONS = 0.5
"""What a ray that counted nothing is written as. It is read back with that weight."""


def line_integrals(projections: Projections, photon_noise: bool) -> Iterator[tuple[Array, Array]]:
    """Each view in order: rows x bins, and for each bin the weight of a ray through air.

    With `photon_noise` that is the incident photons; without, the mean weight of the bin's rays.
    """
    calibration, rays, filled = projections.calibration, Rays.all(projections.shape), 0
    for start, stop in view_blocks(rays):
        block, values = rays.subset(slice(start, stop)), projections.values[start:stop]
        data, weights = calibration.apply(values, block)
        known = weights > 0
        if projections.weights is not None:
            weights = projections.weights[start:stop] * known
        in_air = weights * np.exp(data) if photon_noise else weights
        rows = np.count_nonzero(weights, axis=1)
        photons = in_air.sum(axis=1, dtype=np.float64) / np.maximum(rows, 1)
        if calibration.counts and not known.all():
            dark = (values <= calibration.dark) & (calibration.flat > 0)
            least = _FEWEST_PHOTONS / calibration.gain if photon_noise else _FEWEST_PHOTONS
            deepest = np.log(np.maximum(calibration.flat, least) / least)
            data = np.where(dark, deepest - calibration.offsets[start:stop, None, None], data)
            known |= dark
        filled += int(np.count_nonzero(~known))
        yield from zip(
            interpolate_gaps(data, known), interpolate_gaps(photons, rows > 0), strict=True
        )
    if filled:
        warn(f"DICOM-CT-PD cannot mark a ray as unusable, so {filled} are interpolated.")
