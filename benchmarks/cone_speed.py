"""The cone beam's projector, FDK and zoom, beside RTK on as many threads.

`python -m benchmarks.cone_speed projector`, `fdk` or `zoom` runs one part. `zoom` keeps its two
scans, 7.5 GB in all, and their initial image in benchmarks/out.
"""

import sys
from functools import partial

import numpy as np

import lzoom_cli as lz
from benchmarks import rtk
from benchmarks.cases import OUT, Table, best_of, command
from benchmarks.cone_scans import (
    BODY,
    BOX,
    DETECTOR_MM,
    FIELD_MM,
    FIRST,
    ORIGIN_MM,
    analytic,
    circle,
    large_scan,
)
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.threads import thread_count
from tests import ellipsoids

FDK = OUT / "cone-fdk.nii"


def projector():
    """Each detector just holds its grid's shadow, in pixels as wide as the voxels."""
    table = Table("Grid", "lzoom, s", "RTK, s", "Ratio", "lzoom's error", "RTK's")
    for side, voxel_mm, views in (128, 0.25, 360), (256, 1.0, 180):
        grid, scale = Grid((side,) * 3, (voxel_mm,) * 3), side * voxel_mm / FIELD_MM
        solid = [(mu / scale, *np.multiply(rest[:2], scale), rest[2]) for mu, *rest in BODY]
        geometry = circle(views, side * 3 // 2, voxel_mm * DETECTOR_MM / ORIGIN_MM)
        cone, x = Cone(geometry), ellipsoids.draw(grid, solid, 2).astype(np.float32)
        ours = cone.operator(grid)
        seconds = best_of(3, lambda ours=ours, x=x: ours.adjoint(ours.forward(x)))

        scanner, image = rtk.geometry_of(geometry.fan), rtk.volume(grid, x)
        blank = rtk.stack(geometry.fan.pitch_mm, np.zeros(geometry.shape, np.float32))
        forward = partial(rtk.project, rtk.FORWARD["Joseph"], scanner, blank, image)
        projected = forward()
        backs = (
            partial(rtk.backproject, kind, scanner, rtk.volume(grid), projected)
            for kind in rtk.BACK.values()
        )
        theirs = best_of(2, forward, warm=True) + min(best_of(1, back, warm=True) for back in backs)

        some = slice(None, None, views // 12)
        truth = analytic(geometry, solid, some, samples=2)
        errors = [
            rms(p[some] - truth) / rms(truth) for p in (ours.forward(x), rtk.pictures(projected))
        ]
        cells = (
            f"{seconds:.2f}",
            f"{theirs:.1f}",
            f"{theirs / seconds:.1f}",
            *(f"{e:.2%}" for e in errors),
        )
        table.row(
            f"{side}³, {views} views", *cells, met=theirs >= 20 * seconds and errors[0] < 0.01
        )
    return table.verdict()


def fdk():
    geometry = circle(360, 256, DETECTOR_MM / ORIGIN_MM)
    data = analytic(geometry, BODY)
    ours = partial(Cone(geometry).direct, Gaussian(data, np.ones_like(data)), FIRST)
    inputs = (
        rtk.geometry_of(geometry.fan),
        rtk.volume(FIRST),
        rtk.stack(geometry.fan.pitch_mm, data),
    )
    theirs = partial(rtk.fdk, *inputs)
    seconds = best_of(2, ours), best_of(1, theirs)
    # Every view sees this cylinder. Beyond it the two extrapolate differently.
    seen = (np.hypot(FIRST.x_mm, FIRST.y_mm[:, None]) < 124) & (abs(FIRST.z_mm) < 110)[
        :, None, None
    ]
    a, b = ours()[seen], rtk.voxels(theirs())[seen]
    ratio, apart = seconds[1] / seconds[0], rms(a - b) / rms(b)
    table = Table("FDK", "lzoom, s", "RTK, s", "Ratio", "RMS apart")
    cells = *(f"{each:.1f}" for each in (*seconds, ratio)), f"{apart:.2%}"
    table.row("256³ from 360 x 256²", *cells, met=ratio >= 5 and apart < 0.01)
    return table.verdict()


def boxed(side, *flags):
    """The seconds and gigabytes of the zoom, from FDK's volume."""
    return command("zoom", large_scan(side), FDK, "--roi", BOX, "-o", OUT / "cone.nii", *flags)[:2]


def whole_fdk(table):
    seconds, gb, _ = command(
        "reconstruct", large_scan(1024), "-o", FDK, "--size=256", "--solver=fbp"
    )
    table.row("`reconstruct --size 256 --solver fbp`", f"{seconds:.1f}", f"{gb:.2f}", "", "")


def wide():
    whole_fdk(table := Table("Work", "s", "GB", "Ratio", "Target"))
    (usual, _), (seconds, gb) = boxed(1024), boxed(2048)
    cells = f"{seconds:.1f}", f"{gb:.2f}", f"{seconds / usual:.2f} of 1024²'s", 1.5
    table.row("`zoom`, from 2048² pictures", *cells, met=seconds <= 1.5 * usual)
    return table.verdict()


def zoom():
    scan = large_scan(1024)
    whole_fdk(table := Table("Work", "s", "GB", "Ratio", "Target"))
    (ours, gb), (alone, _) = boxed(1024), boxed(1024, "--threads=1")

    part = lz.read(scan)[0]
    fan, fine = part.acquisition.geometry.fan, FIRST.crop(BOX).refine(4)
    stack = rtk.stack(fan.pitch_mm, part.measurements.read(Rays.all(part.measurements.shape)))
    theirs = best_of(1, partial(rtk.fdk, rtk.geometry_of(fan), rtk.volume(fine), stack), warm=True)
    table.row("RTK's FDK of the box, from memory", f"{theirs:.1f}", "", "", "")
    cells = f"{ours:.1f}", f"{gb:.2f}", f"{ours / theirs:.2f} of RTK's FDK", "A third, in 2 GB"
    table.row("`zoom`", *cells, met=3 * ours <= theirs and gb < 2)
    cells = f"{alone:.1f}", "", f"{alone / ours:.2f} of that", 1.8
    table.row("`zoom`, on one thread", *cells, met=alone >= 1.8 * ours)

    # A thin slab of the 1024³ volume, and a few views, scaled up to 20 iterations on all of both.
    slab, few = Grid((64, 1024, 1024), fine.spacing_mm), circle(8, 1024, 0.375).fan
    scanner, image = rtk.geometry_of(few), rtk.volume(slab)
    band = rtk.stack(few.pitch_mm, np.zeros((8, 64, 1024), np.float32))
    pair = best_of(1, partial(rtk.project, rtk.FORWARD["Joseph"], scanner, band, image))
    pair += best_of(1, partial(rtk.backproject, rtk.BACK["voxel-driven"], scanner, image, band))
    whole = 20 * pair * (1024 / 64) * (720 / 8)
    name = "RTK's projectors, 20 iterations on 1024³ (extrapolated)"
    table.row(name, f"{whole:.0f}", "", f"{whole / ours:.0f} times the zoom", "")
    return table.verdict()


if __name__ == "__main__":
    rtk.use_threads(thread_count())
    parts = {"projector": projector, "fdk": fdk, "zoom": zoom, "wide": wide}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
