"""Sizes as JSON values, in words and in pictures."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from lzoom_cli.assessment.result import Measurement, Unsized
from lzoom_cli.model.grid import Box, as_shape
from lzoom_cli.model.image import Image
from lzoom_cli.report.amounts import amount, within
from lzoom_cli.report.panels import ACCENT, cell_for, label, scale_bar, sheet, show
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.window import Window, robust_window

_REASONS = {
    Unsized.FAINT: "is nothing, or it is too faint to size against the noise and its neighbours",
    Unsized.SMALL: "is something too small to size; try a --pixel-size of a quarter of its width",
    Unsized.CUT: "is nothing that ends within the box; if there should be, give a larger one",
}
_FINER = 6


def facts(found: Measurement) -> dict[str, Any]:
    values = {k: v for k, v in vars(found).items() if k not in ("unsized", "shown", "reach")}
    return {"status": str(found.unsized or "sized"), **values}


def sentences(measurements: Sequence[Measurement]) -> Iterator[str]:
    for each in measurements:
        if each.unsized:
            yield f"At {place(each.point_mm)} there {_REASONS[each.unsized]}."
            continue
        assert each.center_mm and each.diameter_mm and each.diameter_interval_mm and each.widths_mm
        size = amount(each.volume_mm3 or each.area_mm2 or 0, "mm³" if each.volume_mm3 else "mm²")
        widths = " x ".join(f"{mm:.3g}" for mm in each.widths_mm)
        yield (
            f"The thing at {place(each.center_mm)} has {size}"
            f"{'' if each.volume_mm3 else ' in this slice'}, a diameter of "
            f"{within(each.diameter_mm, each.diameter_interval_mm, 'mm')} and widths of "
            f"{widths} mm."
            + " It is unlike an ellipsoid, or touches something, so check its outline."
            * (not each.is_regular)
        )


def place(point_mm: Sequence[float]) -> str:
    return ", ".join(f"{round(mm, 2) + 0.0:g}" for mm in point_mm)


def outlines_figure(path: Path, measurements: Sequence[Measurement], window: Window | None) -> None:
    """A row for each that has a size: the sections through its centre."""
    rows = [_sections(each) for each in measurements if not each.unsized]
    cell_in = max(cell_for(image.plane.grid, 3.2) for row in rows for _, image, _ in row)
    footer = "The outline is that of the fitted ellipsoid, with the blur taken out."
    with sheet(path, (len(rows), max(2, len(rows[0]))), cell_in, footer=footer) as lines:
        for cells, row in zip(lines, rows, strict=True):
            near = [image.pixels[reach.pixels < 2.5] for _, image, reach in row]
            own = window or robust_window(near, top=max(each.max(initial=-np.inf) for each in near))
            for axes, (name, image, reach) in zip(cells, row, strict=False):
                grid = image.plane.grid
                show(axes, image, own)
                if min(reach.pixels.shape) > 1 and reach.pixels.min() < 1:
                    extent = 0, grid.width_mm, grid.height_mm, 0
                    squares = scipy.ndimage.zoom(
                        reach.pixels**2, _FINER, mode="reflect", grid_mode=True
                    )
                    axes.contour(
                        squares,
                        [1],
                        colors=ACCENT,
                        linewidths=1,
                        extent=extent,
                        origin="upper",
                    )
                label(axes, name)
                scale_bar(axes, grid)


def _sections(found: Measurement) -> list[tuple[str, Image, Image]]:
    zoom, reach = found.shown, found.reach
    assert zoom and reach and found.center_mm
    if not zoom.plane.grid.is_deep:
        return [(f"At {place(found.center_mm)}", zoom, reach)]
    centre = Box(as_shape(np.argwhere(reach.voxels == reach.voxels.min())[0]), (1, 1, 1))
    cuts = (Upright.of(zoom).sections(each, centre) for each in (zoom, reach))
    return [(str(one), one.image, other.image) for one, other in zip(*cuts, strict=True)]
