"""A part of a cone-beam scan, with no more rays than a grid's voxels can tell apart."""

from math import floor

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.merging import Reduced, views_to_merge
from lzoom_cli.model.grid import Grid, Shape, as_shape
from lzoom_cli.model.measurements import Measured
from lzoom_cli.model.rays import Rays

_FEWEST_HELICAL_ROWS = 8


def reduced(
    geometry: ConeGeometry, measured: Measured, rays: Rays, factors: Shape
) -> tuple[ConeGeometry, Reduced]:
    """The views and rows that hold `rays`, at their full width, and merged in blocks."""
    start = np.array([rays.views.min(), rays.first_row.min(), 0])
    stop = np.array([rays.views.max() + 1, rays.first_row.max() + rays.height, geometry.bins])
    factors = as_shape(np.minimum(factors, np.maximum(np.floor_divide(geometry.shape, 2), 1)))
    shape = np.minimum(-((start - stop) // factors), np.floor_divide(geometry.shape, factors))
    # Blocks lie alike for any rays, so that neighbouring slabs see the same data.
    spare = np.remainder(geometry.shape, factors) // 2
    first = np.clip((start - spare) // factors, 0, np.floor_divide(geometry.shape, factors) - shape)
    view, row, column = corner = as_shape(spare + first * factors)
    views, rows, bins = as_shape(shape * factors)
    window = Rays(view + np.arange(views), np.full(views, column), bins, np.array([row]), rows)
    return geometry.window(window).binned(factors), Reduced(
        measured, corner, factors, as_shape(shape)
    )


def factors_for(geometry: ConeGeometry, grid: Grid) -> Shape:
    """The views, rows and bins that can be merged without loss to these voxels."""
    fan, (dz, dy, dx) = geometry.fan, grid.spacing_mm
    most_rows = geometry.rows / (1 if geometry.is_circular else _FEWEST_HELICAL_ROWS)
    ratios = (
        views_to_merge(fan, min(dy, dx)),
        min(dz / geometry.row_pitch_at_origin_mm, most_rows),
        min(dy, dx) / fan.pitch_at_origin_mm,
    )
    return as_shape(max(1, floor(ratio + 0.05)) for ratio in ratios)
