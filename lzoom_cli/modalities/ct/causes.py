"""Which fault of a CT scan a residual looks like."""

from math import ceil

import numpy as np
import scipy

from lzoom_cli.model.errors import Finding
from lzoom_cli.model.modality import Residual
from lzoom_cli.util.arrays import Array

_MOST_RAYS = 2**21
_BLUR, _DENSEST = 2.0, 0.95
"""In rays; and the quantile of the line integrals above which rays count as the densest."""
_EXPLAINS, _ONE_SIDED = 0.45, 0.65
"""The share of the residual that a cause must explain, and of the densest rays' that is low."""
_WORTH_NAMING, _WORTH_WARNING = 0.005, 0.015
"""Residuals as shares of the line integrals. A box's background can err by nearly the second."""


def causes(residual: Residual, sampling_mm: float) -> list[Finding]:
    every = slice(None, None, ceil(residual.values.size / _MOST_RAYS))
    usable, blur = residual.weights[every] > 0, (0, _BLUR * (residual.values.shape[1] > 1), _BLUR)
    left, whole = (
        scipy.ndimage.gaussian_filter(np.where(usable, each[every], 0.0), blur)
        for each in (residual.values, residual.predicted)
    )
    # No ray counts for more than the residual itself allows.
    weights = residual.weights[every] / (1 + left.var() * residual.weights[every])
    share = float(np.sqrt(np.sum(weights * left**2) / max(np.sum(weights * whole**2), 1e-300)))
    if share < _WORTH_NAMING:
        return []
    slopes = [np.gradient(whole, axis=axis) for axis in (1, 2) if whole.shape[axis] > 1]
    explained, rays = _by_view(left, weights, slopes)
    if explained > _EXPLAINS:
        size = f"the views lie about {rays * sampling_mm:.2g} mm RMS from where they should"
        return [Finding("motion or geometry", size, "try --focus auto, and check the angles")]
    densest = usable & (whole >= np.quantile(whole[usable], _DENSEST))
    if -left[densest].sum() > _ONE_SIDED * np.abs(left[densest]).sum():
        low = -left[densest].sum() / whole[densest].sum()
        size = f"the densest rays read {low:.1%} lower than any image allows"
        remedy = "try `lzoom import --beam-hardening auto`, and distrust faint shading and streaks"
        return [Finding("beam hardening or scatter", size, remedy)]
    explained, offset = _by_view(left, weights, [np.ones_like(left)])
    if explained > _EXPLAINS:
        size = f"whole views are {offset:.1%} RMS too bright or too dark"
        return [
            Finding(
                "a drifting beam",
                size,
                "check the flat field; `lzoom import` corrects drift where it sees air",
            )
        ]
    if share < _WORTH_WARNING:
        return []
    size = f"{share:.1%} of the line integrals, in no pattern that lzoom knows"
    return [
        Finding(
            "unexplained misfit", size, "scatter about metal can cause that, so compare with FBP"
        )
    ]


def _by_view(left: Array, weights: Array, patterns: list[Array]) -> tuple[float, float]:
    """The share that each view's own multiples of these explain, and their RMS."""

    def sums(values: Array) -> Array:
        return np.sum(weights * values, axis=(1, 2))

    overlaps = np.array([sums(each * left) for each in patterns])
    multiples = overlaps / np.maximum([sums(each**2) for each in patterns], 1e-300)
    explained = np.sum(multiples * overlaps) / np.sum(sums(left**2))
    return float(explained), float(np.sqrt(np.mean(np.sum(multiples**2, axis=0))))
