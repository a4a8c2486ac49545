"""A whole iterative cone-beam volume beside mbirjax's, from exact chords of ellipsoids.

mbirjax gets the sharpness that is best for the truth, and is timed once it has compiled.
"""

import sys
import warnings
from functools import cache, partial

import mbirjax
import numpy as np

import lzoom_cli as lz
from benchmarks.backgrounds import solid
from benchmarks.cases import Table, best_of
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import rms
from tests import ellipsoids

SCANNER = {"pitch": 1.5, "source_origin": 200.0, "source_detector": 300.0}
SHAPE, DEGREES, PHOTONS, WATER = (72, 96), np.arange(120) * 3.0, 5e3, 0.025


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
    return lambda: np.moveaxis(
        model.recon(data, weights, logfile_path=None, print_logs=False)[0], 2, 0
    )


def their_error_hu(x):
    """Of the flip or turn that suits the truth best."""
    grid, x = Grid(x.shape, (1.0, 1.0, 1.0)), np.asarray(x)
    ways = [np.rot90(each, k, (1, 2)) for each in (x, x[:, ::-1]) for k in range(4)]
    return min(error_hu(each, grid) for each in ways)


def main():
    exact = ellipsoids.pictures(DEGREES, SHAPE, *SCANNER.values(), solid(), samples=3)
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-exact))
    table = Table("Volume", "s", "RMSE, HU", "Times as fast as mbirjax")
    errors = {}
    for sharpness in -1.0, 0.0, 1.0:
        solve = theirs(counts, sharpness)
        errors[sharpness] = their_error_hu(solve()), solve
        table.row(f"mbirjax at sharpness {sharpness}", "", f"{errors[sharpness][0]:.1f}", "")
    their_error, solve = min(errors.values(), key=lambda pair: pair[0])
    their_s = best_of(1, solve, warm=True)
    table.row("mbirjax at its best", f"{their_s:.1f}", f"{their_error:.1f}", "")
    scan = lz.import_scan(counts, flat=PHOTONS, geometry="cone-flat", arc=360, **SCANNER)
    for prior in "tv", "tv-hessian":
        image = (solve := partial(lz.reconstruct, scan, prior=prior))().image
        seconds, error = best_of(1, solve, warm=True), error_hu(image.pixels, _grid_of(image))
        cells = f"{seconds:.1f}", f"{error:.1f}", f"{their_s / seconds:.1f}"
        table.row(f"`{prior}`", *cells, met=their_s >= 10 * seconds and error <= their_error)
    return table.verdict()


def _grid_of(volume):
    return Grid(volume.pixels.shape, (volume.plane.grid.pixel_mm,) * 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main())
