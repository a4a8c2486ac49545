"""What a sweep leaves for its reader: a table, a contact sheet and a page."""

from collections.abc import Sequence
from math import ceil, sqrt
from pathlib import Path

import numpy as np

from lzoom_cli.model.image import Image
from lzoom_cli.model.results import RegularisationPath
from lzoom_cli.report.panels import ACCENT, INK, cell_for, label, scale_bar, sheet, show
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.sweep_page import write_page
from lzoom_cli.report.tables import write_table
from lzoom_cli.report.window import Window, describe_window, robust_window


def write_sweep_report(
    folder: Path,
    path: RegularisationPath,
    commands: Sequence[str],
    title: str,
    window: Window | None,
) -> None:
    """Write sweep.csv, contact-sheet.png and index.html. `commands[i]` makes step i on its own."""
    _write_table(folder / "sweep.csv", path)
    write_contact_sheet(folder / "contact-sheet.png", path, title, window)
    write_page(folder / "index.html", path, commands, title, _window(path, window))


def _window(path: RegularisationPath, given: Window | None) -> Window:
    """The noise of the weakest steps must not wash out the rest."""
    images = [path.bicubic, path.steps[path.chosen].image]
    if path.bicubic.plane.grid.is_deep:
        upright = Upright.of(path.bicubic)
        images = [section.image for image in images for section in upright.sections(image)]
    brightest = path.steps[path.chosen].image.pixels.max()
    return given or robust_window((image.pixels for image in images), top=brightest)


def _write_table(file: Path, path: RegularisationPath) -> None:
    scores = [name for name in ("rmse", "psnr", "ssim") if name in path.steps[0].scores]
    rows = [
        (step.lam, step.misfit, step.held_out, *(step.scores[name] for name in scores))
        for step in path.steps
    ]
    header = "lambda", "misfit", "held_out_error", *scores
    write_table(file, header, np.array(rows, float).tolist())


def write_contact_sheet(
    file: Path, path: RegularisationPath, title: str, window: Window | None
) -> None:
    window = _window(path, window)
    grid, units = path.bicubic.plane.grid, path.bicubic.units
    panels = [(path.bicubic, "Bicubic", "", INK)]
    for index, step in enumerate(path.steps):
        caption = f"held-out {step.held_out:.5g}"
        if step.scores:
            caption += f", RMSE {step.scores['rmse']:.4g} {units}"
        mark, colour = (" (chosen)", ACCENT) if index == path.chosen else ("", INK)
        panels.append((step.image, f"λ = {step.lam:.4g}{mark}", caption, colour))
    if path.truth:
        panels.append((path.truth, "Reference", "", INK))
    if grid.is_deep:
        _write_sections(file, panels, title, window)
        return

    columns = ceil(sqrt(1.5 * len(panels)))
    shape = ceil(len(panels) / columns), columns
    with sheet(file, shape, cell_for(grid, 2.7), title, describe_window(window, units)) as rows:
        cells = [axes for row in rows for axes in row]
        for axes, (image, heading, caption, colour) in zip(cells, panels, strict=False):
            show(axes, image, window)
            label(axes, heading, caption, colour)
        scale_bar(cells[0], grid)


def _write_sections(
    file: Path, panels: Sequence[tuple[Image, str, str, str]], title: str, window: Window
) -> None:
    """Each panel is a column of three orthogonal sections, under its heading."""
    first = panels[0][0]
    upright = Upright.of(first)
    bands = ceil(len(panels) / ceil(sqrt(4.5 * len(panels))))
    columns = ceil(len(panels) / bands)
    cell_in = max(cell_for(section.image.plane.grid, 2.4) for section in upright.sections(first))
    footer = f"{describe_window(window, first.units)}. {upright}."
    with sheet(file, (3 * bands, columns), cell_in, title, footer) as rows:
        for number, (image, heading, caption, colour) in enumerate(panels):
            band, column = divmod(number, columns)
            for view, section in enumerate(upright.sections(image)):
                axes = rows[3 * band + view][column]
                show(axes, section.image, window)
                below = str(section) if number == 0 else caption * (view == 0)
                label(axes, heading * (view == 0), below, colour)
                if column == 0:
                    scale_bar(axes, section.image.plane.grid)
