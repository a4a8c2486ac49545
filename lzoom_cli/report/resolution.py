"""The figure of a resolution map: the spread over the anatomy, and the kernels of its points."""

from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image
from lzoom_cli.report.lengths import length_unit
from lzoom_cli.report.panels import (
    MARK,
    MUTED,
    OUTLINE,
    cell_for,
    describe_grid,
    label,
    scale_bar,
    sheet,
    show,
)
from lzoom_cli.report.resolution_summary import describe_interval
from lzoom_cli.report.window import Window, describe_window, robust_window
from lzoom_cli.resolution.result import Point, ResolutionMap

_COLUMNS = 3
_MOST_KERNELS = 11
_OVERLAY_OPACITY = 0.7
# The share of a cell's width that its picture keeps beside a colour bar.
_BESIDE_BAR = 0.82


def resolution_figure(path: Path, result: ResolutionMap[Image], window: Window | None) -> None:
    """The anatomy, then the map over it or else the first few points' kernels."""
    anatomy, points = result.anatomy, result.points[:_MOST_KERNELS]
    grid, window = anatomy.plane.grid, window or robust_window([anatomy.pixels])
    count = 1 + max(len(points), 1)
    shape = ceil(count / _COLUMNS), min(count, _COLUMNS)
    high, wide = (3.6, 3.6) if points else cell_for(grid, 4.4)
    title = (
        f"{result.method.upper()}: means known to {result.precision:.3g} {anatomy.units}, "
        f"at f = {result.confidence:.3g} ({result.coverage:.0%} coverage)"
    )
    footer = f"Lambda {result.lam:g}. {describe_window(window, anatomy.units)}"
    with sheet(path, shape, (high, wide / _BESIDE_BAR), title, footer) as rows:
        overview, *cells = (axes for row in rows for axes in row)
        show(overview, anatomy, window)
        label(overview, "Most probable image", describe_grid(grid))
        scale_bar(overview, grid)
        if not points:
            show(cells[0], anatomy, window)
            _overlay(cells[0], result)
        for number, (axes, point) in enumerate(zip(cells, points, strict=False), start=1):
            _mark(overview, point, grid, number)
            _kernel(axes, point, result, number)


def _overlay(axes: Axes, result: ResolutionMap[Image]) -> None:
    grid, coarse = result.anatomy.plane.grid, result.spread.plane.grid
    left = coarse.center_mm[2] - grid.center_mm[2] + (grid.width_mm - coarse.width_mm) / 2
    top = grid.center_mm[1] - coarse.center_mm[1] + (grid.height_mm - coarse.height_mm) / 2
    spread = result.spread.pixels
    drawn = axes.imshow(
        spread,
        cmap="viridis",
        vmin=0,
        vmax=spread[np.isfinite(spread)].max(initial=0) or grid.pixel_mm,
        alpha=_OVERLAY_OPACITY,
        interpolation="nearest",
        extent=(left, left + coarse.width_mm, top + coarse.height_mm, top),
    )
    axes.set(xlim=(0, grid.width_mm), ylim=(grid.height_mm, 0))
    missing = result.unreachable + result.undecided
    caption = f"No colour: no kernel, at {missing} points" if missing else "Smaller is sharper"
    label(axes, f"Spread, {length_unit()}", caption)
    _colour_bar(axes, drawn)


def _mark(axes: Axes, point: Point, grid: Grid, number: int) -> None:
    place = (point.column + 0.5) * grid.spacing_mm[2], (point.row + 0.5) * grid.spacing_mm[1]
    axes.plot(*place, "+", color=MARK, path_effects=OUTLINE)
    axes.annotate(
        str(number), place, (5, 4), textcoords="offset points", color=MARK, path_effects=OUTLINE
    )


def _kernel(axes: Axes, point: Point, result: ResolutionMap[Image], number: int) -> None:
    """The weights about the point, on one scale of length for all the points."""
    heading = f"{number}: point {point.asked[0]:g},{point.asked[1]:g}"
    if point.kernel is None:
        label(axes, heading, "No kernel reaches the precision")
        return
    reach = max(map(_reach, result.points[:_MOST_KERNELS])) + 1
    box, grid = point.kernel.box, result.anatomy.plane.grid
    patch = np.zeros((2 * reach + 1, 2 * reach + 1))
    top, left = box.y - point.row + reach, box.x - point.column + reach
    patch[top : top + box.height, left : left + box.width] = point.kernel.weights
    around = Grid((1, len(patch), len(patch)), grid.spacing_mm)
    extent = 0, around.width_mm, around.height_mm, 0
    drawn = axes.imshow(patch, cmap="magma", vmin=0, interpolation="nearest", extent=extent)
    label(
        axes,
        f"{heading}, spread {point.kernel.spread_mm:.3g} {length_unit()}",
        f"Mean {describe_interval(point.kernel.interval, result)}",
    )
    scale_bar(axes, around)
    _colour_bar(axes, drawn)


def _reach(point: Point) -> int:
    """How many pixels the kernel extends from its point."""
    if point.kernel is None:
        return 0
    box = point.kernel.box
    x, y = point.column - box.x, point.row - box.y
    return max(x, y, box.width - 1 - x, box.height - 1 - y)


def _colour_bar(axes: Axes, drawn: AxesImage) -> None:
    axes.set_anchor("W")
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.tick_params(labelsize=8.5, colors=MUTED)
