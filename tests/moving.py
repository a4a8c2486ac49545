"""Small scans of a porous solid whose geometry or motion is not as described."""

from functools import cache

import numpy as np
from scipy import ndimage

from tests.cone_files import imported
from tests.ellipsoids import pictures

SCANNER = {"pitch": 2.0, "source_origin": 150.0, "source_detector": 300.0}
FLAGS = {"geometry": "cone-flat", "arc": 360, **SCANNER}
SHAPE, AIR = (48, 56), 30000
DEGREES = np.arange(72) * 5.0
BEAD = (0.05, (7.0, 5.0, -6.0), (2.5, 2.5, 2.5), 0.0)
BOX = 7.0, -5.0, 6.0, 12.0
"""About the bead, in the patient."""


@cache
def porous():
    rng = np.random.default_rng(0)
    places = rng.uniform(-1, 1, (14, 3)) * (12, 11, 10)
    pores = [
        (rng.choice([-0.02, 0.03]), tuple(place), tuple(rng.uniform(1.5, 3, 3)), 0.0)
        for place in places
        if np.linalg.norm(place - BEAD[1]) > 7
    ]
    return [(0.03, (0.5, -0.5, 0.0), (22.0, 19.0, 18.0), 0.3), *pores]


def integrals(degrees=DEGREES, shape=SHAPE, solid=None, scanner=SCANNER, **truth):
    solid = [*porous(), BEAD] if solid is None else solid
    return pictures(degrees, shape, *scanner.values(), solid, **truth)


def scan_of(exact, photons=AIR, flags=FLAGS, **more):
    """The scan, and all that was said of it."""
    counts = np.random.default_rng(0).poisson(photons * np.exp(-exact)).astype(np.float32)
    return imported(counts, flat=photons, **flags | more)


def path(views, size, smoothing=0, seed=0):
    """Views x 3, of mean 0 and this deviation along each axis."""
    places = np.random.default_rng(seed).normal(size=(views, 3))
    if smoothing:
        places = ndimage.gaussian_filter1d(places, smoothing, axis=0)
    return size * (places - places.mean(axis=0)) / places.std(axis=0)
