"""The A of `p + A p^2` that undoes beam hardening, from the scan alone.

Every parallel view of an object holds the same total attenuation. Hardening breaks that in any
object but a round one, whatever it is made of. A round one is judged by how flat its image is.
"""

from math import pi

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.gaps import without_gaps
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.errors import note, warn
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array, typical_level

_SIDE, _DIRECTIONS = 128, 90
_LEAST_UNROUNDNESS = 0.01
"""How much the total of p^2 must vary between directions, as a share of itself."""
_LEAST_EXPLAINED = 0.6
_NEGLIGIBLE = 0.003
"""As a share of the longest ray's value."""


def fit_hardening(part: Part) -> float:
    """0, with a note or a warning, unless the data plainly show some."""
    part = part.prepared().reduced(grid := _middle(part.plane.grid), grid)
    likelihood = part.likelihood
    fan = _central_fan(part, likelihood)
    found = _by_totals(*without_gaps(*fan)) if fan else None
    found = _by_flatness(part, likelihood) if found is None else found
    if found is None:
        warn(
            "the data do not show how much the beam hardens, so nothing is corrected; fit "
            "--beam-hardening on a scan of one material, and give that number."
        )
        return 0.0
    if found * np.quantile(likelihood.data, 0.99) < _NEGLIGIBLE:
        note("the data show no beam hardening, so nothing is corrected.")
        return 0.0
    return float(f"{found:.3g}")


def _middle(field: Grid) -> Grid:
    """A coarse slice, or three, through the middle of the field."""
    face = field.with_shape(
        (
            field.shape[0],
            *field.shape_near(np.multiply(field.shape, _SIDE / max(field.shape[1:])))[1:],
        )
    )
    if not field.is_deep:
        return face
    return Grid((3, *face.shape[1:]), (face.spacing_mm[1], *face.spacing_mm[1:]), field.center_mm)


def _central_fan(part: Part, likelihood: Likelihood) -> tuple[Geometry, Likelihood] | None:
    """The rays that keep to one plane, if there are any."""
    if isinstance(part.acquisition, Ct):
        return part.acquisition.geometry, likelihood
    if not (isinstance(cone := part.acquisition, Cone) and cone.geometry.is_circular):
        return None
    geometry, row = cone.geometry, cone.geometry.center_row
    if not (geometry.is_upright and 0 <= row <= geometry.rows - 1):
        return None
    shares = np.maximum(0, 1 - abs(np.arange(geometry.rows) - row))
    weights = likelihood.weights[:, shares > 0].min(axis=1)
    return geometry.fan, Gaussian(np.einsum("vrb,r->vb", likelihood.data, shares), weights)


def _by_totals(geometry: Geometry, sinogram: Array) -> float | None:
    """None if the object is round or wider than the detector, or something else upsets them."""
    if sinogram[:, [0, -1]].mean(axis=0).max() > 0.003 * sinogram.max():
        return None
    order, bins = np.argsort(geometry.angles_rad), np.arange(geometry.bins)
    angles, aside = geometry.angles_rad[order], geometry.fan_angle_rad(bins)
    directions = np.linspace(angles[0] - aside.min(), angles[-1] - aside.max(), _DIRECTIONS)
    widths_mm = np.diff(geometry.offset_mm(np.arange(geometry.bins + 1) - 0.5))
    lines = np.array([np.interp(directions + aside[b], angles, sinogram[order, b]) for b in bins])
    plain, squared = widths_mm @ lines, widths_mm @ lines**2
    if (
        directions[-1] - directions[0] < pi / 2
        or squared.std() < _LEAST_UNROUNDNESS * squared.mean()
    ):
        return None
    return _cancelling(plain, squared, _NEGLIGIBLE / sinogram.max())


def _by_flatness(part: Part, likelihood: Likelihood) -> float | None:
    """Kachelriess et al.'s empirical cupping correction, in the commonest material."""
    grid = _middle(part.plane.grid)
    plain, squared = (
        scipy.ndimage.gaussian_filter(
            part.acquisition.direct(Gaussian(each, likelihood.weights), grid).mean(axis=0), 1.5
        )
        for each in (likelihood.data, likelihood.data**2)
    )
    level = np.median(plain[plain > 0.3 * typical_level(plain)])
    inside = scipy.ndimage.binary_erosion(abs(plain / level - 1) < 0.3, iterations=4)
    if np.count_nonzero(inside) < 100:
        return None
    kept, pair = inside[inside], (plain[inside], squared[inside])
    for _ in range(5):  # Without inserts of other materials.
        slope, intercept = np.polyfit(pair[1][kept], pair[0][kept], 1)
        error = abs(pair[0] - slope * pair[1] - intercept)
        kept = error < 3 * np.median(error)
    return _cancelling(pair[0][kept], pair[1][kept], _NEGLIGIBLE / likelihood.data.max())


def _cancelling(plain: Array, squared: Array, least: float) -> float | None:
    """The A that makes `plain + A squared` constant; None unless it nearly does."""
    covariance = np.cov(plain, squared)
    found = -covariance[0, 1] / covariance[1, 1]
    explained = covariance[0, 1] ** 2 / (covariance[0, 0] * covariance[1, 1] + 1e-300)
    if abs(found) < least:
        return 0.0
    return float(found) if found > 0 and explained > _LEAST_EXPLAINED else None
