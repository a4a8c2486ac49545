"""Between the format's coordinates, the patient's, and a cone beam's vectors.

The format's frame is left-handed: seen from the table, x is right, y up and z into the gantry. The
focal centre is at `F = (-rho sin phi, rho cos phi, z)`, and the source there with its shifts added.
With `g = (c - cx) column_pitch / d`, column c and row r of a curved detector, both from 1, lie at
`F + (d sin(phi + g), -d cos(phi + g), -(r - cy) row_pitch)`.
"""

from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.util.arrays import Array

_TOWARDS_LEFT = {"S": (1, 0), "P": (-1, 0), "DR": (0, 1), "DL": (0, -1)}
"""The patient's left as the format's (x, y), by how a patient lies who goes in head first."""
POSITIONS = tuple(end + side for end in ("HF", "FF") for side in _TOWARDS_LEFT)
_UP = np.array([0.0, 0.0, 1.0])


def to_axial(position: str) -> Array:
    """The matrix from the format's frame to that of ordinary axial slices, (L, -P, -S)."""
    (x, y), head = _TOWARDS_LEFT[position[2:]], 1 if position.startswith("HF") else -1
    x *= head
    return np.array([[x, y, 0], [-y * head, x * head, 0], [0, 0, -head]], np.float64)


def with_z_reversed(orbit: "Orbit") -> "Orbit":
    """The same rays with every z negated, for pictures whose rows are taken in reverse."""
    central = orbit.central * (1, -1) + (0, orbit.rows + 1)
    return replace(orbit, z_mm=-orbit.z_mm, central=central, shifts=orbit.shifts * (1, -1, 1))


def is_reversed(position: str) -> bool:
    """Whether a file's rows and columns both run against those of an upright picture."""
    return position.startswith("HF")


@dataclass(frozen=True, eq=False)
class Orbit:
    """What the headers say of the geometry. Arrays have one entry for each view."""

    rows: int
    columns: int
    row_pitch_mm: float
    column_pitch_mm: float
    is_curved: bool
    phi_rad: Array
    z_mm: Array
    rho_mm: Array
    d_mm: Array
    central: Array
    """cx and cy."""
    shifts: Array
    """The source's, in phi, z and rho."""

    def geometry(self, position: str) -> ConeGeometry:
        """Upright, in the frame of `to_axial`, for pictures that are turned if `is_reversed`."""
        (dphi, dz, drho), d_mm = self.shifts.T, self.d_mm[:, None]
        source = _on_circle(self.phi_rad + dphi, self.rho_mm + drho, self.z_mm + dz)
        aside_mm = ((self.columns + 1) / 2 - self.central[:, 0]) * self.column_pitch_mm
        lower_mm = ((self.rows + 1) / 2 - self.central[:, 1]) * self.row_pitch_mm
        facing_rad = self.phi_rad + self.is_curved * aside_mm / self.d_mm
        across = np.stack([np.cos(facing_rad), np.sin(facing_rad), 0 * facing_rad], axis=1)
        middle = _on_circle(self.phi_rad, self.rho_mm, self.z_mm - lower_mm)
        middle += d_mm * np.cross(across, _UP) + (not self.is_curved) * aside_mm[:, None] * across
        sense = -1 if is_reversed(position) else 1
        steps = (
            across * self.column_pitch_mm,
            np.broadcast_to(-_UP * self.row_pitch_mm, across.shape),
        )
        vectors = np.stack([source, middle, *(sense * step for step in steps)], axis=1)
        radius_mm = float(np.median(self.d_mm)) * self.is_curved
        return ConeGeometry(vectors @ to_axial(position).T, self.rows, self.columns, radius_mm)

    @classmethod
    def of(cls, geometry: ConeGeometry, position: str) -> "Orbit":
        """The inverse of `geometry`.

        The vectors leave open the focal centre's height and, for a flat detector, its radius. They
        are those of the source in the view where that is nearest to the axis.
        """
        source, middle, across, _ = np.moveaxis(geometry.vectors @ to_axial(position), 1, 0)
        normal = geometry.normal @ to_axial(position)
        column_mm, row_mm = (
            float(np.median(np.linalg.norm(step, axis=1))) for step in (across, geometry.down)
        )
        source_rad, source_mm = _polar(source)
        plain = np.argmin(source_mm.round(6))
        if radius_mm := geometry.radius_mm:
            phi_rad, rho_mm = _polar(middle - radius_mm * normal)
            d_mm = np.full(geometry.views, radius_mm)
            aside_mm = radius_mm * _wrapped(_polar(-normal)[0] - phi_rad)
        else:
            phi_rad, rho_mm = _polar(-normal)[0], np.full(geometry.views, source_mm[plain])
            d_mm = rho_mm + (middle * normal)[:, :2].sum(axis=1)
            aside_mm = middle[:, 0] * np.cos(phi_rad) + middle[:, 1] * np.sin(phi_rad)
        lower_mm = source[plain, 2] - middle[plain, 2]
        z_mm = middle[:, 2] + lower_mm
        cx = (geometry.bins + 1) / 2 - aside_mm / column_mm
        cy = np.full_like(cx, (geometry.rows + 1) / 2 - lower_mm / row_mm)
        shifts = _wrapped(source_rad - phi_rad), source[:, 2] - z_mm, source_mm - rho_mm
        return cls(
            *(geometry.rows, geometry.bins, row_mm, column_mm, bool(radius_mm)),
            *(phi_rad % (2 * np.pi), z_mm, rho_mm, d_mm),
            *(np.stack(each, axis=1).round(9) + 0.0 for each in ((cx, cy), shifts)),
        )

    @property
    def steps_rad(self) -> Array:
        return _wrapped(np.diff(self.phi_rad))

    @property
    def focal_spot_mode(self) -> str:
        in_phi, in_z, _ = np.ptp(self.shifts, axis=0) > (1e-5, 1e-3, 0)
        if not (in_phi or in_z):
            return "FFSNONE"
        return "FFS" + ("XY" if in_phi else "") + ("Z" if in_z else "")


def _on_circle(phi_rad: Array, rho_mm: Array, z_mm: Array) -> Array:
    return np.stack([-rho_mm * np.sin(phi_rad), rho_mm * np.cos(phi_rad), z_mm], axis=1)


def _polar(points: Array) -> tuple[Array, Array]:
    return np.arctan2(-points[:, 0], points[:, 1]), np.hypot(points[:, 0], points[:, 1])


def _wrapped(angles_rad: Array) -> Array:
    return (angles_rad + np.pi) % (2 * np.pi) - np.pi
