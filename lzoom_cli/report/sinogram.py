"""The figure of an import: the sinogram beside a quick image, which a wrong geometry spoils."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.image import Image
from lzoom_cli.model.measurements import Likelihood
from lzoom_cli.model.scan import Part
from lzoom_cli.report.figures import image_figure
from lzoom_cli.report.panels import ACCENT, describe_grid, label, scale_bar, sheet, show
from lzoom_cli.report.window import Window, describe_window, robust_window

_MOST_PIXELS = 750
_NO_WEIGHT = "#e5484d"


def import_figure(path: Path, part: Part, window: Window | None) -> None:
    """The direct image, and for CT the sinogram beside it."""
    acquisition, grid = part.acquisition, part.plane.grid
    grid = grid.resize(min(_MOST_PIXELS, max(grid.shape)))
    image = part.image(acquisition.direct(part.measurements, grid), grid)
    if isinstance(acquisition, Ct):
        sinogram_figure(path, acquisition.geometry, part.likelihood, image, window)
    else:
        image_figure(path, image, window, acquisition.baseline.upper())


def sinogram_figure(
    path: Path, geometry: Geometry, rays: Likelihood, image: Image, window: Window | None
) -> None:
    window = window or robust_window([image.pixels])
    footer = (
        "Doubled or smeared edges mean a wrong axis, arc or direction. "
        f"{describe_window(window, image.units)}"
    )
    with sheet(path, (1, 2), (5.0, 5.0), footer=footer) as ((left, right),):
        _draw_sinogram(left, geometry, rays)
        show(right, image, window)
        label(right, "Filtered backprojection", describe_grid(image.plane.grid))
        scale_bar(right, image.plane.grid)


def _draw_sinogram(axes: Axes, geometry: Geometry, rays: Likelihood) -> None:
    usable = rays.weights > 0
    level, width = robust_window([rays.data[usable]])
    axes.imshow(
        np.ma.masked_array(rays.data, ~usable)[:, 0],
        cmap=matplotlib.colormaps["gray"].with_extremes(bad=_NO_WEIGHT),
        vmin=level - width / 2,
        vmax=level + width / 2,
        aspect="auto",
    )
    axes.axvline(geometry.center_bin, color=ACCENT, lw=0.8, ls=(0, (6, 4)))
    axes.set_frame_on(True)
    first, last = np.degrees(geometry.angles_rad[[0, -1]]) + 0.0
    heading = f"{geometry.views} views from {first:.5g}° (top) to {last:.5g}°, {geometry.beam}"
    caption = f"{geometry.bins} bins, axis on {geometry.center_bin:.2f}"
    label(axes, heading, caption + ("" if usable.all() else "; red rays have no weight"))
