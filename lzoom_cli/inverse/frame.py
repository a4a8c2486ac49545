"""Where a scanner's own reconstruction lies in its raw data, as their agreement shows.

Readers of DICOM-CT-PD disagree on the sign of z, and a scanner's images count y from its table. So
the frame that the files state is tried first, on views that meet the box, and others if it fails.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import scipy

from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.alignment import Alignment, Reframing
from lzoom_cli.model.errors import warn
from lzoom_cli.model.grid import Grid, as_vector
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import area_mean
from lzoom_cli.util.arrays import Array, inner

_VIEWS, _PIXELS = 16, 128
# Shares of the data's edges that the image leaves unexplained.
_GOOD, _UNRELATED, _PLAINLY_BETTER = 0.025, 0.5, 0.7
_BLURS_IN_PIXELS = 4.0, 1.0
_LEAST_SHIFT_MM = 0.6


def fitted_frame(first: InitialImage, box: Grid, whole: Grid) -> Reframing | None:
    """`first` holds the slices about `box`, and `whole` is all of the image, as the files state.

    None if no frame fits.
    """
    stated, part = Reframing(), first.part
    match, middle_mm = _Match(first, box), part.plane.grid.center_mm[0]
    origin_mm = part.plane.placement.from_patient((0, 0, 0))[2]
    near = [(1, 0.0), (-1, 2 * box.center_mm[0])]
    far = [(-1, 2 * origin_mm), (-1, 2 * middle_mm)]
    far += [(sign, middle_mm - sign * whole.center_mm[0]) for sign in (1, -1)]

    def candidates(along_z: list[tuple[int, float]]) -> list[Reframing]:
        frames = []
        for (sign, z), centred, y, x in product(along_z, (0, 1), (1, -1), (1, -1)):
            shift_mm = -centred * np.multiply((y, x), whole.center_mm[1:])
            frames.append(Reframing((sign, y, x), as_vector((z, *shift_mm))))
        return frames

    best = match.best(candidates(near))
    if best != stated or match.misfit(best) > _GOOD:
        best = match.best(candidates(near[:1] + far), refining=True)
    else:
        best = match.refined(best)
    if match.misfit(best) > _UNRELATED:
        warn("IMAGE is unlike the raw data even if mirrored, so it is taken where it says it is.")
        return None
    if best != stated:
        warn(
            f"IMAGE fits the raw data only if {_words(best, box)}. The zoom overlays IMAGE, "
            "but `lzoom reconstruct` would not."
        )
    return best


class _Match:
    """A coarse copy of the image, against a few views of where a frame puts the box."""

    def __init__(self, first: InitialImage, box: Grid) -> None:
        self._part, self._box, own = first.part, box, first.grid
        self._pixel_mm = max(own.pixel_mm, first.part.plane.grid.width_mm / _PIXELS)
        coarse = own.with_shape(own.shape_near(own.size_mm / self._pixel_mm))
        self._x = np.pad(
            np.maximum(area_mean(first.x, own, coarse), 0), ((4, 4), (0, 0), (0, 0)), "edge"
        )
        self._grid, self._views = coarse.padded((4, 0, 0)), cache(self._views_at)

    def best(self, frames: list[Reframing], refining: bool = False) -> Reframing:
        """The first, unless another is plainly better."""
        frames = list(dict.fromkeys(frames))
        if refining:
            likely = sorted(frames, key=lambda frame: self.misfit(frame, _BLURS_IN_PIXELS[0]))[:4]
            frames = [self.refined(frame) for frame in frames if frame in likely]
        misfits = np.array([self.misfit(frame) for frame in frames])
        return frames[int(np.argmax(_PLAINLY_BETTER * misfits <= misfits.min()))]

    def misfit(self, frame: Reframing, blur: float = _BLURS_IN_PIXELS[-1]) -> float:
        residual = self._residual(frame, self._z_of(frame), blur)
        return inner(residual, residual)

    def refined(self, frame: Reframing) -> Reframing:
        """Shifted to fit best, along each axis on which that is beyond doubt."""
        shift_mm, z_mm = np.zeros(3), self._z_of(frame)

        def moved(by_mm: Array) -> Reframing:
            return replace(frame, shift_mm=as_vector(by_mm + frame.shift_mm))

        for blur in np.repeat(_BLURS_IN_PIXELS, 4):
            step_mm = blur * self._pixel_mm / 4
            residual, *others = (
                self._residual(moved(shift_mm + by), z_mm, blur)
                for by in step_mm * np.eye(4, 3, -1)
            )
            slopes = (np.array(others) - residual) / step_mm
            curvature = slopes @ slopes.T + 1e-12 * np.eye(3)
            # Damped, as a uniform object shows no z.
            change = np.linalg.solve(
                curvature + 1e-3 * np.trace(curvature) * np.eye(3), slopes @ residual
            )
            shift_mm -= np.clip(change, -6 * step_mm, 6 * step_mm)
        least_mm = _LEAST_SHIFT_MM if frame == Reframing() else _LEAST_SHIFT_MM / 10
        shifted = moved(np.where(abs(shift_mm) > least_mm, shift_mm.round(2), 0))
        return shifted if self.misfit(shifted) < 0.9 * self.misfit(frame) else frame

    def _z_of(self, frame: Reframing) -> float:
        return round(frame.signs[0] * self._box.center_mm[0] + frame.shift_mm[0], 6)

    def _views_at(self, z_mm: float) -> tuple[Acquisition, Rays, Likelihood] | None:
        """None beyond the scan's ends."""
        field = self._part.plane.grid
        if abs(z_mm - field.center_mm[0]) > (field.size_mm[0] + self._box.size_mm[0]) / 2:
            return None
        region = replace(self._box, center_mm=(z_mm, 0.0, 0.0))
        part = self._part.reduced(region, self._grid)
        rays = Rays.all(part.measurements.shape)
        rays = rays.subset(
            np.unique(np.linspace(0, len(rays.views) - 1, _VIEWS + 4).astype(int)[2:-2])
        )
        return (
            part.acquisition,
            rays,
            part.acquisition.wanted(part.measurements.take(rays), rays, field),
        )

    def _residual(self, frame: Reframing, z_mm: float, blur: float) -> Array:
        """Of the slopes along the bins, in which what the image's field lacks counts little."""
        if (views := self._views(z_mm)) is None:
            return np.ones(1)
        (acquisition, rays, likelihood), laid = views, frame.apply(Alignment(self._grid))
        predicted, usable = (
            acquisition.operator(laid.grid, rays).forward(laid.apply(self._x)),
            likelihood.weights > 0,
        )
        ours, theirs = (
            scipy.ndimage.gaussian_filter(usable * each, (0, blur / 2, blur), (0, 0, 1)).ravel()
            for each in (predicted, likelihood.data)
        )
        return (ours - theirs) / max(inner(theirs, theirs), 1e-30) ** 0.5


def _words(frame: Reframing, box: Grid) -> str:
    mirrored = " and ".join(name for name, sign in zip("zyx", frame.signs, strict=True) if sign < 0)
    z, y, x = np.subtract(frame.apply(Alignment(box)).grid.center_mm, box.center_mm)
    moved = f"the box is moved by ({x:.1f}, {y:.1f}, {z:.1f}) mm in the scanner"
    return f"it is mirrored in {mirrored}, and {moved}" if mirrored else moved
