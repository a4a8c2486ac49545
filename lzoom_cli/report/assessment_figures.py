"""The pictures of an assessment: its maps, its curves and its lesions."""

from dataclasses import replace
from math import ceil
from pathlib import Path

import numpy as np

from lzoom_cli.assessment.result import Assessment
from lzoom_cli.io.image_files import printable
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image
from lzoom_cli.report.amounts import amount
from lzoom_cli.report.panels import (
    ACCENT,
    INK,
    RULE,
    SECOND,
    cell_for,
    figure,
    label,
    scale_bar,
    sheet,
    show,
)
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.window import Window, describe_window, robust_window

_LESION_COLUMNS = 6


def _cuts(found: Assessment, image: Image) -> list[Image]:
    """The slice itself, or the axial and coronal sections through the lesions."""
    if not image.plane.grid.is_deep:
        return [image]
    return [
        each.image
        for each in Upright.of(found.shown).sections(image, Box(found.place, (1, 1, 1)))[:2]
    ]


def maps_figure(path: Path, found: Assessment, window: Window | None) -> None:
    maps = dict(
        zip(("Noise, standard deviation", "FWHM", "FWHM along z"), found.shown_maps, strict=False)
    )
    zooms = _cuts(found, found.shown)
    window = window or robust_window((each.pixels for each in zooms), top=found.shown.pixels.max())
    high_in, wide_in = max(cell_for(each.plane.grid, 3.2) for each in zooms)
    with figure(path, (wide_in + 0.9) * (1 + len(maps)), (high_in + 0.8) * len(zooms)) as drawing:
        drawing.set_layout_engine("constrained")
        columns = drawing.subplots(len(zooms), 1 + len(maps), squeeze=False).T
        for axes, image, view in zip(columns[0], zooms, ("axial", "coronal"), strict=False):
            show(axes, image, window)
            label(
                axes, "Zoom" + f", {view}" * (len(zooms) > 1), describe_window(window, image.units)
            )
            scale_bar(axes, image.plane.grid)
        for cells, (name, whole) in zip(columns[1:], maps.items(), strict=True):
            for axes, image in zip(cells, _cuts(found, whole), strict=True):
                grid = image.plane.grid
                extent = 0, grid.width_mm, grid.height_mm, 0
                drawn = axes.imshow(
                    image.pixels, "viridis", vmin=0, vmax=whole.pixels.max() or 1, extent=extent
                )
                drawing.colorbar(drawn, ax=axes, label=printable(image.units), shrink=0.85)
                label(axes, name)
        for axes in columns.flat:
            axes.set(xticks=[], yticks=[])


def curves_figure(path: Path, found: Assessment) -> None:
    units = printable(found.shown.units)
    with figure(path, 11, 3.6) as drawing:
        drawing.set_layout_engine("constrained")
        left, right = drawing.subplots(1, 2)
        for ttf, name, colour in (
            (found.ttf, "In the plane", ACCENT),
            (found.ttf_z, "Along z", SECOND),
        ):
            if ttf:
                falls = {level: ttf.falls_to(level) for level in (0.5, 0.1)}
                words = [f"{level:.0%} at {at:.2g}/mm" for level, at in falls.items() if at > 0]
                left.plot(ttf.per_mm, ttf.values, color=colour, label=", ".join([name, *words]))
                left.plot(list(falls.values()), list(falls), "o", color=colour)
        left.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.18))
        left.set_title(f"Task transfer function at {amount(found.contrast, units)}", size=11)
        right.plot(found.nps.per_mm, found.nps.values, color=ACCENT)
        right.set_title("Noise power spectrum", size=11)
        right.set_ylabel(
            f"{units}² mm²" if units.isalpha() else f"({units})² mm²" if units else "mm²"
        )
        for axes in left, right:
            axes.set(xlabel="Cycles a mm", xlim=(0, found.ttf.per_mm[-1]), ylim=(0, None))
            axes.grid(color=RULE, lw=0.5)


def lesions_figure(path: Path, found: Assessment, window: Window | None) -> None:
    """A column for each: the zoom, the same with the lesion as it is, and as the zoom shows it."""
    shown, lesions = found.shown, found.lesions
    columns, before = min(len(lesions), _LESION_COLUMNS), _cuts(found, shown)[0]
    footer = "The middle row is what a perfect image would add. Each column has one grey window."
    shape, cell_in = (
        (3 * ceil(len(lesions) / columns), max(columns, 3)),
        cell_for(before.plane.grid, 2.2),
    )
    with sheet(path, shape, cell_in, footer=footer) as rows:
        for number, lesion in enumerate(lesions):
            (band, column), contrast = divmod(number, columns), lesion.contrast
            perfect = replace(shown, pixels=shown.pixels + lesion.truth.pixels)
            around = float(
                np.median(
                    shown.pixels[abs(lesion.truth.pixels) >= abs(lesion.truth.pixels).max() / 2]
                )
            )
            own = window or (
                around + contrast / 2,
                max(3 * abs(contrast), 8 * float(np.median(found.noise.pixels))),
            )
            panels = (
                (
                    shown,
                    "Before",
                    describe_window(
                        (float(f"{own[0]:.3g}"), float(f"{own[1]:.3g}")), ""
                    ).removeprefix("Grey window: "),
                ),
                (perfect, f"{lesion.diameter_mm:g} mm, {amount(contrast, shown.units)}", ""),
                (lesion.after, "After", f"keeps {lesion.recovered:.0%}, d' {lesion.d_prime:.1f}"),
            )
            for row, (image, heading, caption) in enumerate(panels, 3 * band):
                show(rows[row][column], _cuts(found, image)[0], own)
                label(rows[row][column], heading, caption, ACCENT if heading == "After" else INK)
            scale_bar(rows[3 * band][column], before.plane.grid)
