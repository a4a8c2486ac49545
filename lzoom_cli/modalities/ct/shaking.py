"""A sample that moves as a rigid body while it is scanned, for trying `--focus`."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.focus.correction import Correction
from lzoom_cli.modalities.ct.focus.rig import Rig
from lzoom_cli.modalities.ct.focus.warp import Warp
from lzoom_cli.model.choices import Shake
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Plane
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.util.arrays import Array, rms

_JUMPS, _SWAYS = 4, 20
"""In a scan; the second sets how smooth a smooth path is."""


def shaken_poses(settings: CtSimulation, rig: Rig) -> Array:
    """Views x 6, about their mean. All the slices of a stack get the same."""
    assert settings.shake
    views, rng = rig.geometry.views, np.random.default_rng(settings.seed)
    poses = rng.standard_normal((views, 6))
    if settings.shake_path == Shake.JUMPS:
        poses = poses[
            np.sort(rng.integers(1, max(2, views), _JUMPS)).searchsorted(range(views), "right")
            % views
        ]
    elif settings.shake_path != Shake.JITTER:
        poses = ndimage.gaussian_filter1d(poses, views / _SWAYS, axis=0)
    poses = (poses - poses.mean(axis=0)) * np.isin(range(6), rig.freedoms)
    shift_mm, turn_deg = (*settings.shake, 0.0)[:2]
    for part, size in (poses[:, :3], shift_mm), (poses[:, 3:], np.radians(turn_deg)):
        part *= size / (rms(np.linalg.norm(part, axis=1)) or 1.0)
    return poses


def layers(mu: Array, plane: Plane, settings: CtSimulation) -> tuple[Array, Array]:
    """What stands still and what moves. In a ball, that is what differs from its surface."""
    if not settings.shake_ball:
        return np.zeros_like(mu), mu
    *center_mm, diameter_mm = settings.shake_ball
    (x, y, z), grid = plane.placement.from_patient(np.array(center_mm)), plane.grid
    squares = (
        (grid.z_mm[:, None, None] - z) ** 2 + (grid.y_mm[:, None] - y) ** 2 + (grid.x_mm - x) ** 2
    )
    share = np.clip((diameter_mm / 2 - np.sqrt(squares)) / grid.pixel_mm + 0.5, 0, 1)
    if grid.is_deep and not share.any():
        raise InputError(
            "--shake-ball misses the image; give its centre in the patient (LPS), in mm."
        )
    surface = mu[(share > 0) & (share < 1)]
    moving = (share * (mu - (np.median(surface) if surface.size else 0))).astype(mu.dtype)
    return mu - moving, moving


def shaken_slice(ct: Ct, mu: Array, plane: Plane, settings: CtSimulation) -> Array:
    """Its line integrals."""
    rig, grid, (still, moving) = Rig.of_slices(ct.geometry), plane.grid, layers(mu, plane, settings)
    true = Correction(shaken_poses(settings, rig)).moved(rig.geometry, grid)
    served = rig.served(rig.geometry, true)
    seen = replace(ct, geometry=rig.fan(served)).operator(grid).forward(moving)
    return Warp.between(true, served)(seen).data + ct.operator(grid).forward(still)


def shaken_cones(
    cone: Cone, mu: Array, plane: Plane, settings: CtSimulation
) -> list[tuple[Cone, Array]]:
    """Each layer, with the scanner as it saw that."""
    if not settings.shake:
        return [(cone, mu)]
    still, moving = layers(mu, plane, settings)
    true = Correction(shaken_poses(settings, Rig(cone.geometry))).moved(cone.geometry, plane.grid)
    return [(replace(cone, geometry=true), moving), *[(cone, still)] * bool(settings.shake_ball)]
