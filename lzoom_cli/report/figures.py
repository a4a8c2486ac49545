"""The figures of one image and of a zoom."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image
from lzoom_cli.report.panels import (
    ACCENT,
    INK,
    OUTLINE,
    cell_for,
    describe_grid,
    label,
    scale_bar,
    sheet,
    show,
)
from lzoom_cli.report.window import Window, describe_window, robust_window


@dataclass(frozen=True)
class ZoomView:
    """A box of the source's pixels, and its enlargements on one fine grid."""

    box: Box
    bicubic: Image
    zoom: Image
    truth: Image | None = None
    rmse: tuple[float, float] | None = None
    """Of the bicubic enlargement and of the zoom, against the truth."""


def image_figure(path: Path, image: Image, window: Window | None, title: str) -> None:
    window = window or robust_window([image.pixels])
    grid = image.plane.grid
    footer = describe_window(window, image.units)
    with sheet(path, (1, 1), cell_for(grid, 7.0), footer=footer) as ((axes,),):
        show(axes, image, window)
        label(axes, title, describe_grid(grid))
        scale_bar(axes, grid)


def zoom_figure(
    path: Path, source: Image, views: Sequence[ZoomView], window: Window | None
) -> None:
    """One row a box: where it lies, its bicubic enlargement, the zoom, and the truth if known."""
    window = window or robust_window(
        image.pixels for view in views for image in (view.bicubic, view.zoom)
    )
    columns = 4 if any(view.truth for view in views) else 3
    grids = [source.plane.grid, *(view.zoom.plane.grid for view in views)]
    cell_in = max(cell_for(grid, 3.4) for grid in grids)
    footer = describe_window(window, source.units)
    with sheet(path, (len(views), columns), cell_in, footer=footer) as rows:
        for (overview, *cells), view in zip(rows, views, strict=True):
            show(overview, source, window)
            label(overview, f"Box {view.box}", describe_grid(source.plane.grid))
            _outline(overview, view.box, source.plane.grid)
            scale_bar(overview, source.plane.grid)
            _enlargements(cells, view, window)


def _outline(axes: Axes, box: Box, grid: Grid) -> None:
    _, high, wide = grid.spacing_mm
    frame = Rectangle((box.x * wide, box.y * high), box.width * wide, box.height * high)
    frame.set(fill=False, edgecolor=ACCENT, lw=1.3, path_effects=OUTLINE, clip_on=False, zorder=4)
    axes.add_artist(frame)


def _enlargements(cells: Sequence[Axes], view: ZoomView, window: Window) -> None:
    panels = {"Bicubic": view.bicubic, "Zoom": view.zoom, "Reference": view.truth}
    errors = dict(zip(panels, view.rmse or (), strict=False))
    for axes, (name, image) in zip(cells, panels.items(), strict=False):
        if image is None:
            continue
        caption = describe_grid(image.plane.grid)
        if name in errors:
            caption = f"RMSE {errors[name]:.4g} {image.units}"
        show(axes, image, window)
        label(axes, name, caption, ACCENT if name == "Zoom" else INK)
        scale_bar(axes, image.plane.grid)
