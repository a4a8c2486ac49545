"""Ellipses, whose line integrals are known exactly, and small geometries to scan them with."""

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam

# Attenuation in 1/mm, centre x and y, half axes, and tilt in radians. No symmetry hides a flip.
ELLIPSES = [
    (0.020, 2.0, -3.0, 40.0, 31.0, 0.3),
    (0.015, 15.0, 8.0, 9.0, 5.0, -0.8),
    (-0.012, -14.0, -10.0, 7.0, 12.0, 0.2),
    (0.030, -6.0, 15.0, 3.0, 3.0, 0.0),
]
BEAMS = [beam for beam in Beam if not beam.is_cone]


def draw(grid, ellipses=ELLIPSES, samples=4):
    fine = grid.refine(samples)
    image = np.zeros(fine.shape)
    for value, cx, cy, a, b, tilt in ellipses:
        x, y = fine.x_mm[None, :] - cx, fine.y_mm[:, None] - cy
        u, v = x * np.cos(tilt) + y * np.sin(tilt), y * np.cos(tilt) - x * np.sin(tilt)
        image += value * ((u / a) ** 2 + (v / b) ** 2 <= 1)
    return image.reshape(1, grid.shape[1], samples, grid.shape[2], samples).mean(axis=(2, 4))


def line_integrals(geometry, ellipses=ELLIPSES, samples=8):
    """Each bin's mean chord length times attenuation, from the conventions and no lzoom code."""
    bins = (np.arange(geometry.bins * samples) + 0.5) / samples - 0.5
    u = ((bins - geometry.center_bin) * geometry.pitch_mm)[None, :]
    angle = geometry.angles_rad[:, None]
    across, ahead = np.exp(1j * angle), 1j * np.exp(1j * angle)
    if geometry.beam == Beam.PARALLEL:
        point, direction = u * across, ahead
    else:
        far = geometry.source_detector_mm
        fan = np.arctan(u / far) if geometry.beam == Beam.FAN_FLAT else u / far
        point = -geometry.source_origin_mm * ahead
        direction = np.cos(fan) * ahead + np.sin(fan) * across
    total = 0.0
    for value, cx, cy, a, b, tilt in ellipses:
        p, d = (point - (cx + 1j * cy)) * np.exp(-1j * tilt), direction * np.exp(-1j * tilt)
        p, d = p.real / a + 1j * p.imag / b, d.real / a + 1j * d.imag / b
        miss = (p * d.conj()).imag
        total = total + value * 2 * np.sqrt(np.maximum(abs(d) ** 2 - miss**2, 0)) / abs(d) ** 2
    return total.reshape(*geometry.shape, samples).mean(axis=3)


def sinogram_of(geometry, ellipses=ELLIPSES, samples=8):
    """`line_integrals` as a file holds them: views x bins."""
    return line_integrals(geometry, ellipses, samples)[:, 0]


def small_geometry(beam, views=60, bins=91, offset=0.0, arc=2 * np.pi):
    """A detector that spans 110 mm at the axis, which falls `offset` bins from its middle."""
    angles = np.arange(views) * arc / views
    center = (bins - 1) / 2 + offset
    if beam == Beam.PARALLEL:
        return Geometry(Beam(beam), angles, bins, 110 / bins, center)
    return Geometry(Beam(beam), angles, bins, 220 / bins, center, 150.0, 300.0)
