"""How far along z a helix's rays reach."""

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.errors import warn
from lzoom_cli.util.arrays import Array

_STEEPEST_PITCH = 1.55


def pitch_of(geometry: ConeGeometry) -> float:
    """The feed over the detector's height at the axis."""
    return abs(geometry.feed_mm) / (geometry.rows * geometry.row_pitch_at_origin_mm)


def crossing(
    views: ConeGeometry, rows: Array, band_mm: tuple[float, float], fan: Geometry
) -> Array:
    """Whether each of views x rows passes between these two z, within the field of `fan`."""
    rises_mm = (views.middle - views.source)[:, 2:] + (rows - (views.rows - 1) / 2) * views.down[
        :, 2:
    ]
    shares = (
        fan.source_origin_mm + np.array([-1, 1]) * fan.field_radius_mm
    ) / fan.source_detector_mm
    z = views.source[:, 2:, None] + rises_mm[..., None] * shares
    slack_mm = np.abs(views.down[:, 2:]) * shares.mean()
    return (z.max(axis=2) > band_mm[0] - slack_mm) & (z.min(axis=2) < band_mm[1] + slack_mm)


def overshoot_mm(geometry: ConeGeometry, radius_mm: float) -> float:
    """How far such a row can pass beyond that band, within this distance of the axis."""
    rows = max(geometry.center_row, geometry.rows - 1 - geometry.center_row) + 1
    row_mm, across_mm = geometry.row_pitch_at_origin_mm, radius_mm + geometry.fan.field_radius_mm
    return row_mm * (2 + rows * across_mm / geometry.fan.source_origin_mm)


def warn_if_unsuited(geometry: ConeGeometry) -> None:
    """Of a helix whose FBP is poor."""
    if (pitch := pitch_of(geometry)) > _STEEPEST_PITCH:
        warn(
            f"at a pitch of {pitch:.2f} the helix leaves gaps, and FBP streaks; drop --solver fbp."
        )
    nearer, farther = np.sort(np.abs(geometry.fan.offset_mm(geometry.fan.ends)))
    if nearer < 0.8 * farther:
        warn(
            "helical FBP is true only for an object within the nearer end of an offset detector; "
            "drop --solver fbp."
        )
