"""The sweep's page: one file that holds its style, its script and the images' real values."""

import json
from base64 import b64encode
from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from string import Template
from typing import Any

from lzoom_cli.model.image import Image
from lzoom_cli.model.results import RegularisationPath, Result
from lzoom_cli.report.page_slices import PageSlices
from lzoom_cli.report.pages import asset, style
from lzoom_cli.report.panels import describe_grid, scale_bar_mm
from lzoom_cli.report.window import Window


def write_page(
    file: Path, path: RegularisationPath, commands: Sequence[str], title: str, window: Window
) -> None:
    images = {f"step-{index}": step.image for index, step in enumerate(path.steps)}
    images["bicubic"] = path.bicubic
    if path.truth:
        images["reference"] = path.truth
    whole, units = path.bicubic.plane.grid, path.bicubic.units
    slices = PageSlices.of(path.bicubic, len(images)) if whole.is_deep else None
    grid = slices.grid if slices else whole
    sweep: dict[str, Any] = {
        "title": title,
        "units": units,
        "grid": describe_grid(whole),
        "shape": [int(side) for side in grid.shape[1:]],
        "widthMm": float(grid.width_mm),
        "heightMm": float(grid.height_mm),
        "barMm": float(f"{scale_bar_mm(grid.width_mm):g}"),
        "level": float(window[0]),
        "width": float(window[1]),
        "chosen": int(path.chosen),
        "steps": [_describe(*pair, units) for pair in zip(path.steps, commands, strict=True)],
    }
    if slices:
        labels = slices.labels(path.bicubic)
        sweep["slices"] = {"labels": labels, "middle": slices.middle, "note": slices.note}
        sweep["scales"] = {}

    head, tail = asset("index.html").split("$images")
    with file.open("w", encoding="utf-8") as page:
        page.write(Template(head).substitute(style=style()))
        for name, image in images.items():
            if slices:
                values, sweep["scales"][name] = slices.encode(image)
            else:
                values = b64encode(image.pixels.astype("<f4").tobytes()).decode()
            page.write(f'<script type="text/plain" id="pixels-{name}">{values}</script>\n')
        # Without a "<", no text can end the element that holds it.
        data = json.dumps(sweep, allow_nan=False).replace("<", "\\u003c")
        script = asset("curve.js") + asset("pixels.js") + asset("page.js")
        page.write(Template(tail).substitute(sweep=data, script=script))


def _describe(step: Result[Image], command: str, units: str) -> dict[str, Any]:
    facts = {"Held-out error": f"{step.held_out:.5g}", "Misfit": f"{step.misfit:.5g}"}
    if step.scores:
        facts["RMSE"] = f"{step.scores['rmse']:.4g} {units}"
        facts["PSNR"] = f"{step.scores['psnr']:.2f} dB"
        facts["SSIM"] = f"{step.scores['ssim']:.4f}"
    return {
        "lambda": float(step.lam),
        "label": f"{step.lam:.4g}",
        "heldOut": step.held_out if isfinite(step.held_out or 0) else None,
        "facts": facts,
        "command": command,
    }
