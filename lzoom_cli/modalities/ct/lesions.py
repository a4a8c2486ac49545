"""The exact line integrals through balls, for a scanner that needs no voxels to see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import scipy

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.ordering import circle_order
from lzoom_cli.util.arrays import Array

_RAYS_A_RADIUS, _MOST_RAYS_A_PIXEL = 12, 24


@dataclass(frozen=True, eq=False)
class BallShadows:
    geometry: ConeGeometry
    """As the sample saw it, with the views in the order of the scan's file."""
    balls: Array
    """A row for each: x, y, z and the radius in mm, and the attenuation that it adds."""
    taps: tuple[Array, Array]
    """Of the detector's blur, down and across."""
    row: int | None = None
    """Of a slice: its row of `geometry`, which has no height."""

    @classmethod
    def of(cls, scanner: Ct | Cone, seen: ConeGeometry, row: int, balls: Array) -> "BallShadows":
        """`scanner` is as stored, and `seen` as prepared. A slice's balls count z from itself."""
        if isinstance(scanner, Cone):
            if scanner.geometry.is_circular:
                seen = seen.reordered(np.argsort(scanner.geometry.view_order))
            down, across = scanner.taps
            return cls(seen, balls, (down, across))
        fan, balls = scanner.geometry, balls.copy()
        balls[:, 2] += ((seen.rows - 1) / 2 - row) * seen.row_pitch_at_origin_mm
        seen = seen.reordered(np.argsort(circle_order(fan.angles_rad)))
        return cls(seen, balls, (np.ones(1), scanner.physics.taps(fan, fan.pitch_mm)), row)

    def __call__(self, block: Sequence[range]) -> Array:
        """On a block of views, rows and bins."""
        views, rows, bins = block
        integrals = np.zeros([len(each) for each in block])
        if not integrals.size:
            return integrals
        chosen = replace(self.geometry, vectors=self.geometry.vectors[views])
        first = np.array([rows.start if self.row is None else self.row, bins.start])
        for ball in self.balls:
            for view, (start, stop) in enumerate(self._bounds(chosen, ball)):
                low, high = np.maximum(start, first), np.minimum(stop, first + integrals.shape[1:])
                if (low < high).all():
                    one = replace(chosen, vectors=chosen.vectors[view : view + 1])
                    patch = self._patch(one, ball, start, stop)[
                        *map(slice, low - start, high - start)
                    ]
                    integrals[view][*map(slice, low - first, high - first)] += patch
        return integrals

    def _bounds(self, geometry: ConeGeometry, ball: Array) -> Array:
        """Views x (first, past the last) x (row, bin), of a ball's blurred shadow."""
        corners = ball[:3] + ball[3] * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1)
        pixels, reach = np.stack(geometry.project(corners), axis=-1), self._reach
        start, stop = np.rint(pixels.min(axis=1)) - reach, np.rint(pixels.max(axis=1)) + reach + 1
        bounds = np.clip(np.stack([start, stop], axis=1), -reach, reach + geometry.shape[1:])
        if self.row is not None:
            bounds[..., 0] = self.row, self.row + 1
        return bounds.astype(np.int64)

    @property
    def _reach(self) -> Array:
        return np.array([len(each) // 2 for each in self.taps])

    def _patch(self, view: ConeGeometry, ball: Array, start: Array, stop: Array) -> Array:
        """The mean of enough rays in each pixel for even a speck to have its true volume."""
        center_mm, radius_mm, contrast = ball[:3], ball[3], ball[4]
        across = ceil(_RAYS_A_RADIUS * self.geometry.fan.pitch_at_origin_mm / radius_mm)
        across = min(across, _MOST_RAYS_A_PIXEL)
        counts = across if self.row is None else 1, across
        rows, bins = np.meshgrid(
            *(
                (np.arange(first * count, last * count) + 0.5) / count - 0.5
                for first, last, count in zip(start, stop, counts, strict=True)
            ),
            indexing="ij",
        )
        rays = view.pixels_mm(rows.ravel(), bins.ravel())[0] - view.source
        aside = np.cross(rays, center_mm - view.source)
        squares_mm2 = (aside**2).sum(axis=1) / (rays**2).sum(axis=1)
        chords_mm = 2 * np.sqrt(np.maximum(radius_mm**2 - squares_mm2, 0))
        patch = chords_mm.reshape(stop[0] - start[0], counts[0], -1, across).mean(axis=(1, 3))
        for axis, taps in enumerate(self.taps):
            patch = scipy.ndimage.convolve1d(patch, taps, axis, mode="constant")
        return contrast * patch
