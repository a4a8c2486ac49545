"""Speed and memory targets, each a ratio within one run. Name parts to run only those.

"Tang's zoom" is a 50 x 50 box of a 256 x 256 `low-dose` head at factor 4, with all its set-up.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from unittest.mock import patch

import numpy as np

import lzoom_cli as lz
from benchmarks import peers
from benchmarks.cases import (
    DATA,
    LZOOM,
    PAPER,
    SOURCES,
    Table,
    best_of,
    prepared,
    scan,
    source,
)
from benchmarks.fair import finer, scanned
from lzoom_cli.inverse.solvers.lzsg import minibatches
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.projector.plan import plan_sweeps
from lzoom_cli.modalities.ct.simulation import simulate
from lzoom_cli.model.choices import Beam, Preset, PriorName
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scores import score
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.path import solve_path, spread
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.whole import grid_for
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.threads import thread_count, using_threads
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
    """From the initial image's pixels, so that all set-up counts."""
    return zoom(PAPER.first(), PAPER.box, Objective(**objective), Zoom())


def projector(table):
    regular = replace(scan("head", "clinical").acquisition.geometry, beam=Beam.FAN_FLAT)
    jitter = np.random.default_rng(0).normal(0, 1e-3, regular.views)
    irregular = replace(regular, angles_rad=regular.angles_rad + jitter)
    whole = Grid.flat((512, 512), (0.9766, 0.9766))
    for work, geometry, grid in (
        ("Projector pair, 512² from 984 x 888 rays", regular, whole),
        ("The same, at irregular angles", irregular, whole),
        (
            "The same, on a 56² box at factor 4",
            regular,
            whole.crop(Box.of(125, 285, 56, 56)).refine(4),
        ),
    ):
        ct, image = Ct(geometry), np.random.default_rng(0).random(grid.shape)
        ours = ct.operator(grid, ct.footprint(grid))
        theirs = peers.astra_pair(geometry, grid, ct.footprint(grid), image, thread_count())
        pair = partial(lambda a, x: a.adjoint(a.forward(x)), ours, image)
        hump = np.outer(*(np.hanning(n) * np.arange(n) for n in grid.shape[1:])).astype(np.float32)
        lines = grid.pixel_mm * peers.astra_lines(geometry, grid, ct.footprint(grid)).FP(hump)
        agree = rms(lines - ours.forward(hump[None])[:, 0]) < 0.01 * rms(lines)
        table.faster(work, best_of(9, pair), "ASTRA", best_of(2, theirs, warm=True), 12, agree)


@using_threads(1)
def recipe(table):
    """On one thread, as the recipe has."""
    lam = papers_zoom().lam
    limit = papers_zoom(lam=lam, tolerance=0, iterations=400).image.pixels
    distance = rms(papers_zoom(lam=lam).image.pixels - limit)
    ours, iterate = (
        best_of(7, lambda: papers_zoom(lam=lam)),
        peers.papers_recipe(PAPER.first(), PAPER.box, 4),
    )
    iterate(1)
    work, theirs = (
        f"Tang's zoom, {distance:.1f} HU from its limit",
        best_of(1, partial(iterate, 100), True),
    )
    table.faster(work, ours, "A fixed 100 iterations of his recipe", theirs, met=distance <= 2)


def threads(table):
    lam, seconds = papers_zoom().lam, []
    for count in 2, 1:
        with using_threads(count):
            seconds.append(best_of(9, lambda: papers_zoom(lam=lam)))
    table.faster("Tang's zoom on two threads", seconds[0], "One thread", seconds[1])


def many_rays(table):
    """The two scans have the same dose."""
    truth, flags = finer(source("head")), {"projector": "native", "units": "hu"}
    few, many = (
        lz.simulate(truth, views=375 * k, bins=512 * k, dose=1e5 / k**2, **flags) for k in (1, 4)
    )
    seconds = [best_of(2, partial(lz.reconstruct, each, size=256)) for each in (many, few)]
    table.cost("256² from 1500 x 2048 rays", seconds[0], "375 x 512", seconds[1], 2)
    merged = lz.reconstruct(many, size=256)
    with patch.object(Ct, "is_heavy", return_value=False):
        plain = lz.reconstruct(many, size=256)
    errors = [
        score(lz.zoom(many, first, PAPER.box.roi).image, truth)["rmse"] for first in (merged, plain)
    ]
    cells = f"{errors[0]:.1f} HU", "One that merges no rays", f"{errors[1]:.1f} HU", "", "no worse"
    table.row("A zoom from it", *cells, met=errors[0] <= errors[1])


