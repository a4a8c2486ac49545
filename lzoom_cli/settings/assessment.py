"""What `assess` measures of a zoom."""

from functools import partial
from typing import Annotated, Any

from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Option, Settings
from lzoom_cli.settings.simulation import DOSE_FRACTION, ElectronicNoise

ASSESSMENT = partial(Option, "Assessment")

_FRACTIONS = kinds.numbers(
    "F,F,...",
    "up to 20 shares from 0.0001 to 1, as in 1,0.5,0.25",
    lambda shares: len(shares) <= 20,
    DOSE_FRACTION.convert,
)


class Probing(Settings):
    lesion: Annotated[
        tuple[tuple[float, float], ...],
        ASSESSMENT(
            kinds.repeated(kinds.LESION),
            "A lesion to insert, with its contrast in the image's units. Repeatable. By default "
            "three sizes at two contrasts.",
        ),
    ] = ()
    point: Annotated[
        tuple[float, ...] | None,
        ASSESSMENT(
            kinds.numbers("X,Y[,Z]", "X,Y or X,Y,Z", lambda values: len(values) in (2, 3)),
            "Where lesions go: in IMAGE's pixels, or without IMAGE in LPS mm. By default the "
            "middle of the box.",
        ),
    ] = None
    contrast: Annotated[
        float | None,
        ASSESSMENT(
            kinds.number("VALUE", "a number other than 0", bool),
            "At which the FWHM and the TTF are measured. By default 100 HU, or a tenth of the "
            "image's typical value (half, for PET).",
        ),
    ] = None
    mask: Annotated[
        Any,
        ASSESSMENT(kinds.array("IMAGE"), "Report the mean where this is not zero, and its error."),
    ] = None
    measure: Annotated[
        tuple[tuple[float, ...], ...],
        ASSESSMENT(
            kinds.repeated(kinds.POINT_MM),
            "Size the nodule, pore or bead at this point, in LPS mm. Repeatable.",
        ),
    ] = ()
    dose_fraction: Annotated[
        tuple[float, ...],
        ASSESSMENT(_FRACTIONS, "Also try the lesions at these shares of the dose, and by FBP."),
    ] = ()
    electronic_noise: ElectronicNoise = 0.0
    draws: Annotated[
        int, ASSESSMENT(kinds.whole(2, 10_000), "Of the noise. More give a finer map of it.")
    ] = 16
