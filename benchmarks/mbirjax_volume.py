"""A whole iterative cone-beam volume beside mbirjax's, from exact chords of ellipsoids.

mbirjax gets the sharpness that is best for the truth, and is timed once it has compiled.
"""

import sys
import time
import warnings
from functools import cache, partial

import mbirjax
import numpy as np

import lzoom_cli as lz
from benchmarks.backgrounds import solid
from benchmarks.cases import Table
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import rms
from tests import ellipsoids

SCANNER = {"pitch": 1.5, "source_origin": 200.0, "source_detector": 300.0}
SHAPE, DEGREES, PHOTONS, WATER = (72, 96), np.arange(120) * 3.0, 5e3, 0.025
SHARPNESSES = -3.0, -2.0, -1.0
"""The first pays for the compiling."""


def error_hu(x, grid):
    """Within the measured circle, and short of the cone's top and bottom."""
    seen = (np.hypot(grid.x_mm, grid.y_mm[:, None]) < 42) & (abs(grid.z_mm) < 24)[:, None, None]
    return 1000 / WATER * rms((x - truth(grid))[seen])


@cache
def truth(grid):
    return ellipsoids.draw(grid, solid())


def theirs(counts, sharpness):
    """A function that reconstructs, as slices x rows x columns in lzoom's senses."""
    distances = SCANNER["source_detector"], SCANNER["source_origin"]
    model = mbirjax.ConeBeamModel(counts.shape, np.radians(DEGREES), *distances)
    model.set_params(delta_det_channel=1.5, delta_det_row=1.5, sharpness=sharpness, verbose=0)
    model.auto_set_recon_geometry()
    data, weights = np.log(PHOTONS / counts).astype("f4"), (counts / PHOTONS).astype("f4")
    solve = partial(model.recon, data, weights, logfile_path=None, print_logs=False)
    return lambda: np.moveaxis(np.asarray(solve()[0]), 2, 0)


def their_error_hu(x):
    """Of the flip or turn that suits the truth best."""
    grid, x = Grid(x.shape, (1.0, 1.0, 1.0)), np.asarray(x)
    ways = [np.rot90(each, k, (1, 2)) for each in (x, x[:, ::-1]) for k in range(4)]
    return min(error_hu(each, grid) for each in ways)


def main():
    exact = ellipsoids.pictures(DEGREES, SHAPE, *SCANNER.values(), solid(), samples=3)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-exact))
    table, tried = Table("Volume", "s", "RMSE, HU", "Times as fast as mbirjax"), []
    for sharpness in SHARPNESSES:
        seconds, x = timed(theirs(counts, sharpness))
        tried.append((their_error_hu(x), seconds))
        table.row(f"mbirjax at sharpness {sharpness}", f"{seconds:.1f}", f"{tried[-1][0]:.1f}", "")
    their_error, their_s = min(tried)
    assert min(tried) in tried[1:-1], "the best sharpness must lie between others"
    scan = lz.import_scan(counts, flat=PHOTONS, geometry="cone-flat", arc=360, **SCANNER)

    def ours(name, **keywords):
        seconds, result = timed(partial(lz.reconstruct, scan, **keywords))
        error = error_hu(result.image.pixels, _grid_of(result.image))
        cells = f"{seconds:.1f}", f"{error:.1f}", f"{their_s / seconds:.1f}"
        met = their_s >= 10 * seconds and error <= their_error
        table.row(f"{name} {result.lam:g}", *cells, met=met or "lam" in keywords)
        return result.lam

    lz.reconstruct(scan, lam=1, iterations=2)  # Compiles.
    chosen = ours("lzoom, choosing lambda")
    for strength in 2, 4, 8:
        ours("lzoom, given lambda", lam=strength * chosen)
    return table.verdict()


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def _grid_of(volume):
    return Grid(volume.pixels.shape, (volume.plane.grid.pixel_mm,) * 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main())
