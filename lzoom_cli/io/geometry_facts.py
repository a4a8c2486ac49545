"""A CT geometry as `lzoom info` tells it."""

import numpy as np

from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.image import Record


def geometry_facts(geometry: Geometry) -> Record:
    distances = {
        "source_origin_mm": geometry.source_origin_mm,
        "source_detector_mm": geometry.source_detector_mm,
    }
    return {
        "geometry": str(geometry.beam),
        "views": geometry.views,
        "bins": geometry.bins,
        "first_and_last_angle_deg": np.degrees(geometry.angles_rad[[0, -1]]).round(6).tolist(),
        "pitch_mm": geometry.pitch_mm,
        "center_bin": geometry.center_bin,
        **(distances if geometry.is_fan else {}),
    }
