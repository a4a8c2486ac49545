"""The resolution of a zoom: its time, and what fixing the outside or tiling it hides."""

import argparse
import sys
from dataclasses import replace
from time import perf_counter, process_time

import lzoom_cli as lz
from benchmarks.cases import OUT, ROOT, Table, command, initial_image, scan
from benchmarks.resolution import paper_scan
from lzoom_cli.inverse.fit import Fit
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.inverse.objective import pose
from lzoom_cli.inverse.solvers.primal_dual import PrimalDual
from lzoom_cli.model.grid import Box
from lzoom_cli.resolution.method import Method
from lzoom_cli.settings.solving import Objective, Reconstruction, Zoom
from lzoom_cli.tasks.problems.region import with_margin
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.tasks.problems.survey import Resolution, Survey
from tests.steps import mapped, reconstruct

NODULE_EDGE = Box.of(180, 244, 8, 8)
SIDE = 48
SMALL_BOX, MARGINS = Box.of(16, 16, 8, 8), (0, 4, 12)


def timed(first, box, method):
    began, used = perf_counter(), process_time()
    site = Site.of_zoom(first, Objective(), Zoom(), box)
    lam = site.choose_lambda(method)
    result = mapped(Survey(site, Resolution(method), lam, site.default_precision()))
    return result, perf_counter() - began, process_time() - used


def clinical():
    """All the defaults, on a box that is 32 x 32 on the fine grid and 56 x 56 with its margin."""
    small = paper_scan(8, 10)
    image = reconstruct(small, Objective(), Reconstruction()).image
    timed(InitialImage(small, image), Box.of(3, 3, 1, 1), Method.NNTV)  # Compiles.
    first = InitialImage(
        scan("chest", "clinical"), initial_image("chest", "clinical", 512, 1.0).image
    )
    table = Table(
        "Method", "Precision, HU", "Spread, mm", "Largest gap, mm", "Seconds", "CPU seconds"
    )
    for method in Method.NNTV, Method.LMS:
        result, *seconds = timed(first, NODULE_EDGE, method)
        spread = f"{result.spread.pixels.min():.2f} to {result.spread.pixels.max():.2f}"
        gap = f"{result.largest_gap_mm:.4f}"
        table.row(
            method, f"{result.precision:g}", spread, gap, *(f"{each:.0f}" for each in seconds)
        )


def held_fixed(whole, mode, margin):
    """The whole slice's problem, with all beyond the box's margin held at its own mode."""
    wide, fit = (
        with_margin(SMALL_BOX, whole.problem.fit.grid, Zoom(factor=1, margin=margin)),
        whole.problem.fit,
    )
    outside = mode.copy()
    outside[wide.slices] = 0
    likelihood = whole.part.likelihood.given(fit.acquisition.operator(fit.grid).forward(outside))
    own, level = Fit.of(fit.acquisition, likelihood, fit.grid.crop(wide)), whole.problem.stop.level
    problem = pose(
        whole.part.units, own, mode[wide.slices], level, whole.problem.objective, PrimalDual
    )
    inside = SMALL_BOX.moved(-at for at in wide.start)
    return replace(whole, problem=problem, inside=inside)


def optimism():
    """The mean spread in pixels over a box, with the outside free and with it fixed."""
    table = Table("Views", "Method", "Free", *(f"Fixed, margin {margin}" for margin in MARGINS))
    for views, precision in (15, 0.05), (60, 0.01):
        measured = paper_scan(SIDE, views)
        whole = Site.of_slice(measured, Objective(), Reconstruction(), SMALL_BOX)
        for method in Method.LMS, Method.NNTV:
            lam = whole.choose_lambda(method)
            mode = whole.problem_of(method).solve(lam).x
            free, *fixed = (
                mapped(
                    Survey(site, Resolution(method, stride=2), lam, precision)
                ).spread.pixels.mean()
                for site in (whole, *(held_fixed(whole, mode, margin) for margin in MARGINS))
            )
            cells = (f"{spread:.2f} ({spread / free - 1:+.0%})" for spread in fixed)
            table.row(views, method, f"{free:.2f}", *cells)


def tiles():
    """A problem of 64 x 64 pixels, whole and in tiles."""
    table = Table("Scan", "Method", "Mean spread, whole, mm", "Tiled", "Largest difference, pixels")
    for preset, precision in ("fine", 10), ("low-dose", 30):
        inputs = lz.Scan.of([scan("chest", preset)]), initial_image("chest", preset, 256, 1.0).image
        for method in Method.LMS, Method.NNTV:
            flags = {"factor": 2, "method": method, "precision": precision, "stride": 10}
            whole, tiled = (
                lz.resolution(*inputs, (80, 108, 20, 20), tile=n, **flags) for n in (0, 24)
            )
            a, b = whole.spread.pixels, tiled.spread.pixels
            apart = abs(a - b).max() / whole.anatomy.plane.grid.pixel_mm
            table.row(preset, method, f"{a.mean():.3f}", f"{b.mean():.3f}", f"{apart:.2f}")


def readme():
    scan, first = OUT / "readme.h5", OUT / "readme.dcm"
    command("simulate", ROOT / "sample_data" / "phantom.dcm", "-o", scan)
    command("reconstruct", scan, "-o", first, "--size", 128)
    flags = "--roi", "32,30,48,48", "--stride", 8, "--figure", OUT / "readme-map.png"
    seconds, gb, facts = command("resolution", scan, first, *flags, "-o", OUT / "readme-map.nii")
    table = Table("Points", "Seconds", "Peak GB", "Largest spread, mm")
    table.row(
        facts["solved"],
        f"{seconds:.0f}",
        f"{gb:.2f}",
        f"{facts['spread_mm']['max']:.2f}",
        met=gb < 4,
    )
    return table.verdict()


def main():
    parts = {"clinical": clinical, "optimism": optimism, "tiles": tiles, "readme": readme}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    return parts[parser.parse_args().part]()


if __name__ == "__main__":
    sys.exit(main())
