"""Deciding what a CT image's numbers are."""

import numpy as np

from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import HU, PER_MM, UNKNOWN, Image

NAMES = {CtUnits.HU: HU, CtUnits.MU: PER_MM}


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
