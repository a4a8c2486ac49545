"""Speed and memory targets, each a ratio within one run. Name parts to run only those."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from benchmarks import peers
from benchmarks.cases import (
    LZOOM,
    PAPER,
    SOURCES,
    Table,
    best_of,
    scan,
    source,
)
from lzoom_cli.inverse.solvers.lzsg import minibatches
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.projector.plan import plan_sweeps
from lzoom_cli.model.choices import Beam, PriorName
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.scores import score
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.path import solve_path, spread
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.whole import grid_for
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.threads import thread_count
from tests.steps import reconstruct, zoom

PAPER_BOX = ["--roi", str(PAPER.box)]


class Ratios(Table):
    def __init__(self):
        super().__init__("Work", "lzoom, s", "Against", "s", "Ratio", "Target")

    def faster(self, work, ours, against, theirs, target=0, met=True):
        cells = f"{theirs / ours:.1f} times as fast", target or ""
        met = met and theirs / ours >= target
        self.row(work, f"{ours:.3g}", against, f"{theirs:.3g}", *cells, met=met)

    def cost(self, work, ours, against, theirs, most=None):
        cells = f"{ours / theirs:.2f} times the cost", f"at most {most}" if most else ""
        met = ours / theirs <= (most or np.inf)
        self.row(work, f"{ours:.3g}", against, f"{theirs:.3g}", *cells, met=met)


def papers_zoom(**objective):
    """From the first stage's pixels, so that all set-up counts."""
    return zoom(PAPER.first(), PAPER.box, Objective(**objective), Zoom())


def projector(table):
    geometry = replace(scan("head", "clinical").acquisition.geometry, beam=Beam.FAN_FLAT)
    grid, image = (
        Grid.flat((512, 512), (0.9766, 0.9766)),
        np.random.default_rng(0).random((1, 512, 512)),
    )

    def pair(geometry):
        operator = Ct(geometry).operator(grid)
        return best_of(5, lambda: operator.adjoint(operator.forward(image)))

    ours, threads = pair(geometry), thread_count()
    alone, split = (
        best_of(2, peers.astra_pair(geometry, grid, image, n), warm=True) for n in (1, threads)
    )
    table.faster("Forward and back, 512², 984 x 888", ours, "ASTRA `line_fanflat`", alone, 10)
    table.faster("The same", ours, f"ASTRA over {threads} threads", split)
    jitter = np.random.default_rng(0).normal(0, 1e-3, geometry.views)
    irregular = pair(replace(geometry, angles_rad=geometry.angles_rad + jitter))
    table.faster("The same, at irregular angles", irregular, "ASTRA `line_fanflat`", alone)


def recipe(table):
    lam = papers_zoom().lam
    limit = papers_zoom(lam=lam, tolerance=0, iterations=400).image.pixels
    distance = rms(papers_zoom(lam=lam).image.pixels - limit)
    ours, iterate = (
        best_of(7, lambda: papers_zoom(lam=lam)),
        peers.papers_recipe(PAPER.first(), PAPER.box, 4),
    )
    iterate(1)
    began = time.perf_counter()
    iterate(100)
    work = f"The paper's zoom, {distance:.1f} HU from its limit"
    theirs = time.perf_counter() - began
    table.faster(work, ours, "100 iterations of its recipe in ASTRA", theirs, 100, distance <= 2)


def whole_image(table):
    box = papers_zoom()

    def everything():
        return zoom(PAPER.first(), Box.of(0, 0, 256, 256), Objective(lam=box.lam), Zoom())

    apart = rms(everything().image.voxels[PAPER.box.refine(4).slices] - box.image.pixels)
    against = f"The whole image at factor 4, {apart:.1f} HU RMS away in the box"
    ours = best_of(5, lambda: papers_zoom(lam=box.lam))
    table.faster("The paper's zoom", ours, against, best_of(1, everything))