def truncation(table):
    """Each scan against itself with the outer two fifths of its bins cut off."""
    simulated = lz.simulate(finer(source("chest")), views=360, bins=1260, projector="native")
    measured = lz.read(DATA / "measured" / "htc2022_ta_full.mat")
    for name, whole in ("simulated 360 x 1260", simulated), ("measured 721 x 560", measured):
        geometry, rays = (part := whole[0]).acquisition.geometry, part.likelihood
        cut = geometry.bins // 5
        kept = Rays(
            np.arange(geometry.views), np.full(geometry.views, cut), geometry.bins - 2 * cut
        )
        narrow = replace(geometry, bins=kept.width, center_bin=geometry.center_bin - cut)
        field = part.plane.grid.resize(315, 0.6 * part.plane.grid.width_mm / 315)
        truncated = replace(
            part, acquisition=Ct(narrow), measurements=Measurements.of(rays.take(kept)),
            plane=replace(part.plane, grid=field),
        )  # fmt: skip
        scans = lz.Scan.of([truncated]), whole
        ours, theirs = (best_of(1, partial(lz.reconstruct, each, size=315)) for each in scans)
        table.cost(f"315² of a truncated scan, {name}", ours, "Not truncated", theirs, 2)


def whole_image(table):
    box = papers_zoom()

    def everything():
        return zoom(PAPER.first(), Box.of(0, 0, 256, 256), Objective(lam=box.lam), Zoom())

    apart = rms(everything().image.voxels[PAPER.box.refine(4).slices] - box.image.pixels)
    against = f"The whole image at factor 4, {apart:.1f} HU RMS away in the box"
    ours = best_of(5, lambda: papers_zoom(lam=box.lam))
    table.faster("Tang's zoom", ours, against, best_of(1, everything))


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


@using_threads(1)
def batches(table):
    fit = Region(PAPER.first(), PAPER.box, Objective(), Zoom()).problem.fit
    parts = [fit.subset(rows) for rows in minibatches(360, np.random.default_rng(0))]
    x = np.ones(fit.grid.shape)
    split = best_of(30, lambda: [batch.gradient(x) for batch in parts])
    whole = best_of(30, lambda: fit.gradient(x))
    table.cost(f"The gradients of all {len(parts)} minibatches", split, "One pass", whole)
    with patch.object(import_module("lzoom_cli.modalities.ct.projector.plan"), "shear") as shear:
        shear.return_value = None
        plain = fit.subset(np.arange(360))
    unshared = best_of(30, lambda: plain.gradient(x))
    table.cost("The same", split, "One pass whose views share no bands", unshared)


def svmbir(table):
    """svmbir gets the sharpness that is best for the truth, and lzoom chooses its lambda."""
    truth = finer(source("head"))
    halved = CtSimulation(preset=Preset.CLINICAL, views=492, bins=444)
    for name, head in (
        ("`low-dose`", prepared("head", "low-dose")),
        ("`clinical` at 492 x 444", scanned(simulate, source("head"), halved).prepared()),
    ):
        settings = Reconstruction(size=256)
        grid = grid_for(settings, head.plane.grid)
        theirs = partial(peers.svmbir_image, head, grid)

        @cache
        def error(sharpness, head=head, grid=grid, theirs=theirs):
            return score(head.image(theirs(sharpness), grid), truth)["rmse"]

        sharpness = 0.0
        while (best := min(sharpness + np.array([0, -0.5, 0.5]), key=error)) != sharpness:
            sharpness = best
        against = f"svmbir at sharpness {sharpness}, RMSE {error(sharpness):.1f} HU"
        their_s = best_of(1, partial(theirs, sharpness), warm=True)
        for prior in PriorName.TV, PriorName.TV_HESSIAN:
            result = reconstruct(head, Objective(prior=prior), settings)
            ours = partial(reconstruct, head, Objective(prior=prior), settings)
            work = f"256² of {name}, `{prior}`, RMSE {score(result.image, truth)['rmse']:.1f} HU"
            table.faster(work, best_of(2, ours, warm=True), against, their_s)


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


PARTS = [
    projector,
    recipe,
    threads,
    many_rays,
    truncation,
    whole_image,
    choices,
    batches,
    processes,
    svmbir,
]


def main(names):
    # A user's run finds no projector plan remembered.
    import_module("lzoom_cli.modalities.ct.projector.native")._planned = plan_sweeps
    warnings.simplefilter("ignore", lz.LzoomWarning)
    table = Ratios()
    for part in PARTS:
        if not names or part.__name__ in names:
            part(table)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
