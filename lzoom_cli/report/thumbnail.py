"""A small picture of a zoom, made without a figure's cost."""

import io
from base64 import b64encode

import numpy as np
import PIL.Image

from lzoom_cli.model.image import Image
from lzoom_cli.report.sections import Upright
from lzoom_cli.report.window import Window, robust_window

_HEIGHT, _WIDEST, _GAP = 160, 320, 4


def thumbnail(image: Image, window: Window | None) -> tuple[str, Window]:
    """A PNG in base 64, of the slice or of the three middle sections; and its window."""
    sections = [image]
    if image.plane.grid.is_deep:
        sections = [section.image for section in Upright.of(image).sections(image)]
    values = [section.pixels for section in sections]
    level, width = window or robust_window(values, top=max(map(np.nanmax, values)))
    grids = [section.plane.grid for section in sections]
    per_mm = min(min(_HEIGHT / grid.height_mm, _WIDEST / grid.width_mm) for grid in grids)
    sizes = [(round(per_mm * g.width_mm) or 1, round(per_mm * g.height_mm) or 1) for g in grids]
    lefts = np.cumsum([0, *(across + _GAP for across, _ in sizes)])
    sheet = PIL.Image.new("LA", (int(lefts[-1]) - _GAP, max(down for _, down in sizes)))
    for pixels, size, left in zip(values, sizes, lefts, strict=False):
        grey = np.nan_to_num(np.clip((pixels - level) / width + 0.5, 0, 1) * 255).round()
        picture = PIL.Image.fromarray(grey.astype(np.uint8))
        sheet.paste(picture.resize(size, PIL.Image.Resampling.BOX), (int(left), 0))
    sheet.save(file := io.BytesIO(), "png")
    return b64encode(file.getvalue()).decode(), (level, width)
