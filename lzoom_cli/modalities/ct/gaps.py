"""A sinogram without holes, for the methods that cannot weight rays."""

from dataclasses import replace

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.util.arrays import Array


def interpolate_gaps(data: Array, usable: Array) -> Array:
    """`data` with its other rays interpolated along the bins. A view without any becomes 0."""
    if usable.all():
        return data
    filled, bins = np.array(data, np.result_type(data, 0.0), order="C"), data.shape[-1]
    flat, holes = filled.reshape(-1), np.flatnonzero(~np.broadcast_to(usable, data.shape))
    starts = np.flatnonzero((np.diff(holes, prepend=-2) > 1) | (holes % bins == 0))
    lengths = np.diff(starts, append=len(holes))
    before, after = holes[starts] - 1, holes[starts] + lengths
    is_first, is_last = (before + 1) % bins == 0, after % bins == 0
    low, high = flat[before], flat[after % len(flat)]
    low, high = np.where(is_first, high, low), np.where(is_last, low, high)
    low[is_first & is_last] = high[is_first & is_last] = 0
    run = np.repeat(np.arange(len(starts)), lengths)
    flat[holes] = low[run] + (high - low)[run] * ((holes - before[run]) / (lengths[run] + 1))
    return filled


def without_holes_in_views(data: Array, usable: Array) -> Array:
    """Interpolated along the bins or, for a whole row, along the rows."""
    data, alive = interpolate_gaps(data, usable), usable.any(axis=-1, keepdims=True)
    if alive.all() or data.shape[-2] == 1:
        return data
    turned = data.swapaxes(-1, -2)
    along_rows = np.broadcast_to(np.swapaxes(alive, -1, -2), turned.shape)
    return interpolate_gaps(turned, along_rows).swapaxes(-1, -2)


def without_holes(picture: Array) -> Array:
    """The same for rows x bins, whose holes are NaN."""
    return without_holes_in_views(picture, np.isfinite(picture))


def without_gaps(geometry: Geometry, likelihood: Likelihood) -> tuple[Geometry, Array]:
    """The views that hold any weight, and their views x bins with weightless rays interpolated."""
    usable = likelihood.weights.reshape(geometry.views, geometry.bins) > 0
    views = usable.any(axis=1)
    if not views.any():
        raise InputError("the scan has no usable ray; check its values, flat field and dose.")
    sinogram = interpolate_gaps(likelihood.data.reshape(usable.shape), usable)
    if views.all():
        return geometry, sinogram
    return replace(geometry, angles_rad=geometry.angles_rad[views]), sinogram[views]
