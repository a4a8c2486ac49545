"""How well opposite rays of a cone beam agree, and the axis and tilt at which they agree better.

Name a ray by its direction t, and by the offset s and height z at which it passes the axis. Its
conjugate, at `(t + pi, -s, z)`, crosses it there with the opposite slope m. To first order in m, as
in Defrise's Fourier rebinning, the line integrals q and q' of the two obey

    d/ds (q - q') + m d/dz d/dt (q + q') = 0.

Without the second term, a leaning part of the object would pass for a tilt. The law is local, so
the object may be longer and wider than the field.
"""

from dataclasses import dataclass
from math import pi

import numpy as np
import scipy

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.util.arrays import Array

_HEIGHTS = 20
"""The detector's height over the blur along z, which must hide all but the first order in m."""
_TAILS = 2.5
_BLOCKS = 6
_LEAST_LEVER = 0.015
"""How far apart the details must be that tell a tilt from a shift, over the detector's height."""


@dataclass(frozen=True, eq=False)
class Step:
    """Towards the best agreement, in bins and in radians of tilt."""

    change: Array
    error: Array
    """The standard error of each."""
    mismatch: float
    """The law's squared residual over that of unrelated rays."""
    shows_tilt: bool


class RebinnedConjugates:
    def __init__(self, thumbnails: Array, binning: Binning, angles_rad: Array) -> None:
        """`thumbnails` are line integrals without gaps, by `binning`."""
        self._angles, views = np.unique(np.round(angles_rad % (2 * pi), 9), return_index=True)
        self._values, self._views, self._binning = (
            thumbnails.reshape(len(thumbnails), -1),
            views,
            binning,
        )
        self._given_rad = angles_rad
        self._gaps = np.diff(self._angles, append=self._angles[0] + 2 * pi)
        self.step_rad = max(float(np.quantile(self._gaps, 0.75)), pi / len(views) / 2)

    def step(self, view: ConeGeometry, blur_bins: float, free: Array, near: bool) -> Step | None:
        """One Gauss-Newton step, from the geometry of the `view` at angle 0.

        Args:
            blur_bins: Along s.
            free: Whether the axis, and whether the tilt, may change.
            near: Whether conjugates overlap already, so that their product gives the curvature.
                Unlike a square, it holds no noise.

        Returns:
            None if too few lines are measured twice.
        """
        found = self._rebinned(view, blur_bins)
        if found is None:
            return None
        q, q_z, s, z, stretch = found
        half, z, ds = q.shape[2] // 2, z[:, None, None], s[1] - s[0]
        q_zt = (np.roll(q_z, -1, 2) - np.roll(q_z, 1, 2)) * (half / (2 * pi))
        sides = [(x[..., :half], x[:, ::-1, half:]) for x in (q, q_z, q_zt)]
        s = s[:, None]
        slope = z / np.sqrt(view.fan.source_origin_mm**2 - s**2)
        own_s, conjugate_s = (np.gradient(x, ds, axis=1) for x in sides[0])
        residual = own_s - conjugate_s + slope * sum(sides[2])
        pitch = view.fan.pitch_at_origin_mm

        def slopes(x_s: Array, x_z: Array) -> Array:
            """By the axis and the tilt. A blur that is not round does not turn with the picture."""
            turned = s * x_z - z * x_s - stretch * np.gradient(x_z, ds, axis=1)
            return np.gradient(np.array([-pitch * x_s, turned])[free], ds, axis=2)

        own, conjugate = map(slopes, (own_s, conjugate_s), sides[1])
        valid = np.isfinite(residual) & np.isfinite(own + conjugate).all(axis=0)
        valid[:, :2] = valid[:, -2:] = False
        residual, own, conjugate, own_s, conjugate_s = (
            np.where(valid, x, 0) for x in (residual, own, conjugate, own_s, conjugate_s)
        )
        contrast = np.sum(own_s**2 + conjugate_s**2, axis=(1, 2))
        if valid.sum() < 100 or not contrast.any():
            return None
        # Heights at which the law holds less well, or which are noisier, count for less.
        misfit = np.sum(residual**2, axis=(1, 2))
        weights = 1 / (misfit + 0.3 * np.median(misfit) + 1e-6 * contrast.max())
        both = own + conjugate
        together, apart = (
            np.einsum("izst,jzst,z->ij", x, x, weights, optimize=True)
            for x in (both, own - conjugate)
        )
        curvature = together - 0.9 * _noise_part(together, apart) if near else together
        scores = np.einsum("izst,zst,z->izs", both, residual, weights)
        scores = (scores + scores[..., ::-1])[..., : len(s) // 2]
        blocks = np.array(
            [
                block.sum(axis=(1, 2))
                for band in np.array_split(scores, _BLOCKS, axis=1)
                for block in np.array_split(band, _BLOCKS, axis=2)
            ]
        )
        if not (np.diag(curvature) > 0).all():
            return None
        inverse = np.linalg.inv(curvature + 1e-9 * np.diag(np.diag(curvature)))
        change, error = np.zeros(2), np.zeros(2)
        change[free] = inverse @ blocks.sum(axis=0)
        error[free] = np.sqrt(np.sum((blocks @ inverse) ** 2, axis=0))
        shows_tilt = bool(free.all()) and _shows_tilt(together, apart, self._binning.shape[0])
        if free.all() and near and not shows_tilt:
            change[:] = 0
        return Step(change, error, float(weights @ misfit / (weights @ contrast)), shows_tilt)

    def reversed(self) -> "RebinnedConjugates":
        """The same views, had they turned the other way."""
        return RebinnedConjugates(self._values, self._binning, -self._given_rad)

    def _rebinned(
        self, view: ConeGeometry, blur_bins: float
    ) -> tuple[Array, Array, Array, Array, float] | None:
        """Blurred line integrals and their slope along z, as z x s x t; then s and z, in mm.

        Last comes the variance of the blur along z, less that along s.
        """
        fan, (high, wide) = view.fan, self._binning.factors
        rows, bins = self._binning.centers
        ds, dz = wide * fan.pitch_at_origin_mm, high * view.row_pitch_at_origin_mm
        lean = abs(view.across[0, 2]) / fan.pitch_mm
        top, bottom = (view.center_row - rows[[0, -1]]) * view.row_pitch_at_origin_mm
        reach = min(-fan.offset_mm(bins[0]), fan.offset_mm(bins[-1]))
        reach -= lean * max(abs(top), abs(bottom))
        # A ray passes the axis lower than it meets the detector's plane through the axis.
        shrink = 1 - (reach / fan.source_origin_mm) ** 2
        margin = lean * reach
        z = np.arange(max(bottom, bottom * shrink) + margin, min(top, top * shrink) - margin, dz)
        s = np.arange(-int(reach / ds), int(reach / ds) + 1) * ds
        if len(s) < 16 or len(z) < 6:
            return None
        blur_mm = min(blur_bins * fan.pitch_at_origin_mm, reach / 6)
        sigma_s, sigma_z = max(blur_mm, ds), max(np.ptp(z) / _HEIGHTS, 0.8 * dz)
        along_s, _, at_s = _blurring(s, sigma_s)
        along_z, slope_z, at_z = _blurring(z, sigma_z)
        if len(at_s) < 5:
            return None
        picking = self._picking(view, s, z)
        q, q_z = np.empty((2, len(at_z), len(at_s), len(self._views)), np.float32)
        for start in range(0, len(self._views), 32):
            chosen = slice(start, start + 32)
            upright = (picking @ self._values[self._views[chosen]].T).reshape(len(z), -1)
            for out, along in ((q, along_z), (q_z, slope_z)):
                out[..., chosen] = along_s @ (along @ upright).reshape(len(at_z), len(s), -1)
        turn_rad = blur_mm / np.abs(fan.offset_mm(fan.ends)).max()
        fan_rad = np.arcsin(at_s / fan.source_origin_mm)
        q, q_z = self._parallel((q, q_z), fan_rad, turn_rad)
        return q, q_z, at_s, at_z, sigma_z**2 - sigma_s**2

    def _picking(self, view: ConeGeometry, s: Array, z: Array) -> "scipy.sparse.csr_array":
        """Bilinear interpolation of a thumbnail at z x s, times the cosine of each ray's slope."""
        distance = view.fan.source_origin_mm
        x, y = s * np.sqrt(1 - (s / distance) ** 2), -(s**2) / distance
        points = np.stack(np.broadcast_arrays(x, y, z[:, None]), axis=-1).reshape(-1, 3)
        cosine = (1 + z[:, None] ** 2 / (distance**2 - s**2)).ravel() ** -0.5
        taps = []
        for axis, (place,) in enumerate(view.project(points)):
            count = self._binning.cells[axis]
            cell = np.clip(self._binning.cell_of(place, axis), 0, count - 1)
            first = np.minimum(cell.astype(np.int64), count - 2)
            taps.append([(first, first + 1 - cell), (first + 1, cell - first)])
        width = self._binning.cells[1]
        columns = np.stack([r * width + b for r, _ in taps[0] for b, _ in taps[1]], axis=1)
        shares = np.stack([u * v * cosine for _, u in taps[0] for _, v in taps[1]], axis=1)
        starts = 4 * np.arange(len(points) + 1)
        return scipy.sparse.csr_array(
            (shares.ravel().astype(np.float32), columns.ravel(), starts),
            (len(points), self._values.shape[1]),
        )

    def _parallel(self, arrays: tuple[Array, ...], fan_rad: Array, blur_rad: float) -> list[Array]:
        """From each view's angle to even directions over a turn; NaN where none was measured."""
        count = 2 * max(2, round(pi / self.step_rad))
        wanted = (np.arange(count) * 2 * pi / count + fan_rad[:, None]) % (2 * pi)
        before = (np.searchsorted(self._angles, wanted, "right") - 1) % len(self._angles)
        later = (wanted - self._angles[before]) % (2 * pi) / self._gaps[before]
        later = np.where(self._gaps[before] < 3 * self.step_rad, later, np.nan).astype(np.float32)
        twice_rad = max(0.0, pi - self._gaps.max())
        sigma = max(0.5, min(blur_rad, twice_rad / 12) * count / (2 * pi))
        each, after = np.arange(len(fan_rad))[:, None], (before + 1) % len(self._angles)
        return [
            scipy.ndimage.gaussian_filter1d(
                x[:, each, before] * (1 - later) + x[:, each, after] * later,
                sigma,
                mode="wrap",
                truncate=_TAILS,
            )[..., :: _stride(count // 2, sigma)]
            for x in arrays
        ]


def _stride(half: int, sigma: float) -> int:
    """The longest that keeps the detail after a blur, and pairs opposite directions."""
    return max(n for n in range(1, max(1, int(sigma)) + 1) if half % n == 0)


def _shows_tilt(together: Array, apart: Array, rows: int) -> bool:
    """Whether a tilt changes more than the noise, once the axis has made up for what it can.

    A ball, for one, looks the same at any tilt.
    """
    tilt = np.array([-together[0, 1] / together[0, 0], 1])
    signal = tilt @ (together - apart) @ tilt
    lever = _LEAST_LEVER * rows
    return bool(signal > max(0.3 * tilt @ together @ tilt, lever**2 * together[0, 0]))


def _noise_part(together: Array, apart: Array) -> Array:
    """`apart`, scaled down if it would take more than all of the curvature in some direction."""
    largest = np.linalg.eigvals(np.linalg.pinv(together) @ apart).real.max()
    return apart / max(1.0, largest)


def _blurring(places: Array, sigma: float) -> tuple[Array, Array, Array]:
    """Matrices of a Gaussian blur and of its slope, and their places, clear of the ends."""
    spacing = max(0.7 * sigma, places[1] - places[0])
    count = max(0, int((np.ptp(places) / 2 - _TAILS * sigma) / spacing))
    at = places.mean() + spacing * np.arange(-count, count + 1)
    away = (places - at[:, None]) / sigma
    shares = np.exp(-(away**2) / 2) * (np.abs(away) < 5)
    shares /= shares.sum(axis=1, keepdims=True)
    slopes = shares * (away - (shares * away).sum(axis=1, keepdims=True)) / sigma
    return shares.astype(np.float32), slopes.astype(np.float32), at
