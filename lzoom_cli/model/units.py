"""What an image's numbers are, and how they stand to the unknown of a scan."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import HU, PER_MM, UNKNOWN, Image
from lzoom_cli.util.arrays import Array

NAMES = {CtUnits.HU: HU, CtUnits.MU: PER_MM}


@dataclass(frozen=True)
class Units:
    """An image holds `slope * x + intercept`, for the x of the objective."""

    name: str
    slope: float = 1.0
    intercept: float = 0.0

    @classmethod
    def of_ct(cls, mu_water_per_mm: float | None) -> "Units":
        return cls(HU, 1000 / mu_water_per_mm, -1000.0) if mu_water_per_mm else cls(PER_MM)

    def to_image(self, x: Array) -> Array:
        return x * self.slope + self.intercept

    def from_image(self, pixels: Array) -> Array:
        return (pixels - self.intercept) / self.slope


def plain_ct_units(image: Image) -> str:
    """The units that the file names, or that its values leave in no doubt; else `UNKNOWN`."""
    if image.units != UNKNOWN:
        return image.units
    low, high = np.percentile(image.pixels, [0.5, 99.9])
    if -3100 <= low <= -500 and high < 40_000:
        return HU
    if 0 < high <= 0.3 and low >= -0.5 * high:
        return PER_MM
    return UNKNOWN


def ct_units(image: Image, given: CtUnits | None) -> str:
    """`HU` or `PER_MM`, as `--units` says or else as is plain."""
    units = NAMES[given] if given else plain_ct_units(image)
    if units in (HU, PER_MM):
        return units
    fault = (
        f"the image is in {units}"
        if units != UNKNOWN
        else f"the image's values, {image.pixels.min():g} to {image.pixels.max():g}, name no unit"
    )
    raise InputError(f"{fault}; give --units hu, or --units mu for attenuation in 1/mm.")
