"""What makes a box in a table suspect: a slip in its coordinates often ends in either."""

from functools import partial

import numpy as np
import scipy

from lzoom_cli.model.depth import sliced
from lzoom_cli.model.image import HU, RADIANS
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.settings.solving import Objective, Reconstruction
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.problems.whole import Whole
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.arrays import typical_level
from lzoom_cli.util.progress import silent

ONLY_AIR, LACKS_VIEWS = "only air", "lacks views"
_EMPTY = 0.05
"""As a share of the object's typical value."""
_PEAK_IN_DEVIATIONS = 9
"""In median absolute deviations: 6 standard ones."""
_COARSE = 64


def flags_of(pairing: Pairing, request: Request, zoom: Result[Volume]) -> list[str]:
    lacking = request.region_at(request.middle).completeness.lacking
    return [ONLY_AIR] * _is_air(pairing, request, zoom) + [LACKS_VIEWS] * bool(lacking)


def _is_air(pairing: Pairing, request: Request, zoom: Result[Volume]) -> bool:
    """Whether it is mostly empty, and nothing in it stands out from the noise."""
    part, images = request.part(0), sliced(zoom.image)
    if images.units == RADIANS:
        return False
    sigma = part.acquisition.sampling_mm / images.plane.grid.pixel_mm
    x = scipy.ndimage.gaussian_filter(part.units.from_image(images.pixels), (0, sigma, sigma))
    least = _EMPTY * pairing.opened.level.get(partial(_level, pairing.parts))
    middle = np.median(x)
    deviation = np.median(np.abs(x - middle))
    return bool(abs(middle) < least and np.abs(x).max() < least + _PEAK_IN_DEVIATIONS * deviation)


def _level(parts: Scan) -> float:
    """That of water, or else from a coarse image of the whole object."""
    if parts[0].units.name == HU:
        return float(parts[0].units.from_image(np.zeros(1))[0])
    part = parts[telling_part(parts.__getitem__, len(parts))]
    modality = part.acquisition.modality
    size = _COARSE if modality.is_transmission else None
    whole = Whole(part, Objective(), Reconstruction(solver=modality.baseline, size=size))
    return typical_level(part.units.from_image(whole.solve(0.0, silent).image.voxels))
