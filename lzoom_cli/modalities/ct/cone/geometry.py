"""Where a cone beam's rays run: four vectors for each view, and the name of their trajectory.

x and y are as for a fan, and z completes a right-handed frame. Seen from the source, bins run to
the right and row 0 is at the top.
"""

from dataclasses import dataclass, field, replace
from math import asin, radians

import numpy as np

from lzoom_cli.modalities.ct.cone.trajectory import (
    Trajectory,
    gantry_trajectory,
    source_angles_rad,
    sweep_trajectory,
)
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.ordering import circle_order, helix_order
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, Shape, as_shape
from lzoom_cli.model.image import Record
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy

DEFAULT_SIDE = 512
"""The most voxels along a side of a default grid."""
_UP = np.array([0.0, 0.0, 1.0])
_STEEPEST_RAD = radians(60)


@dataclass(frozen=True, eq=False)
class ConeGeometry:
    vectors: Array
    """Views x 4 x (x, y, z), in mm: the source, the detector's middle, the step to the next bin and
    the step to the next row. They are ASTRA's `cone_vec`."""
    rows: int
    bins: int
    radius_mm: float = 0.0
    """Of a detector that is curved about a line along z; 0 if it is flat."""
    trajectory: Trajectory | None = field(default=None, compare=False)
    """Named once, from the whole scan. A window or a binned copy keeps the name."""

    def __post_init__(self) -> None:
        check_cone_shape(self.shape, "the scan")
        _check_detector(self.vectors)
        reach = self.middle - self.source
        if (np.abs(reach[:, 2]) > np.sin(_STEEPEST_RAD) * np.linalg.norm(reach, axis=1)).any():
            raise InputError("some views look along z, but the scan must turn about z.")
        if self.trajectory is None:
            named = gantry_trajectory(self.vectors, self.rows, self.bins)
            object.__setattr__(self, "trajectory", named)

    @classmethod
    def of_vectors(cls, vectors: Array, rows: int, bins: int) -> "ConeGeometry":
        """From a user's vectors, which may be of a scan that does not circle the object."""
        _check_detector(vectors)
        if sweep := sweep_trajectory(vectors, rows, bins):
            sweep.check_served()
        return cls(vectors, rows, bins)

    @classmethod
    def of(
        cls,
        fan: Geometry,
        rows: int,
        row_pitch_mm: float | None = None,
        center_row: float | None = None,
        tilt_deg: float = 0.0,
        feed_mm: float = 0.0,
    ) -> "ConeGeometry":
        """A circle, or a helix that falls by `feed_mm` a turn, whose central plane is `fan`.

        The tilt turns the detector about the central ray, anticlockwise as seen from the source.
        """
        angles, zero, tilt = fan.angles_rad, np.zeros(fan.views), radians(tilt_deg)
        right = np.stack([np.cos(angles), np.sin(angles), zero], axis=1)
        ahead = np.cross(_UP, right)
        turns = np.abs(np.unwrap(angles) - angles[0]) / (2 * np.pi)
        source = -fan.source_origin_mm * ahead - feed_mm * turns[:, None] * _UP
        aside_mm = ((fan.bins - 1) / 2 - fan.center_bin) * fan.pitch_mm
        radius_mm = fan.source_detector_mm if fan.beam == Beam.FAN_CURVED else 0.0
        if radius_mm:
            if tilt:
                raise InputError("a curved detector cannot be tilted; give --detector-tilt 0.")
            cos, sin, aside_mm = np.cos(aside_mm / radius_mm), np.sin(aside_mm / radius_mm), 0.0
            right, ahead = cos * right - sin * ahead, cos * ahead + sin * right
        right, down = (
            np.cos(tilt) * right + np.sin(tilt) * _UP,
            np.sin(tilt) * right - np.cos(tilt) * _UP,
        )
        down = down * (row_pitch_mm or fan.pitch_mm)
        below = 0.0 if center_row is None else (rows - 1) / 2 - center_row
        middle = source + fan.source_detector_mm * ahead + aside_mm * right + below * down
        vectors = np.stack([source, middle, right * fan.pitch_mm, down], axis=1)
        return cls(vectors, rows, fan.bins, radius_mm)

    source = property(lambda self: self.vectors[:, 0])
    middle = property(lambda self: self.vectors[:, 1])
    across = property(lambda self: self.vectors[:, 2])
    down = property(lambda self: self.vectors[:, 3])

    @property
    def views(self) -> int:
        return len(self.vectors)

    @property
    def shape(self) -> Shape:
        return self.views, self.rows, self.bins

    @lazy
    def normal(self) -> Array:
        """At the detector's middle, and away from the source."""
        normal = _unit(np.cross(self.across, self.down))
        return normal * np.sign(_dot(normal, self.middle - self.source))[:, None]

    @lazy
    def is_upright(self) -> bool:
        """Whether bins run to the right and rows straight down, to 0.01 pixel at the corners."""
        across, down = _unit(self.across), _unit(self.down)
        askew = np.abs([across - np.cross(self.normal, _UP), down + _UP]).max()
        return bool(askew * max(self.rows, self.bins) < 0.02)

    @property
    def is_circular(self) -> bool:
        return self.trajectory == Trajectory.CIRCULAR

    @property
    def is_helical(self) -> bool:
        return self.trajectory == Trajectory.HELICAL

    def check_served(self) -> None:
        """Refuse, by its name, a trajectory that is neither a circle nor a helix."""
        assert self.trajectory is not None
        self.trajectory.check_served()

    @lazy
    def feed_mm(self) -> float:
        """How far the source falls in a turn; 0 for a circle."""
        if self.is_circular:
            return 0.0
        turns = np.abs(self.fan.angles_rad - self.fan.angles_rad[0]) / (2 * np.pi)
        return -float(np.polyfit(turns, self.source[:, 2], 1)[0]) if turns.any() else 0.0

    @property
    def view_order(self) -> Array:
        """The views' indices along the source's path."""
        angles_rad = source_angles_rad(self.vectors).round(12) % (2 * np.pi)
        if self.is_circular:
            return circle_order(angles_rad)
        return helix_order(angles_rad, self.middle[:, 2])

    def reordered(self, order: Array) -> "ConeGeometry":
        """Named anew, since a helix shows itself only in order."""
        return replace(self, vectors=self.vectors[order], trajectory=None)

    def project(self, points_mm: Array) -> tuple[Array, Array]:
        """The fractional rows and bins, views x points, of [views x] points x (x, y, z)."""
        source, middle, across, down = (self.vectors[:, None, k] for k in range(4))
        rays, normal = points_mm - source, self.normal[:, None]
        if not self.radius_mm:
            scale = _dot(middle - source, normal) / np.maximum(_dot(rays, normal), 1e-9)
            hit = source + scale[..., None] * rays - middle
            to_bin, to_row = np.cross(down, normal), np.cross(across, normal)
            bins, rows = (
                _dot(hit, to_bin) / _dot(across, to_bin),
                _dot(hit, to_row) / _dot(down, to_row),
            )
            return rows + (self.rows - 1) / 2, bins + (self.bins - 1) / 2
        start = (source - middle + self.radius_mm * normal)[..., :2]
        a, b = np.maximum(_dot(rays[..., :2], rays[..., :2]), 1e-18), _dot(rays[..., :2], start)
        scale = (np.sqrt(b**2 + a * (self.radius_mm**2 - _dot(start, start))) - b) / a
        hit = source + scale[..., None] * rays - middle
        angle = np.arctan2(_dot(hit, _unit(across)), _dot(hit, normal) + self.radius_mm)
        bins = angle * self.radius_mm / np.linalg.norm(across, axis=-1)
        return hit[..., 2] / down[..., 2] + (self.rows - 1) / 2, bins + (self.bins - 1) / 2

    def pixels_mm(self, rows: Array, bins: Array) -> Array:
        """The inverse of `project`: places on the detector, as views x points x (x, y, z)."""
        _, middle, across, down = (self.vectors[:, None, k] for k in range(4))
        below, aside = (
            (rows - (self.rows - 1) / 2)[..., None],
            (bins - (self.bins - 1) / 2)[..., None],
        )
        if not self.radius_mm:
            return middle + below * down + aside * across
        angle = aside * np.linalg.norm(across, axis=-1, keepdims=True) / self.radius_mm
        bend = np.sin(angle) * _unit(across) + (np.cos(angle) - 1) * self.normal[:, None]
        return middle + below * down + self.radius_mm * bend

    def window(self, rays: Rays) -> "ConeGeometry":
        """The scanner whose whole detector is these rays."""
        chosen = replace(self, vectors=self.vectors[rays.views])
        row, column = rays.first_row + (rays.height - 1) / 2, rays.first + (rays.width - 1) / 2
        vectors = chosen.vectors.copy()
        vectors[:, 1] = chosen.pixels_mm(row[:, None], column[:, None])[:, 0]
        if self.radius_mm:
            ends = chosen.pixels_mm(row[:, None], column[:, None] + np.array([-0.5, 0.5]))
            pitch_mm = np.linalg.norm(chosen.across, axis=1, keepdims=True)
            vectors[:, 2] = _unit(ends[:, 1] - ends[:, 0]) * pitch_mm
        return replace(self, vectors=vectors, rows=rays.height, bins=rays.width)

    def binned(self, factors: Shape) -> "ConeGeometry":
        """With views, rows and bins merged. The factors must divide the shape."""
        views, rows, bins = factors
        groups = self.vectors.reshape(-1, views, 4, 3)
        vectors = groups.mean(axis=1)
        # A mean of points on a circle lies inside it.
        radii = np.linalg.norm(groups[..., :2], axis=3).mean(axis=1)
        shrunk = np.linalg.norm(vectors[..., :2], axis=2)
        vectors[..., :2] *= np.divide(radii, shrunk, out=np.ones_like(radii), where=shrunk > 0)[
            ..., None
        ]
        vectors *= np.array([1, 1, bins, rows])[:, None]
        return replace(self, vectors=vectors, rows=self.rows // rows, bins=self.bins // bins)

    @lazy
    def fan(self) -> Geometry:
        """The 2D scanner that is nearest to the plane of the source."""
        source, on_axis = self.source, self.source * _UP
        origin_mm = float(np.median(np.hypot(source[:, 0], source[:, 1])))
        detector_mm = self.radius_mm or float(np.median(_dot(self.middle - source, self.normal)))
        return Geometry(
            Beam.FAN_CURVED if self.radius_mm else Beam.FAN_FLAT,
            np.unwrap(source_angles_rad(self.vectors)) + 0.0,
            self.bins,
            float(np.median(np.linalg.norm(self.across, axis=1))),
            float(np.median(self.project(on_axis[:, None])[1])),
            origin_mm,
            max(detector_mm, origin_mm),
        )

    @lazy
    def center_row(self) -> float:
        return float(np.median(self.project((self.source * _UP)[:, None])[0]))

    @property
    def axis_bins(self) -> Array:
        """Where the axis crosses each row."""
        heights = self.source[:, None, 2] + np.array([0.0, self.row_pitch_at_origin_mm])
        rows, bins = np.median(self.project(heights[..., None] * _UP), axis=1)
        return bins[0] + (np.arange(self.rows) - rows[0]) * np.diff(bins) / np.diff(rows)

    @lazy
    def row_pitch_at_origin_mm(self) -> float:
        shrink = self.fan.source_origin_mm / self.fan.source_detector_mm
        return float(np.median(np.linalg.norm(self.down, axis=1))) * shrink

    @property
    def seen_mm(self) -> tuple[float, float]:
        """The lowest and highest z at which any ray passes the axis."""
        z, step_mm = self.source[:, 2], self.row_pitch_at_origin_mm
        above, below = self.center_row + 0.5, self.rows - 0.5 - self.center_row
        return float(z.min() - below * step_mm), float(z.max() + above * step_mm)

    @lazy
    def covered_mm(self) -> tuple[float, float]:
        """Of a helix: the lowest and highest z at which all the field is seen from all directions.

        Each direction is first seen in the first half-turn of parallel rays, so the limit is how
        far the outermost row reaches back at the end of that; and likewise at the helix's end.
        """
        fan, source_mm = self.fan, self.fan.source_origin_mm
        turned, widest = (
            np.abs(fan.angles_rad - fan.angles_rad[0]),
            asin(fan.field_radius_mm / source_mm),
        )
        if turned[-1] < np.pi + 2 * widest:
            return (float(self.source[:, 2].mean()),) * 2
        aside = np.linspace(-widest, widest, 33)
        chords_mm = np.sqrt(np.abs(fan.field_radius_mm**2 - (source_mm * np.sin(aside)) ** 2))
        row_mm = self.row_pitch_at_origin_mm * (np.cos(aside) - chords_mm / source_mm)
        row_mm *= 1 if self.radius_mm else np.cos(aside)
        late = np.pi + widest + aside
        first, last = (np.interp(at, turned, self.source[:, 2]) for at in (late, turned[-1] - late))
        low, high = (last, first) if self.feed_mm > 0 else (first, last)
        low, high = (
            low - (self.rows - 1 - self.center_row) * row_mm,
            high + self.center_row * row_mm,
        )
        return float(low.max()), float(high.min())

    def field_grid(self) -> Grid:
        """Cubic voxels, one a bin, up to `DEFAULT_SIDE`: over all that is seen at the axis, or that
        a helix covers."""
        flat = self.fan.field_grid()
        bottom, top = self.seen_mm if self.is_circular else self.covered_mm
        if top - bottom < 2 * flat.pixel_mm and not self.is_circular:
            raise InputError(
                "the helix is too short to cover any slice, which takes 180 degrees and the fan; "
                "give more of its views."
            )
        size_mm = np.array([top - bottom, flat.height_mm, flat.width_mm])
        voxel_mm = max(flat.pixel_mm, float(size_mm.max()) / DEFAULT_SIDE)
        counts = np.ceil(size_mm / voxel_mm - 1e-3)
        counts[0] = counts[0] if self.is_circular else (top - bottom) / voxel_mm + 1e-3
        shape = as_shape(np.maximum(2, counts))
        return Grid(shape, (voxel_mm,) * 3, (round(float(top + bottom) / 2, 9), 0.0, 0.0))

    @property
    def facts(self) -> Record:
        fan = self.fan
        tilt_rad = np.median(np.arcsin(_unit(self.across)[:, 2]))
        numbers = {name: value for name, value in fan.facts.items() if isinstance(value, float)}
        numbers |= {
            "row_pitch_mm": np.median(np.linalg.norm(self.down, axis=1)),
            "center_row": self.center_row,
            "detector_tilt_deg": np.degrees(tilt_rad),
        }
        if not self.is_circular:
            numbers |= {"feed_mm": round(self.feed_mm, 3)}
        beam = Beam.CONE_CURVED if self.radius_mm else Beam.CONE_FLAT
        rounded = {name: round(float(value), 9) + 0.0 for name, value in numbers.items()}
        named = {"geometry": str(beam), "trajectory": str(self.trajectory)}
        return {**fan.facts, **named, "rows": self.rows, **rounded}


def _check_detector(vectors: Array) -> None:
    if vectors.shape[1:] != (4, 3) or not np.isfinite(vectors).all():
        raise InputError("each view needs 12 finite numbers: source, detector, bin and row.")
    reach, normal = vectors[:, 1] - vectors[:, 0], np.cross(vectors[:, 2], vectors[:, 3])
    lengths = np.linalg.norm([reach, normal], axis=2).prod(axis=0)
    if not (np.abs(_dot(reach, normal)) > 0.1 * lengths).all():
        raise InputError("in some view the detector has no size, or lies edge-on to the source.")


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
