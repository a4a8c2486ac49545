"""The search for outliers, as the pass over the views calls it.

What tells an outlier from fine detail is the detail's neighbours: in a projection, the rows above
and below it; in a single row, its trace through many views.
"""

from collections.abc import Mapping
from math import ceil, pi, radians

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.modalities.ct.preprocess import zingers
from lzoom_cli.modalities.ct.preprocess.noise import Noise
from lzoom_cli.modalities.ct.preprocess.outliers import LEAST_NOISE, find_outliers
from lzoom_cli.modalities.ct.preprocess.response import Response
from lzoom_cli.modalities.ct.preprocess.summary import Screen
from lzoom_cli.util.arrays import Array

_FINE_STEP_RAD = radians(1.5)


def sinogram_outliers(values: Array, response: Response, angles_rad: Array) -> Array:
    """Which of a scan's values, views x 1 x bins, are outliers."""
    data = response.line_integrals(values).astype(np.float64)
    usable = np.isfinite(data)
    data[~usable] = 0
    weights = response.flat * np.exp(-data) * usable if response.counts else usable.astype(float)
    return find_outliers(Gaussian(data, weights), angles_rad, response.counts)


def known_screen(outliers: Array) -> Screen:
    return lambda at, held: outliers[at]


def projection_screen(
    fan: Geometry, response: Response, noise: Noise, contrast: float, feed_rows: float
) -> Screen:
    """`fan` has the views in the order of the pass, and at least three of them.

    `contrast` is the range of the object's line integrals, and `feed_rows` is how many rows a
    point on the axis passes in a turn.
    """
    with np.errstate(divide="ignore"):
        air_sigma = (np.float32(noise.gain) * response.flat) ** -0.5
    radius = float(np.abs(fan.ends - fan.center_bin).max())
    spread = min(0.6, radius * fan.pitch_mm / fan.source_detector_mm)

    def screen(at: int, held: Mapping[int, Array]) -> Array:
        middle, data = min(max(at, 1), fan.views - 2), held[at]
        a, b = (near for near in range(middle - 1, middle + 2) if near != at)
        turn_rad = float(np.abs(fan.angles_rad[[a, b]] - fan.angles_rad[at]).max())
        # Details near the source move fastest, and change their height too.
        travel = min(turn_rad, 0.2) / (1 - spread)
        rise = spread * len(data) + feed_rows / (2 * pi)
        reach = 1 + ceil(travel * rise), 1 + ceil(travel * radius)
        floor = LEAST_NOISE * contrast * float(np.clip((turn_rad / _FINE_STEP_RAD) ** 2, 2, 40))
        others = held[a], held[b]
        return zingers.find_zingers(data, others, reach, air_sigma, float(noise.photons), floor)

    return screen
