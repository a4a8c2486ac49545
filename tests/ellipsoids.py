"""A solid of ellipsoids, and its exact cone-beam projections by no code of lzoom's."""

import numpy as np
from scipy.spatial.transform import Rotation

# Attenuation in 1/mm; the centre (x, y, z) and half axes in mm; a turn about z.
SOLID = [
    (0.020, (1.0, -2.0, 1.0), (30.0, 24.0, 20.0), 0.3),
    (0.015, (11.0, 6.0, 7.0), (7.0, 4.0, 5.0), -0.8),
    (-0.012, (-10.0, -7.0, -6.0), (5.0, 8.0, 4.0), 0.2),
    (0.030, (-5.0, 10.0, -9.0), (2.5, 2.5, 2.5), 0.0),
]


def _to_unit(points, axes, turn):
    cos, sin = np.cos(turn), np.sin(turn)
    return points @ (np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / axes)


def draw(grid, solid=SOLID, samples=3):
    """The mean over each voxel."""
    image, fine = np.zeros(grid.shape), grid.refine((samples,) * 3)
    y, x = np.meshgrid(fine.y_mm, fine.x_mm, indexing="ij")
    for k, z in enumerate(fine.z_mm):
        points = np.stack([x, y, np.full_like(x, z)], axis=-1)
        for value, centre, axes, turn in solid:
            if abs(z - centre[2]) < axes[2]:
                inside = (_to_unit(points - centre, axes, turn) ** 2).sum(axis=-1) <= 1
                blocks = inside.reshape(grid.shape[1], samples, grid.shape[2], samples)
                image[k // samples] += value * blocks.mean(axis=(1, 3)) / samples
    return image


def chords(source, pixels, solid=SOLID):
    """The line integrals from one source to any array of points (x, y, z)."""
    rays, total = pixels - source, np.zeros(pixels.shape[:-1])
    lengths = np.linalg.norm(rays, axis=-1)
    for value, centre, axes, turn in solid:
        p, d = _to_unit(source - centre, axes, turn), _to_unit(rays, axes, turn)
        a, b = np.einsum("...i,...i", d, d), d @ p
        total += value * lengths * 2 * np.sqrt(np.maximum(b**2 - a * (p @ p - 1), 0)) / a
    return total


def pictures(
    angles_deg,
    shape,
    pitch,
    source_origin,
    source_detector,
    solid=SOLID,
    center=None,
    center_row=None,
    row_pitch=None,
    tilt_deg=0.0,
    feed=0.0,
    curved=False,
    samples=2,
    slant_deg=0.0,
    shifts=None,
    turns_deg=None,
):
    """Views x rows x bins by the manual's conventions, each the mean of `samples` squared rays.

    In each view the solid is turned by a rotation vector of `turns_deg`, and then shifted.
    """
    (rows, bins), tilt, up = shape, np.radians(tilt_deg), np.array([0.0, 0.0, 1.0])
    middles = [(n - 1) / 2 if at is None else at for n, at in ((rows, center_row), (bins, center))]
    v, u = (
        (np.arange(n * samples) + 0.5) / samples - 0.5 - at
        for n, at in zip(shape, middles, strict=True)
    )
    u, v = u[None, :, None] * pitch, v[:, None, None] * (row_pitch or pitch)
    u, height = u * np.cos(tilt) + v * np.sin(tilt), u * np.sin(tilt) - v * np.cos(tilt)
    depth = source_detector * (np.cos(u / source_detector) if curved else 1)
    u = source_detector * np.sin(u / source_detector) if curved else u
    u, depth = u * np.cos(np.radians(slant_deg)), depth + u * np.sin(np.radians(slant_deg))
    still = np.zeros((len(angles_deg), 3))
    poses = (still if each is None else each for each in (shifts, turns_deg))
    views = np.empty((len(angles_deg), rows, bins))
    for view, degrees, shift, turn in zip(views, angles_deg, *poses, strict=True):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        right, ahead = np.array([cos, sin, 0]), np.array([-sin, cos, 0])
        source = -source_origin * ahead - feed * abs(degrees - angles_deg[0]) / 360 * up
        back = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        pixels = source + depth * ahead + u * right + height * up
        fine = chords((source - shift) @ back, (pixels - shift) @ back, solid)
        view[:] = fine.reshape(rows, samples, bins, samples).mean(axis=(1, 3))
    return views
