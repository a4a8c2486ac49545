"""A flat detector in any pose, as an upright one that is resampled.

Two planes seen from one source differ by a projective map, so no ray is moved.
"""

from dataclasses import replace

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_MOST_GROWTH = 8


def upright(geometry: ConeGeometry, covering: bool = True) -> ConeGeometry:
    """An upright detector at the same place: of the same size, or `covering` all its rays."""
    if geometry.radius_mm:
        raise InputError("a curved detector must stand upright, with its rows along z.")
    vectors, up = geometry.vectors.copy(), np.array([0.0, 0.0, 1.0])
    right = np.cross(geometry.normal, up)
    pitches = np.linalg.norm(vectors[:, 2:], axis=2, keepdims=True)
    vectors[:, 2] = right / np.linalg.norm(right, axis=1, keepdims=True) * pitches[:, 0]
    vectors[:, 3] = -up * pitches[:, 1]
    own = np.array([geometry.rows, geometry.bins])
    standing = replace(geometry, vectors=vectors)
    if not covering:
        return standing
    corners = geometry.pixels_mm(*(np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * (own[:, None] - 1)))
    reach = np.abs(np.array(standing.project(corners)) - (own[:, None, None] - 1) / 2).max(
        axis=(1, 2)
    )
    rows, bins = own + 2 * np.ceil(reach - (own - 1) / 2 - 1e-6).astype(np.int64)
    if max(rows, bins) > _MOST_GROWTH * own.max():
        raise InputError("the detector leans too far from the rotation axis; check --vectors.")
    return replace(standing, rows=int(rows), bins=int(bins))


def pixel_maps(target: ConeGeometry, source: ConeGeometry) -> Array:
    """For each view, the matrix from `target`'s (row, bin, 1) to a multiple of `source`'s."""

    def to_rays(geometry: ConeGeometry) -> Array:
        first = geometry.pixels_mm(np.zeros(1), np.zeros(1))[:, 0] - geometry.source
        return np.stack([geometry.down, geometry.across, first], axis=2)

    return np.linalg.solve(to_rays(source), to_rays(target))


@kernel
def resample(pictures: Array, maps: Array, out: Array, adjoint: bool) -> None:
    """`out` gets `pictures` at the mapped places, bilinearly; the adjoint adds the other way."""
    _, rows, bins = pictures.shape
    wide = out.shape[2]
    cells, downs, rights = (
        np.empty(wide, np.uint32),
        np.empty(wide, np.float32),
        np.empty(wide, np.float32),
    )
    below, beside = np.uint32(bins * (rows > 1)), np.uint32(bins > 1)
    for view in range(len(out)):
        m, flat = maps[view], pictures[view].reshape(-1)
        for r in range(out.shape[1]):
            y0, x0, w0 = m[0, 0] * r + m[0, 2], m[1, 0] * r + m[1, 2], m[2, 0] * r + m[2, 2]
            dy, dx, dw, values = m[0, 1], m[1, 1], m[2, 1], out[view, r]
            # Two loops, so that the arithmetic vectorises although the look-up does not.
            for b in range(wide):
                scale = 1 / (w0 + dw * b)
                y = min(max((y0 + dy * b) * scale, 0.0), rows - 1.0)
                x = min(max((x0 + dx * b) * scale, 0.0), bins - 1.0)
                row, at = (
                    np.int32(max(min(y, rows - 2.0), 0.0)),
                    np.int32(max(min(x, bins - 2.0), 0.0)),
                )
                cells[b], downs[b], rights[b] = row * bins + at, y - row, x - at
            for b in range(wide):
                upper, lower, down, right = cells[b], cells[b] + below, downs[b], rights[b]
                if adjoint:
                    low = down * values[b]
                    high = values[b] - low
                    flat[upper] += high - right * high
                    flat[upper + beside] += right * high
                    flat[lower] += low - right * low
                    flat[lower + beside] += right * low
                else:
                    high = flat[upper] + right * (flat[upper + beside] - flat[upper])
                    low = flat[lower] + right * (flat[lower + beside] - flat[lower])
                    values[b] = high + down * (low - high)
