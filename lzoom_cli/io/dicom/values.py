"""Between stored integers and true values, and lzoom's note of what those values are."""

from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

from lzoom_cli.io.dicom.study import numbers
from lzoom_cli.io.image_files import Note
from lzoom_cli.model.image import HU
from lzoom_cli.util.arrays import Array

AIR_HU = -1000.0
BELOW_AIR_HU = -1500.0
"""Noise does not reach this far down; the marks that scanners put outside their field do."""
PADDING = -32768
LARGEST = 32767
NOTE_GROUP, NOTE_CREATOR, NOTE_ELEMENT = 0x0077, "lzoom", 0x01


@dataclass(frozen=True)
class Values:
    """`value = slope * stored + intercept`, except that padding becomes `fill`."""

    slope: float
    intercept: float
    padding: tuple[float, float] | None = None
    """The lowest and highest stored value that is padding."""
    fill: float = np.nan
    check_corners: bool = False
    """Many CT scanners pad the corners without saying so, or declare some other value."""

    @classmethod
    def read(cls, frame: Dataset, units: str, ours: bool) -> "Values":
        """MONOCHROME1 is ignored: it inverts the display, not the values."""
        slope = numbers(frame, "RescaleSlope", [1.0])[0] or 1.0
        intercept = numbers(frame, "RescaleIntercept", [0.0])[0]
        if not np.isfinite([slope, intercept]).all():
            raise ValueError("its rescale is not a number")
        fill = AIR_HU if units == HU else np.nan if ours else 0.0
        return cls(slope, intercept, _padding(frame), fill, units == HU and not ours)

    @classmethod
    def spanning(cls, pixels: Array, through_zero: bool) -> "Values":
        """The finest rescale that fits the pixels into signed 16 bits, with room for padding."""
        finite = pixels[np.isfinite(pixels)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        # Both are rounded here to what a decimal string can hold, the slope upwards.
        intercept = 0.0 if through_zero else float(f"{(low + high) / 2:.8g}")
        reach = max(high - intercept, intercept - low) or 1.0
        slope = float(f"{reach / LARGEST * (1 + 1e-7):.8g}")
        return cls(slope, intercept, (PADDING, PADDING) if finite.size < pixels.size else None)

    def to_stored(self, pixels: Array) -> Array:
        stored = np.rint((pixels.astype(np.float64) - self.intercept) / self.slope)
        return np.where(np.isfinite(pixels), stored, PADDING).astype("<i2")

    def from_stored(self, stored: Array) -> Array:
        pixels = stored.astype(np.float64) * self.slope + self.intercept
        if self.padding:
            pixels[(self.padding[0] <= stored) & (stored <= self.padding[1])] = self.fill
        if self.check_corners:
            corner = pixels[[0, 0, -1, -1], [0, -1, 0, -1]].min()
            if corner <= BELOW_AIR_HU:
                pixels[pixels == corner] = AIR_HU
        return pixels


def _padding(frame: Dataset) -> tuple[float, float] | None:
    ends = [frame.get("PixelPaddingValue"), frame.get("PixelPaddingRangeLimit")]
    # Writers often give these the wrong signedness; the bits are what counts.
    lowest = PADDING if frame.get("PixelRepresentation") else 0
    stored = [(end - lowest) % 2**16 + lowest for end in ends if isinstance(end, int)]
    return (min(stored), max(stored)) if stored else None


def add_note(dataset: Dataset, note: Note) -> None:
    block = dataset.private_block(NOTE_GROUP, NOTE_CREATOR, create=True)
    block.add_new(NOTE_ELEMENT, "UT", note.encode())


def read_note(dataset: Dataset) -> Note | None:
    try:
        return Note.decode(dataset.get_private_item(NOTE_GROUP, NOTE_ELEMENT, NOTE_CREATOR).value)
    except KeyError:
        return None
