"""Views moved back by the shifts that their file states."""

from dataclasses import replace
from math import ceil, floor

import numpy as np

from lzoom_cli.modalities.ct.gaps import without_holes
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack, as_single
from lzoom_cli.modalities.ct.preprocess.fields import mean_field
from lzoom_cli.model.resample import keys
from lzoom_cli.util.arrays import Array

_PLAINLY_SMOOTHER = 0.7


def shown_sign(lines: Array, shifts: Array, order: Array) -> int:
    """1, unless neighbouring views are plainly more alike with the shifts reversed or left out.

    `lines` is views x pixels along the shifts, and `order` is that of angle.
    """
    signs = 1, -1, 0
    moved = [[_shifted(lines[view], sign * shifts[view]) for view in order] for sign in signs]
    steps: Array = np.diff(np.array(moved), axis=1)
    roughness = np.square(steps[:, np.isfinite(steps).all(axis=0)]).sum(axis=1)
    best = int(roughness.argmin())
    return signs[best] if roughness[best] < _PLAINLY_SMOOTHER * roughness[0] else 1


def steadied(exposures: Exposures, shifts: Array) -> Exposures:
    """`shifts` is views x 2: how many rows and bins too far on each view shows the sample.

    Gains belong to the detector, so they are divided out before the shift.
    """
    views, shape = exposures.views, exposures.views.shape[1:]
    dark = mean_field(exposures.dark or 0.0, shape)[0]
    flat = level = np.ones(shape, np.float32)
    if exposures.flat is not None:
        flat = mean_field(exposures.flat, shape)[0] - dark
        flat = np.where(flat > 0, flat, np.nan)
        level = without_holes(flat)
    margin = ceil(np.abs(shifts[:, 0]).max()) + 2 * bool(shifts[:, 0].any())

    def read(run: slice, rows: slice, bins: slice) -> Array:
        first, last, _ = rows.indices(shape[0])
        near = slice(max(0, first - margin), last + margin)
        frames = (as_single(views.read(run, near, slice(None))) - dark[near]) / flat[near]
        for frame, (down, across) in zip(frames, shifts[run], strict=True):
            frame[:] = _shifted(_shifted(frame, across).T, down).T
        return frames[:, first - near.start : last - near.start, bins] * level[rows, bins]

    moved = FrameStack(views.shape, read, views.is_packed or margin > 0)
    if not exposures.has_fields:
        return replace(exposures, views=moved)
    own = None if exposures.flat is None else FrameStack.of(level[None])
    return replace(exposures, views=moved, flat=own, dark=0.0)


def _shifted(values: Array, by: float) -> Array:
    """Pixel k of the last axis becomes the cubic interpolant at `k + by`; NaN off the detector."""
    count, by = values.shape[-1], round(float(by), 3)
    reach = min(ceil(abs(by)), count) + 2
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], mode="edge")
    total = np.zeros_like(padded[..., :count])
    for tap in floor(by) + np.arange(-1, 3):
        if weight := float(keys(np.abs(by - tap))):
            start = reach + np.clip(tap, -reach, reach)
            total += weight * padded[..., start : start + count]
    total[..., np.abs(np.arange(count) + by - (count - 1) / 2) > count / 2] = np.nan
    return total