def choices(table):
    head, lam = scan("head", "low-dose"), papers_zoom().lam
    auto, given = (
        best_of(
            3, lambda value=value: reconstruct(head, Objective(lam=value), Reconstruction(size=256))
        )
        for value in (None, PAPER.reconstruction.lam)
    )
    table.cost("`reconstruct --lambda auto`", auto, "A given lambda", given, 4)
    single = best_of(5, lambda: papers_zoom(lam=lam))
    table.cost("`zoom --lambda auto`", best_of(3, papers_zoom), "A given lambda", single, 4)

    def path():
        region = Region(PAPER.first(), PAPER.box, Objective(), Zoom())
        solve_path(region, spread(region.choose().lam, 12))

    table.cost("`sweep`, 12 steps, chosen and scored", best_of(2, path), "One zoom", single, 12)
    fit = Region(PAPER.first(), PAPER.box, Objective(), Zoom()).problem.fit
    batches = [fit.subset(rows) for rows in minibatches(360, np.random.default_rng(0))]
    x = np.ones(fit.grid.shape)
    split = best_of(30, lambda: [batch.gradient(x) for batch in batches])
    whole = best_of(30, lambda: fit.gradient(x))
    table.cost(f"The gradients of all {len(batches)} minibatches", split, "One pass", whole)


def against_svmbir(table, preset, size, sharpnesses):
    """svmbir gets the sharpness that is best for the truth, and lzoom its automatic lambda."""
    head, settings = scan("head", preset), Reconstruction(size=size)
    grid = grid_for(settings, head.plane.grid)

    def rmse(image):
        return score(image, source("head"))["rmse"]

    def theirs(sharpness):
        return head.image(peers.svmbir_image(head, grid, sharpness), grid)

    their_rmse, sharpness = min((rmse(theirs(value)), value) for value in sharpnesses)
    against = f"svmbir at sharpness {sharpness}, RMSE {their_rmse:.1f} HU"
    their_s = best_of(1, partial(theirs, sharpness), warm=True)
    for prior, target in (PriorName.TV, 0), (PriorName.TV_HESSIAN, 3):
        result = reconstruct(head, Objective(prior=prior), settings)
        given = partial(reconstruct, head, Objective(lam=result.lam, prior=prior), settings)
        work = f"First stage, {size}² `{preset}`, `{prior}`, RMSE {rmse(result.image):.1f} HU"
        good = not target or rmse(result.image) <= their_rmse
        table.faster(work, best_of(1, given, warm=True), against, their_s, target, good)


def svmbir_low_dose(table):
    against_svmbir(table, "low-dose", 256, (-1, -0.5, 0))


def svmbir_clinical(table):
    against_svmbir(table, "clinical", 512, (1.5, 2, 2.5))


def process(*command, **environment):
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)


def processes(table):
    def seconds(*command):
        return best_of(5, lambda: process(*command))

    imports = "import numba, scipy.fft, pydicom, h5py"
    with tempfile.TemporaryDirectory() as folder:
        names = "scan.h5", "first.dcm", "zoom.dcm"
        scan, first, out = (f"{folder}/{name}" for name in names)
        for preset in "low-dose", "fine":
            process(LZOOM, "simulate", SOURCES["head"], "-o", scan, "--preset", preset, "--force")
            stages = [
                (LZOOM, "reconstruct", scan, "-o", first, "--size", "256", "--force"),
                (LZOOM, "zoom", scan, first, *PAPER_BOX, "-o", out, "--force"),
            ]
            process(*stages[0])
            ours, theirs = seconds(*stages[1]), seconds(sys.executable, "-c", imports)
            table.cost(f"A whole `lzoom zoom`, `{preset}`", ours, f"`{imports}`", theirs, 4)
        cold = time.perf_counter()
        for stage in stages:
            process(*stage, NUMBA_CACHE_DIR=f"{folder}/cache")
        cold, warm = time.perf_counter() - cold, best_of(1, lambda: [process(*s) for s in stages])
        table.cost("The first `reconstruct` and `zoom`, compiling", cold, "Later ones", warm)
    imports = "import typer, rich.console"
    ours, theirs = seconds(LZOOM, "--help"), seconds(sys.executable, "-c", imports)
    table.cost("`lzoom --help`", ours, f"`{imports}`", theirs, 2)


PARTS = [projector, recipe, whole_image, choices, processes, svmbir_low_dose, svmbir_clinical]


def main(names):
    # A user's run finds no projector plan remembered.
    import_module("lzoom_cli.modalities.ct.projector.native")._planned = plan_sweeps
    table = Ratios()
    for part in PARTS:
        if not names or part.__name__ in names:
            part(table)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
