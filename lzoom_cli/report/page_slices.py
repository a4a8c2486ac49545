"""The slices of deep images that the sweep's page holds: which, how fine, and as what text."""

from dataclasses import dataclass
from itertools import count
from math import ceil

import numpy as np

from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Image
from lzoom_cli.model.resample import area_mean
from lzoom_cli.report.sections import Upright
from lzoom_cli.util.arrays import Array

MAX_VOXELS = 2**24
"""Of all the images together. Each takes two characters."""
_FEWEST_SLICES = 16
_MISSING = 4095
_DIGITS = np.frombuffer(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", np.uint8
)


@dataclass(frozen=True)
class PageSlices:
    """Evenly spaced axial sections, from the top down, the middle one among them.

    Attributes:
        indices: Along the images' own axis.
        grid: Of a section as the page holds it.
        note: What was left out, for the reader.
    """

    upright: Upright
    indices: range
    middle: int
    grid: Grid
    note: str

    @classmethod
    def of(cls, image: Image, copies: int) -> "PageSlices":
        """As much of `copies` images like this one as fits: fewer slices, then larger pixels."""
        upright = Upright.of(image)
        depth = image.plane.grid.shape[upright.axes[0]]
        whole = upright.section(image, 0, 0).image.plane.grid
        for shrink in count(1):
            rows, columns = (ceil(side / shrink) for side in whole.shape[1:])
            room = max(1, MAX_VOXELS // (copies * rows * columns))
            if room >= min(depth, _FEWEST_SLICES) or rows == columns == 1:
                break
        stride = ceil(depth / room)
        indices = range(depth // 2 % stride, depth, stride)
        if upright.axes[0] in upright.reversed_axes:
            indices = indices[::-1]
        held = f"{len(indices)} of the {depth} slices" if stride > 1 else "every slice"
        held += f", averaged to {columns} x {rows} pixels" * (shrink > 1)
        note = (
            f"This page holds {held}, with values rounded to 1/4094 of each slice's range. "
            "The steps' files hold everything."
        )
        grid = whole.with_shape((1, rows, columns))
        return cls(upright, indices, indices.index(depth // 2), grid, note)

    def labels(self, image: Image) -> list[str]:
        return [str(self.upright.section(image, 0, index)) for index in self.indices]

    def encode(self, image: Image) -> tuple[str, list[tuple[float, float]]]:
        """All the slices as text, and for each the value of code 0 and the step between codes."""
        texts, scales = [], []
        for index in self.indices:
            section = self.upright.section(image, 0, index).image
            pixels = section.voxels.astype(float)
            if pixels.shape != self.grid.shape:
                pixels = area_mean(pixels, section.plane.grid, self.grid)
            text, scale = _twelve_bits(pixels.ravel())
            texts.append(text)
            scales.append(scale)
        return "".join(texts), scales


def _twelve_bits(values: Array) -> tuple[str, tuple[float, float]]:
    """Two base-64 digits a value, so that the page can read any slice without the others."""
    finite = np.isfinite(values)
    known = values[finite] if finite.any() else np.zeros(1)
    low, step = float(known.min()), float(np.ptp(known)) / (_MISSING - 1)
    codes = np.where(finite, np.rint((values - low) / (step or 1)), _MISSING).astype(np.uint16)
    return _DIGITS[np.stack([codes >> 6, codes & 63], axis=1)].tobytes().decode(), (low, step)
