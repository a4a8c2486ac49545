"""What is sought of each view, in mm of the sample's shadow, and what a constant amounts to."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from lzoom_cli.modalities.ct.focus.correction import (
    ABOUT_X,
    ABOUT_Y,
    ABOUT_Z,
    UP,
    Constant,
    Correction,
    X,
    Y,
    Z,
)
from lzoom_cli.modalities.ct.focus.levels import Level, radius_mm
from lzoom_cli.util.arrays import Array, rms
from lzoom_cli.util.lazy import lazy

AXISYMMETRIC = Constant.CENTER_ROW, Constant.LEAN
"""What these change alike in every view, a sample of another shape would change too."""
_UNLIKE_A_POSE = Constant.SLANT, Constant.FEED
_NUDGE = 0.05
"""In the level's pixels: the step of a finite difference."""


class Unknowns:
    """The pose's freedoms come first. A constant follows unless some poses amount to it."""

    def __init__(self, level: Level, views: int, free: Sequence[Constant]) -> None:
        self.free, self._level, self._still = free, level, Correction.none(views)
        self._freedoms = list(level.rig.freedoms)
        self._own = [name for name in free if name in (*_UNLIKE_A_POSE, *AXISYMMETRIC)]
        is_shift = np.array(self._freedoms) < ABOUT_X
        self._radius_mm = radius_mm(level.field)
        self._mm = np.where(is_shift, 1.0, self._radius_mm)
        self.shifts, self.turns = (
            self._groups((X, Y), (Z,)),
            self._groups((ABOUT_Z,), (ABOUT_X, ABOUT_Y)),
        )
        self.nudge_mm = _NUDGE * level.sampling_mm

    def path(self, correction: Correction) -> Array:
        """The level's views x freedoms."""
        return correction.poses[self._level.views][:, self._freedoms] * self._mm

    def along(self, correction: Correction, path: Array) -> Correction:
        """The views between the level's own move with their neighbours.

        The sample keeps its mean distance from the source, or it would merely change its size.
        """
        outward = self._level.rig.geometry.source[:, :2]
        path = path.copy()
        path[:, :2] -= outward * np.sum(outward * path[:, :2]) / np.sum(outward**2)
        poses, views = correction.poses.copy(), np.arange(len(correction.poses))
        moves = (path - self.path(correction)) / self._mm
        for freedom, move, places in zip(self._freedoms, moves.T, path.T, strict=True):
            poses[:, freedom] += np.interp(views, self._level.views, move)
            poses[:, freedom] *= places.any()
        return replace(correction, poses=poses)

    def undistorted(self, path: Array, like: Array) -> Array:
        """As the other in what would only distort the image, which a prior prefers round and short.

        That is turning about the axis at twice a turn and, in a helix, slow motion along it.
        """
        geometry, turn = self._level.rig.geometry, self._freedoms.index(ABOUT_Z)
        angles_rad, change, path = geometry.fan.angles_rad, path - like, path.copy()
        waves = np.column_stack([np.cos(2 * angles_rad), np.sin(2 * angles_rad)])
        path[:, turn] -= waves @ np.linalg.lstsq(waves, change[:, turn], rcond=None)[0]
        if geometry.is_helical:
            quarter_turn = np.pi / 2 * len(path) / np.ptp(angles_rad)
            path[:, Z] -= ndimage.gaussian_filter1d(change[:, Z], quarter_turn)
        return path

    def nudged(self, correction: Correction) -> dict[int | Constant, Correction]:
        """By `nudge_mm` of each unknown in turn, along each view's own `axes`."""
        nudged = dict[int | Constant, Correction]()
        for index, freedom in enumerate(self._freedoms):
            poses = correction.poses.copy()
            step = self.nudge_mm * self.axes[:, index, : len(self._mm)] / self._mm
            poses[self._level.views[:, None], self._freedoms] += step
            nudged[freedom] = replace(correction, poses=poses)
        return nudged | {name: correction.plus({name: by}) for name, by in self._nudges.items()}

    @lazy
    def axes(self) -> Array:
        """Views x unknowns x unknowns: across and along the beam, in place of x and y.

        Along it little shows, and differences along x and y would drown that in their own errors.
        """
        angles_rad, own = self._level.rig.geometry.fan.angles_rad, self._freedoms
        axes = np.tile(np.eye(len(own + self._own)), (len(angles_rad), 1, 1))
        cos, sin = np.cos(angles_rad), np.sin(angles_rad)
        for k in (own.index(first) for first in (X, ABOUT_X) if first in own):
            axes[:, k : k + 2, k : k + 2] = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
        return axes

    @lazy
    def patterns(self) -> dict[Constant, Array]:
        """Views x unknowns, for one unit of each free constant."""
        nudged = self.nudged(self._still)
        flows = [self.flow(each) * (name not in AXISYMMETRIC) for name, each in nudged.items()]
        inverse = np.linalg.pinv(np.stack(flows, axis=2) @ self.axes / self.nudge_mm, 1e-3)

        def pattern(name: Constant) -> Array:
            if name in self._own:
                own = np.array([name == each for each in nudged]) * self.nudge_mm
                return np.tile(own / self._nudges[name], (len(inverse), 1))
            return np.einsum("vkp,vp->vk", inverse, self.flow(self._still.plus({name: 1e-3}))) * 1e3

        return {name: pattern(name) for name in self.free}

    @lazy
    def one_degree(self) -> Array:
        """A view's unknowns, had the scanner turned that much further."""
        angles_rad, unknowns = (
            self._level.rig.geometry.fan.angles_rad,
            len(self._freedoms + self._own),
        )
        turn = np.arange(unknowns) == self._freedoms.index(ABOUT_Z)
        return -np.sign(angles_rad[-1] - angles_rad[0]) * np.radians(self._radius_mm) * turn

    def size_mm(self, correction: Correction) -> float:
        return rms(self.flow(correction))

    def flow(self, correction: Correction) -> Array:
        """How points' shadows move, at the axis. Its RMS is that of their distances."""
        given, true = self._level.rig.geometry, self._level.geometries(correction)[1]
        down, across = np.subtract(true.project(self._probes), self._shadows)
        down *= given.row_pitch_at_origin_mm * (given.rows > 1)
        return 2**0.5 * np.hstack([down, across * self._level.sampling_mm])

    def _groups(self, *kinds: tuple[int, ...]) -> list[list[int]]:
        """Of unknowns that the data show about equally well."""
        own = self._freedoms
        return [[own.index(each) for each in kind] for kind in kinds if kind[0] in own]

    @lazy
    def _nudges(self) -> dict[Constant, float]:
        sizes_mm = {name: self.size_mm(self._still.plus({name: 1.0})) for name in self._own}
        return {
            name: self.nudge_mm / max(size, self.nudge_mm / 5) for name, size in sizes_mm.items()
        }

    @lazy
    def _shadows(self) -> tuple[Array, Array]:
        return self._level.rig.geometry.project(self._probes)

    @lazy
    def _probes(self) -> Array:
        """Views x points x (x, y, z), about what each view sees."""
        given, across_mm = self._level.rig.geometry, 0.85 * self._radius_mm
        row_mm, half = given.row_pitch_at_origin_mm, (given.rows - 1) / 2
        middle_mm = given.source[:, 2, None, None] + (given.center_row - half) * row_mm
        corners = np.array(list(product([-1, 0, 1], [-1, 0, 1], [-1, 1])))
        return corners * (across_mm, across_mm, 0.6 * half * row_mm) + middle_mm * UP
