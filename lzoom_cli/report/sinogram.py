"""The figure of an import: the sinogram beside a quick image, which a wrong geometry spoils."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess.filters import spread_out
from lzoom_cli.model.image import Image
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.rays import Rays, view_blocks
from lzoom_cli.model.scan import Part
from lzoom_cli.report.figures import image_figure
from lzoom_cli.report.panels import MARK, describe_grid, label, scale_bar, sheet, show
from lzoom_cli.report.window import Window, describe_window, robust_window
from lzoom_cli.util.arrays import Array

_MOST_PIXELS = 750
_MOST_VIEWS = 1440
_NO_WEIGHT = "#e5484d"
_DASHED: dict[str, Any] = {"color": MARK, "lw": 0.8, "ls": (0, (6, 4))}


def import_figure(path: Path, part: Part, window: Window | None) -> None:
    """The direct image, and for CT the sinogram beside it."""
    acquisition, grid = part.acquisition, part.plane.grid
    if isinstance(acquisition, Cone):
        _cone_figure(path, acquisition.geometry, part, window)
        return
    grid = grid.resize(min(_MOST_PIXELS, max(grid.shape)))
    image = part.image(acquisition.direct(part.measurements, grid), grid)
    if isinstance(acquisition, Ct):
        sinogram_figure(path, acquisition.geometry, part.likelihood, image, window)
    else:
        image_figure(path, image, window, acquisition.modality.baseline.upper())


def sinogram_figure(
    path: Path,
    geometry: Geometry,
    rays: Likelihood,
    image: Image,
    window: Window | None,
    first: Callable[[Axes], None] | None = None,
) -> None:
    """`first` draws a further panel, on the left."""
    window = window or robust_window([image.pixels])
    footer = (
        "Doubled or smeared edges mean a wrong axis, arc or direction. "
        f"{describe_window(window, image.units)}"
    )
    with sheet(path, (1, 3 if first else 2), (5.0, 5.0), footer=footer) as (panels,):
        left, right = panels[-2:]
        if first:
            first(panels[0])
        _draw_sinogram(left, geometry, rays)
        show(right, image, window)
        label(right, "Filtered backprojection", describe_grid(image.plane.grid))
        scale_bar(right, image.plane.grid)


def _cone_figure(path: Path, geometry: ConeGeometry, part: Part, window: Window | None) -> None:
    """A projection, and the source's plane as a fan."""
    views = spread_out(geometry.views, _MOST_VIEWS)
    fan = replace(geometry.fan, angles_rad=geometry.fan.angles_rad[views])
    rays, grid = _central_sinogram(geometry, part, views), fan.field_grid()
    grid = grid.resize(min(_MOST_PIXELS, max(grid.shape)))
    image = part.image(Ct(fan).direct(rays, grid), grid)
    sinogram_figure(path, fan, rays, image, window, partial(_draw_projection, geometry, part))


def _central_rows(geometry: ConeGeometry, bins: Array) -> Array:
    """Where the source's plane meets the detector."""
    slope = np.median(geometry.across[:, 2] / geometry.down[:, 2])
    return geometry.center_row - slope * (bins - geometry.fan.center_bin)


def _central_sinogram(geometry: ConeGeometry, part: Part, views: Array) -> Gaussian:
    bins = np.arange(geometry.bins)
    rows = np.clip(np.rint(_central_rows(geometry, bins)), 0, geometry.rows - 1).astype(np.int64)
    top, height = rows.min(keepdims=True), int(np.ptp(rows)) + 1
    band = Rays(views, np.zeros_like(views), geometry.bins, top, height)
    data, weights = np.empty((2, len(views), 1, geometry.bins))
    for span in view_blocks(band):
        block = part.measurements.take(band.subset(cut := slice(*span)))
        data[cut, 0], weights[cut, 0] = (
            x[:, rows - top, bins] for x in (block.data, block.weights)
        )
    return Gaussian(data, weights)


def _draw_projection(geometry: ConeGeometry, part: Part, axes: Axes) -> None:
    view = part.measurements.take(Rays.all(geometry.shape).subset(slice(1)))
    facts, (_, rows, bins) = geometry.facts, geometry.shape
    _draw_rays(axes, view.data[0], view.weights[0] > 0, facts["row_pitch_mm"] / facts["pitch_mm"])
    on_axis = np.outer([-1, 1], [0, 0, geometry.row_pitch_at_origin_mm])
    (axis_rows, *_), (axis_bins, *_) = geometry.project(on_axis + geometry.source[0] * [0, 0, 1])
    ends = np.array([0, bins - 1])
    for xs, ys in ((axis_bins, axis_rows), (ends, _central_rows(geometry, ends))):
        axes.axline(*zip(xs, ys, strict=True), **_DASHED)
    axes.set(xlim=(-0.5, bins - 0.5), ylim=(rows - 0.5, -0.5))
    caption = (
        f"{rows} rows, central ray on {facts['center_row']:.1f}, tilt "
        f"{facts['detector_tilt_deg']:.2f}°"
    )
    label(axes, "The first view, with the axis and the source's plane", caption)


def _draw_rays(axes: Axes, data: Array, usable: Array, aspect: float | Literal["auto"]) -> None:
    level, width = robust_window([data[usable] if usable.any() else data])
    axes.imshow(
        np.ma.masked_array(data, ~usable),
        cmap=matplotlib.colormaps["gray"].with_extremes(bad=_NO_WEIGHT),
        vmin=level - width / 2,
        vmax=level + width / 2,
        aspect=aspect,
    )
    axes.set_frame_on(True)


def _draw_sinogram(axes: Axes, geometry: Geometry, rays: Likelihood) -> None:
    usable = rays.weights > 0
    _draw_rays(axes, rays.data[:, 0], usable[:, 0], "auto")
    axes.axvline(geometry.center_bin, **_DASHED)
    first, last = np.degrees(geometry.angles_rad[[0, -1]]) + 0.0
    heading = f"{geometry.views} views from {first:.5g}° (top) to {last:.5g}°, {geometry.beam}"
    caption = f"{geometry.bins} bins, axis on {geometry.center_bin:.2f}"
    label(axes, heading, caption + ("" if usable.all() else "; red rays have no weight"))
