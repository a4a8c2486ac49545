"""A map of the paper's case, against Clarabel on the whole cone program for one pixel.

The map is kept in benchmarks/out, for `benchmarks.resolution_figures`.
"""

import argparse
import resource
import sys
import warnings
from time import perf_counter

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from benchmarks.cases import OUT, Table
from lzoom_cli.modalities.ct.simulation import simulate
from lzoom_cli.model.choices import CtUnits, Preset
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import PER_MM, Image, Plane
from lzoom_cli.resolution.method import Method
from lzoom_cli.resolution.search import Goal, find_kernels
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.tasks.problems.survey import Resolution, Survey
from tests.resolution.dillon import Dillon
from tests.steps import mapped

SIDE, PRECISION = 100, 0.1
PUBLISHED_SNR = 7.4
"""Of the `nntv` image in Dillon's paper, which does not state its lambda."""
TARGETS = {Method.LMS: 10_000, Method.NNLS: 2_000, Method.NNTV: 2_000}
MOST_GB = 4
# Rows and columns, from 0: the paper's two points, and the first pixel past each of its edges.
KERNELS_AT = [(9, 39), (21, 39)]
EDGES_AT = [(39, 18), (39, 41), (39, 68)]


def phantom(side=SIDE):
    pixels = resize(shepp_logan_phantom(), (side, side), order=0, anti_aliasing=False)
    return Image(pixels, Plane(Grid.flat(pixels.shape, (1.0, 1.0))), PER_MM, "ct")


def paper_scan(side=SIDE, views=30, seed=0):
    settings = CtSimulation(preset=Preset.SPARSE, views=views, units=CtUnits.MU, seed=seed)
    return simulate(phantom(side), settings)


def whole_site(scan):
    return Site.of_slice(scan, Objective(), Reconstruction(), Box((0, 0, 0), scan.plane.grid.shape))


def saved(method):
    return OUT / f"resolution-{method}.npz"


def published_lambda(scan):
    """The lambda, weaker than the automatic one, at which the image is as good as Dillon's."""
    site, truth = whole_site(scan), phantom().voxels
    problem, automatic = site.problem_of(Method.NNTV), site.choose_lambda(Method.NNTV)

    def excess(power):
        x = problem.solve(automatic * 2**power).x
        return np.linalg.norm(truth) / np.linalg.norm(x - truth) - PUBLISHED_SNR

    return float(f"{automatic * 2 ** brentq(excess, -10, 0, xtol=0.02):.2g}")


def timed(scan, method, stride, lam=None):
    """The survey and its map, the seconds to set up, and those for the points."""
    began = perf_counter()
    site = whole_site(scan)
    lam = lam or site.choose_lambda(method)
    survey = Survey(site, Resolution(method, stride=stride), lam, PRECISION)
    ready = perf_counter()
    return survey, mapped(survey), ready - began, perf_counter() - ready


def save(survey, result):
    pixels = np.ravel_multi_index(np.transpose(KERNELS_AT + EDGES_AT), (SIDE, SIDE))
    found = find_kernels(survey.plausible, result.anatomy.plane.grid, pixels, Goal(PRECISION))
    kernels = np.zeros((len(pixels), SIDE, SIDE))
    for weights, finding in zip(kernels, found, strict=True):
        weights.flat[finding.kernel.support] = finding.kernel.weights
    OUT.mkdir(exist_ok=True)
    np.savez(
        saved(result.method), spread=result.spread.pixels, mode=result.anatomy.pixels,
        lam=result.lam, kernels=kernels, spreads=[finding.spread_mm for finding in found],
    )  # fmt: skip


def clarabel(scan, method, limit_s):
    """Its own seconds for the first edge pixel, and the spread if it finishes. It is given x*."""
    kept, grid = np.load(saved(method)), scan.plane.grid
    operator, x = scan.acquisition.operator(grid), kept["mode"].ravel()
    reference = Dillon(operator, scan.likelihood, grid, method, float(kept["lam"]))
    reference.mode = x, reference.objective(x).value
    row, column = EDGES_AT[0]
    program = reference.program(row * SIDE + column, PRECISION)
    began = perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cp.CLARABEL, time_limit=limit_s)
    except cp.SolverError:
        print("Clarabel gave up without an answer")
        return perf_counter() - began, False
    stats = program.solver_stats
    print(f"Clarabel: {program.status} after {stats.num_iters} iterations")
    finished = stats.solve_time < limit_s
    if finished:
        theirs, ours = max(program.value, 0) ** 0.5, kept["spreads"][len(KERNELS_AT)]
        print(f"Spread at row {row}, column {column}: Clarabel {theirs:.4f}, lzoom {ours:.4f}")
    return stats.solve_time, finished


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", type=Method, choices=TARGETS)
    parser.add_argument("--finish", action="store_true", help="let Clarabel run to its end")
    parser.add_argument("--stride", type=int, default=1, help="time a sample of the points")
    arguments = parser.parse_args()
    method, scan = arguments.method, paper_scan()
    timed(paper_scan(24, 8), method, 3)  # Compiles.
    lam = published_lambda(scan) if method == Method.NNTV else None
    survey, result, set_up_s, points_s = timed(scan, method, arguments.stride, lam)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{result.solved} points in {points_s:.0f} s, after {set_up_s:.0f} s", flush=True)
    save(survey, result)
    del survey
    pixel_s = set_up_s / SIDE**2 + points_s / result.solved
    limit_s = np.inf if arguments.finish else TARGETS[method] * pixel_s
    clarabel_s, finished = clarabel(scan, method, limit_s)
    over, ratio = "over " * (not finished), clarabel_s / pixel_s
    table = Table(
        "Method", "Lambda", "Set-up, s", "Points", "Their time, s", "A pixel, ms", "Peak, GB",
        "Largest gap, pixels", "Clarabel, s a pixel", "Ratio", "Target",
    )  # fmt: skip
    table.row(
        method, f"{result.lam:g}", f"{set_up_s:.0f}", result.solved, f"{points_s:.0f}",
        f"{1e3 * pixel_s:.1f}", f"{peak_gb:.1f}", f"{result.largest_gap_mm:.3f}",
        f"{over}{clarabel_s:.0f}", f"{over}{ratio:,.0f}", f"{TARGETS[method]:,}",
        met=ratio >= TARGETS[method] and peak_gb < MOST_GB and not result.undecided,
    )  # fmt: skip
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
