"""Whether an initial image is another scan's, or misplaced, as the solved background shows."""

from lzoom_cli.inverse.background import Background
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.misfit import LowFrequencyResidual
from lzoom_cli.model.errors import warn
from lzoom_cli.model.measurements import misfit
from lzoom_cli.model.resample import area_mean
from lzoom_cli.util.arrays import Array, rms

# The shares by which it may miss the projections, the object, and a complex object's magnitude.
_MOST_RESIDUAL, _MOST_DIFFERENCE, _MOST_IN_MAGNITUDE = 0.02, 0.1, 0.3


def warn_if_unlike(
    initial: InitialImage, background: Background, fit: Fit, given: Array, solved: Array
) -> None:
    """Of a broad residual that the background lacks. `given` and `solved` are their projections."""
    coarseness = initial.grid.pixel_mm / fit.acquisition.sampling_mm
    own, better = (
        LowFrequencyResidual.of(fit.likelihood, each, coarseness).share for each in (given, solved)
    )
    if own <= max(_MOST_RESIDUAL, 2 * better):
        return
    # In blocks, so that neither image's noise or sharpness counts.
    both = initial.grid.crop(initial.grid.box_around(background.grid))
    side_mm = 4 * max(initial.grid.pixel_mm, background.grid.pixel_mm)
    blocks = both.with_shape(both.shape_near(both.size_mm / side_mm))
    found = area_mean(background.x, background.grid, blocks)
    if rms(area_mean(initial.x, initial.grid, blocks) - found) > _MOST_DIFFERENCE * rms(found):
        warn(
            f"the image does not fit the scan: its projections are {own:.0%} off, "
            f"{misfit(fit.likelihood, given):.3g} times the noise. Check that it was made from "
            f"this scan, in {initial.part.units.name or 'its units'}, and is not flipped or "
            "shifted."
        )


def warn_if_other_magnitude(given: Array, solved: Array, level: float) -> None:
    share = rms(given - solved) / max(rms(solved), level / 2)
    if share > _MOST_IN_MAGNITUDE:
        warn(
            f"the image does not fit the scan: in the box it is {share:.0%} off. It only "
            "places the box, so check that it was made from this scan and is not flipped or "
            "shifted. The result is on the scan's own scale."
        )
