"""The figures of one image and of a zoom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from lzoom_cli.model.focus import SamplePath
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Image
from lzoom_cli.report.panels import (
    ACCENT,
    INK,
    MARK,
    OUTLINE,
    cell_for,
    describe_grid,
    label,
    millimetre_axes,
    scale_bar,
    sheet,
    show,
)
from lzoom_cli.report.sample_path import draw_path
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.window import Window, describe_window, robust_window
from lzoom_cli.util.arrays import Array

ZOOM = "Zoom"


@dataclass(frozen=True)
class ZoomView:
    """A box of the source's pixels, and its enlargements on one fine grid."""

    box: Box
    images: Mapping[str, Image]
    """By heading, from left to right. The first is the plain enlargement, and one is `ZOOM`."""
    rmse: Mapping[str, float] = field(default_factory=dict)
    path: SamplePath | None = None
    """If the sample or the box moved."""
    captions: Mapping[str, str] = field(default_factory=dict)
    """In place of the grid's, for those that have no RMSE."""

    @property
    def windowed(self) -> list[Array]:
        """The pixels that set the grey window, which FBP's noise must not widen."""
        return [next(iter(self.images.values())).pixels, self.images[ZOOM].pixels]


def image_figure(path: Path, image: Image, window: Window | None, title: str) -> None:
    """A slice as it is, or a deeper image's middle sections over its maximum projections."""
    grid = image.plane.grid
    if grid.is_deep:
        _sections_figure(path, image, window, title)
        return
    window = window or robust_window([image.pixels])
    footer = f"{describe_window(window, image.units)}. {describe_grid(grid)}."
    with sheet(path, (1, 1), cell_for(grid, 7.0), footer=footer, has_axes=True) as ((axes,),):
        show(axes, image, window)
        label(axes, title)
        millimetre_axes(axes, image.plane)
        scale_bar(axes, grid)


def zoom_figure(
    path: Path, source: Image, views: Sequence[ZoomView], window: Window | None
) -> None:
    """One row a box: where it lies, and its images.

    If the source has depth, a box has three rows: the orthogonal sections through its middle.
    """
    if source.plane.grid.is_deep:
        _deep_zoom_figure(path, source, views, window)
        return
    window = window or robust_window(
        (each for view in views for each in view.windowed), _brightest(views)
    )
    columns, paths = 1 + max(len(view.images) for view in views), _paths(views)
    grids = [source.plane.grid, *(view.images[ZOOM].plane.grid for view in views)]
    cell_in = max(cell_for(grid, 3.4) for grid in grids)
    footer = describe_window(window, source.units)
    with sheet(path, (len(views) + len(paths), columns), cell_in, footer=footer) as rows:
        _draw_paths(rows[len(views) :], paths)
        for (overview, *cells), view in zip(rows, views, strict=False):
            show(overview, source, window)
            label(overview, f"Box {view.box}", describe_grid(source.plane.grid))
            _outline(overview, view.box, source.plane.grid)
            scale_bar(overview, source.plane.grid)
            _enlargements(cells, view, window)


def _sections_figure(path: Path, image: Image, window: Window | None, title: str) -> None:
    upright = Upright.of(image)
    rows = upright.sections(image), upright.projections(image)
    windows = [window or robust_window(each.image.pixels for each in row) for row in rows]
    cell_in = max(cell_for(section.image.plane.grid, 4.0) for section in rows[0])
    footer = describe_window(windows[0], image.units)
    if windows[1] != windows[0]:
        footer += "; of the projections, {:g} and {:g}".format(*windows[1])
    footer += f". {describe_grid(image.plane.grid)}. {upright}."
    with sheet(path, (2, 3), cell_in, title, footer, has_axes=True) as lines:
        for cells, row, shown_in in zip(lines, rows, windows, strict=True):
            for axes, section in zip(cells, row, strict=True):
                show(axes, section.image, shown_in)
                label(axes, str(section))
                millimetre_axes(axes, section.image.plane)


def _deep_zoom_figure(
    path: Path, source: Image, views: Sequence[ZoomView], window: Window | None
) -> None:
    upright, lines = Upright.of(source), []
    for view in views:
        cuts = {
            name: Upright.of(image, upright.patient).sections(image)
            for name, image in view.images.items()
        }
        for k, section in enumerate(upright.sections(source, view.box)):
            outline = upright.outline(view.box, source.plane.grid.shape, k)
            rmse = view.rmse if k == 0 else {}  # It is of the whole box, so it is given once.
            images = {name: each[k].image for name, each in cuts.items()}
            flat = ZoomView(outline, images, rmse, captions=view.captions)
            lines.append((view.box, section, flat))
    window = window or robust_window(
        (each for *_, flat in lines for each in flat.windowed), _brightest(views)
    )
    columns, paths = 1 + max(len(view.images) for view in views), _paths(views)
    shown = [image for _, section, flat in lines for image in (section.image, flat.images[ZOOM])]
    cell_in = max(cell_for(image.plane.grid, 3.4) for image in shown)
    footer = f"{describe_window(window, source.units)}. {upright}."
    with sheet(path, (len(lines) + len(paths), columns), cell_in, footer=footer) as rows:
        _draw_paths(rows[len(lines) :], paths)
        for (overview, *cells), (box, section, flat) in zip(rows, lines, strict=False):
            grid = section.image.plane.grid
            show(overview, section.image, window)
            label(overview, str(section), f"Box {box}")
            _outline(overview, flat.box, grid)
            scale_bar(overview, grid)
            _enlargements(cells, flat, window)


def _brightest(views: Sequence[ZoomView]) -> float:
    return max(float(np.fmax.reduce(view.images[ZOOM].pixels, None)) for view in views)


def _paths(views: Sequence[ZoomView]) -> list[SamplePath]:
    """Each box's own, or else the one that they share."""
    paths = [view.path for view in views if view.path]
    return [path for path in paths if path.box_mm.any()] or paths[:1]


def _draw_paths(rows: Sequence[Sequence[Axes]], paths: Sequence[SamplePath]) -> None:
    for cells, path in zip(rows, paths, strict=True):
        draw_path(cells, path)


def _outline(axes: Axes, box: Box, grid: Grid) -> None:
    _, high, wide = grid.spacing_mm
    frame = Rectangle((box.x * wide, box.y * high), box.width * wide, box.height * high)
    frame.set(fill=False, edgecolor=MARK, lw=1.3, path_effects=OUTLINE, clip_on=False, zorder=4)
    axes.add_artist(frame)


def _enlargements(cells: Sequence[Axes], view: ZoomView, window: Window) -> None:
    for axes, (name, image) in zip(cells, view.images.items(), strict=False):
        caption = view.captions.get(name) or describe_grid(image.plane.grid)
        if name in view.rmse:
            caption = f"RMSE {view.rmse[name]:.4g} {image.units}"
        show(axes, image, window)
        label(axes, name, caption, ACCENT if name == ZOOM else INK)
        scale_bar(axes, image.plane.grid)
