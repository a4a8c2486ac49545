"""One part of any scan, at a lower dose and with lesions."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.inverse.poisson import Poisson
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.modalities.ct.lesions import BallShadows
from lzoom_cli.modalities.ct.lower_dose import Rescan
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.modalities.thinning import Chance, thinned
from lzoom_cli.model.ellipsoid import Ellipsoid
from lzoom_cli.model.grid import Vector
from lzoom_cli.model.image import Plane
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.progress import Progress, silent

_MOST_PIXELS_ACROSS = 2048


class Insert(NamedTuple):
    """A ball."""

    center_mm: Vector
    """In LPS."""
    diameter_mm: float
    contrast: float
    """In the image's units."""

    def meets(self, plane: Plane) -> bool:
        height_mm = plane.placement.from_patient(self.center_mm)[2]
        return plane.grid.is_deep or abs(height_mm) < self.diameter_mm / 2

    def within(self, part: Part) -> tuple[float, ...]:
        """x, y, z and the radius in the scanner's frame, and the contrast in the unknown."""
        center_mm = part.plane.placement.from_patient(self.center_mm)
        return *center_mm, self.diameter_mm / 2, self.contrast / part.units.slope


def rescanned(
    part: Part,
    seed: Sequence[int],
    fraction: float,
    electronic_noise: float = 0.0,
    inserts: Sequence[Insert] = (),
    seen: tuple[ConeGeometry, int] | None = None,
    progress: Progress = silent,
) -> Part:
    """`part` is as it is stored. Inserts into plain CT need what `Focuser.seen` gives of it."""
    scanner, measured = part.acquisition, part.measurements
    balls, rng = np.array([each.within(part) for each in inserts]), np.random.default_rng(seed)
    if scanner.modality.is_transmission:
        still = scanner.still if isinstance(scanner, Moving) else scanner
        assert isinstance(still, Ct | Cone)
        rescan = Rescan(fraction, electronic_noise, Chance(seed, measured.shape), still.physics)
        if inserts and seen:
            rescan = replace(rescan, shadows=BallShadows.of(still, *seen, balls))
        elif inserts:
            rescan = replace(rescan, shadows=lambda _: _projected(part, balls))
        if isinstance(measured, Projections):
            return replace(part, measurements=replace(rescan, progress=progress).of_cone(measured))
    whole = part.likelihood
    if isinstance(whole, Poisson):
        whole = _emitted(whole, fraction, _projected(part, balls), rng)
    elif scanner.modality.is_complex:
        whole = _received(
            Gaussian(whole.data, whole.weights), fraction, _projected(part, balls), rng
        )
    else:
        whole = rescan.of_slice(Gaussian(whole.data, whole.weights))
    return replace(part, measurements=Measurements.of(whole))


def _emitted(counted: Poisson, fraction: float, added: Array, rng: np.random.Generator) -> Poisson:
    """A hot lesion adds counts of its own, and a cold one takes its share of the others."""
    more = counted.gain * added
    shares = fraction * np.clip(1 + more / counted.variance, 0, 1)
    counts = thinned(counted.counts, shares, rng.uniform(2**-53, 1, more.shape))
    counts += rng.poisson(fraction * np.maximum(more, 0))
    return Poisson.of(counts, fraction * counted.gain, fraction * counted.background)


def _received(lines: Gaussian, fraction: float, added: Array, rng: np.random.Generator) -> Gaussian:
    """MRI, as if it had been averaged over that fraction of the time."""
    variance = np.zeros(lines.data.shape)
    np.divide(1 / fraction - 1, lines.weights, out=variance, where=lines.weights > 0)
    real, imaginary = np.sqrt(variance) * rng.standard_normal((2, *variance.shape))
    return Gaussian(lines.data + added + real + 1j * imaginary, fraction * lines.weights)


def _projected(part: Part, balls: Array) -> Array:
    """The balls' sections, by a slice's own operator. In MRI they take the phase around them."""
    if not len(balls):
        return np.zeros(part.measurements.shape)
    scanner, field = part.acquisition, part.plane.grid
    factor = ceil(2 * field.pixel_mm / scanner.sampling_mm)
    grid = field.refine(max(1, min(factor, _MOST_PIXELS_ACROSS // max(field.shape))))
    image = np.zeros(grid.shape)
    for x, y, z, radius, contrast in balls:
        section = Ellipsoid.ball(np.array([y, x]), 2 * (radius**2 - z**2) ** 0.5)
        image += contrast * section.draw(grid)
    if scanner.modality.is_complex:
        sigma = 2 * scanner.sampling_mm / np.array(grid.spacing_mm) * (0, 1, 1)
        around = scipy.ndimage.gaussian_filter(scanner.direct(part.measurements, grid), sigma)
        image = image * np.exp(1j * np.angle(around))
    return scanner.operator(grid).forward(image)
