"""One small cone-beam scan of ellipsoids, and what the tests of its import share."""

import warnings
from functools import cache

import numpy as np
from PIL import Image

import lzoom_cli as lz
from tests.ellipsoids import SOLID, pictures

SCANNER = {"pitch": 2.0, "source_origin": 220.0, "source_detector": 350.0}
FLAGS = {"geometry": "cone-flat", "arc": 360, **SCANNER}
SHAPE, CENTER, AIR = (43, 69), 35.3, 20000
DEGREES = np.arange(72) * 5.0


@cache
def line_integrals(tilt_deg=0.0):
    return pictures(DEGREES, SHAPE, *SCANNER.values(), SOLID, CENTER, tilt_deg=tilt_deg)


def counts(flat=AIR, extra=0.0, seed=0):
    """With photon noise. `extra` is added to the line integrals."""
    mean = flat * np.exp(-line_integrals() - extra)
    return np.random.default_rng(seed).poisson(mean).astype(np.uint16)


def imported(data, **keywords):
    """The scan, and all that was said of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scan = lz.import_scan(data, **keywords)
    return scan, " ".join(str(each.message) for each in caught)


def folder(path, frames, name="Projection{}.png", mode=None):
    path.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        picture = Image.fromarray(frame)
        if mode == "P":  # The palette runs backwards, so indices are not values.
            picture = Image.fromarray(255 - frame)
            picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).astype(np.uint8).tobytes())
        (picture.convert(mode) if mode == "RGB" else picture).save(path / name.format(number))
    return path


def astra_vectors():
    """By the formulas of ASTRA's manual, whose rows run upwards."""
    sin, cos, zero = np.sin(np.radians(DEGREES)), np.cos(np.radians(DEGREES)), 0 * DEGREES
    ahead, u = np.c_[-sin, cos, zero], np.c_[cos, sin, zero] * 2.0
    middle = 130 * ahead + ((SHAPE[1] - 1) / 2 - CENTER) * u
    return np.c_[-220 * ahead, middle, u, zero, zero, zero + 2.0]
