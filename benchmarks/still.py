"""Focusing must do no harm: thirty still scans, each zoomed with it and without.

ASTRA, scikit-image and exact chords made the data. No scan stores its focus, so the times include
the test of the whole scan.
"""

import sys
import time
import warnings
from functools import partial
from math import log10

import numpy as np

import lzoom_cli as lz
from benchmarks.cases import Table, scan, source
from benchmarks.fair import finer
from lzoom_cli.model.depth import deepened
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.resample import area_mean
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import rms
from tests import ellipsoids, moving, spoilers

MOST_LOSS_DB, MOST_TIME = 0.05, 1.25
SCANNER = {"pitch": 1.0, "source_origin": 150.0, "source_detector": 300.0}
SOLID = [*moving.porous(), moving.BEAD]
CYLINDER = [(0.03, (0.0, 0.0, 0.0), (20.0, 20.0, 900.0), 0.0)]
WIDE = [(0.015, (2.0, 1.0, 0.0), (50.0, 44.0, 60.0), 0.2), *SOLID[1:]]
METAL = [*SOLID, (0.8, (-8.0, 3.0, -6.0), (2.0, 2.0, 2.0), 0.0)]


def volume(solid=SOLID, box=moving.BOX, photons=2e4, arc=360, views=150, flags=None, **truth):
    truth = {"shape": (96, 112), "scanner": SCANNER} | truth
    exact = moving.integrals(np.arange(views) * arc / views, solid=solid, **truth)
    given = {"geometry": "cone-flat", "arc": arc, **SCANNER, **(flags or {}), "focus": "off"}
    measured = moving.scan_of(exact, photons, given)[0]
    x, y, z, side = box
    wanted = ellipsoids.draw(Grid((round(2 * side),) * 3, (0.5,) * 3, (-z, -y, x)), solid)

    def error(result):
        return rms(deepened(result.image).voxels - wanted)

    return partial(lz.zoom, measured, roi_mm=box, pixel_size=0.5), error


def patient(name, preset, roi=(66, 96, 50, 50)):
    measured, truth = Scan.of([scan(name, preset)]), finer(source(name))
    first = lz.reconstruct(measured, size=256, solver="fbp", focus="off")
    return partial(lz.zoom, measured, first, roi), lambda z: lz.compare(z, truth)["rmse"]


def discs(photons):
    picture, rays = spoilers.discs()
    measured = spoilers.ct_scan(rays, spoilers.edges, photons, focus="off")
    first = lz.reconstruct(measured, size=64, solver="fbp", focus="off")

    def error(result):
        wanted = area_mean(picture[None], spoilers.GRID, result.image.plane.grid)
        return rms(result.image.voxels - wanted)

    return partial(lz.zoom, measured, first, (22, 22, 18, 18)), error


HELIX = {"arc": 1080, "views": 360, "shape": (24, 112), "feed": 12.0, "flags": {"feed": 12}}
CASES = {
    "cone": volume,
    "cone, 100 photons": partial(volume, photons=100),
    "cone, 15 photons": partial(volume, photons=15),
    "cone, 1e6 photons": partial(volume, photons=1e6),
    "cone, 40 views": partial(volume, views=40),
    "cone, 210 degrees": partial(volume, arc=210),
    "cone, box of air": partial(volume, box=(19.0, 19.0, 16.0, 6.0)),
    "cone, box on the surface": partial(volume, box=(19.0, 0.0, 0.0, 10.0)),
    "cone, tilted": partial(volume, tilt_deg=2.0),
    "cone, metal": partial(volume, METAL),
    "cone, interior": partial(volume, WIDE),
    "half-fan": partial(volume, shape=(96, 72), center=15.3),
    "half-fan, 300 photons": partial(volume, photons=300, shape=(96, 72), center=15.3),
    "plain cylinder": partial(volume, CYLINDER),
    "plain cylinder, 100 photons": partial(volume, CYLINDER, (16.0, 6.0, 0.0, 10.0), 100),
    "curved detector": partial(volume, curved=True, flags={"geometry": "cone-curved"}),
    "helix": partial(volume, **HELIX),
    "helix, 300 photons": partial(volume, photons=300, **HELIX),
    **{
        f"{name}, {preset}": partial(patient, name, preset)
        for name in ("head", "chest", "liver")
        for preset in ("low-dose", "clinical", "sparse")
    },
    "head, box of air": partial(patient, "head", "low-dose", (30, 20, 24, 24)),
    "discs, aliased": partial(discs, 1e4),
    "discs, 50 photons": partial(discs, 50),
}


def main(names):
    table, seconds = Table("Scan", "Applied", "Findings it adds", "Loss, dB", "Time over off"), []
    for name in names or CASES:
        zoom, error = CASES[name]()
        results = []
        for focus in "off", "auto":
            began = time.perf_counter()
            results.append(zoom(focus=focus))
            seconds.append(time.perf_counter() - began)
        off, auto = results
        loss_db = 20 * log10((error(auto) + 1e-12) / (error(off) + 1e-12))
        added = {each.cause for each in auto.findings} - {each.cause for each in off.findings}
        cells = ", ".join(auto.focus.applied), ", ".join(added), f"{loss_db:.2f}"
        ratio = f"{seconds[-1] / seconds[-2]:.2f}"
        table.row(name, *cells, ratio, met=loss_db < MOST_LOSS_DB and not added)
    ratio = np.median(np.divide(seconds[1::2], seconds[::2]))
    table.row("Median", "", "", "", f"{ratio:.2f}", met=ratio <= MOST_TIME)
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main(sys.argv[1:]))
