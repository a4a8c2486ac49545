"""The cone beam's projector, FDK and zoom, beside RTK on as many threads.

`python -m benchmarks.cone_speed projector`, `fdk` or `zoom` runs one part. `zoom` keeps its two
scans, 7.5 GB in all, and their first stage in benchmarks/out.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np

import lzoom_cli as lz
from benchmarks import rtk
from benchmarks.cases import LZOOM, OUT, Table, best_of
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.scan_file import write_scan
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.threads import parallel_map, thread_count
from tests import ellipsoids

ORIGIN_MM, DETECTOR_MM, FIELD_MM, PHOTONS = 1000.0, 1500.0, 256.0, 2e4
BODY = [
    (0.020, (2.0, -3.0, 0.0), (112.0, 96.0, 104.0), 0.3),
    (0.015, (44.0, 24.0, 28.0), (28.0, 16.0, 20.0), -0.8),
    (-0.012, (-40.0, -28.0, -24.0), (20.0, 32.0, 16.0), 0.2),
    (0.020, (-20.0, 40.0, -36.0), (10.0, 10.0, 10.0), 0.0),
    (0.030, (26.0, 20.0, 20.0), (1.0, 1.0, 1.0), 0.0),
    (0.010, (36.0, 8.0, 12.0), (5.0, 0.6, 4.0), 0.5),
]
FIRST = Grid((256,) * 3, (1.0,) * 3)
BOX = Box.of(144, 96, 92, 32, 32, 32)


def circle(views, side, pitch_mm):
    angles = np.arange(views) * 2 * np.pi / views
    fan = Geometry(Beam.FAN_FLAT, angles, side, pitch_mm, (side - 1) / 2, ORIGIN_MM, DETECTOR_MM)
    return ConeGeometry.of(fan, side)


def analytic(geometry, solid, views=slice(None), samples=1):
    fan = geometry.fan
    scanner = geometry.shape[1:], fan.pitch_mm, ORIGIN_MM, DETECTOR_MM, solid

    def picture(degrees):
        return ellipsoids.pictures([degrees], *scanner, samples=samples)[0].astype(np.float32)

    return np.array(parallel_map(picture, np.degrees(fan.angles_rad[views])))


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
            f"{side}³, {views} views", *cells, met=theirs >= 10 * seconds and errors[0] < 0.01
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


class Counts:
    """720 noisy pictures of the body, made as they are written. Beyond 1024 pixels there is air."""

    def __init__(self, side):
        self.geometry, self._middle = circle(720, side, 0.375), circle(720, 1024, 0.375)
        self.shape, self._pad = self.geometry.shape, (side - 1024) // 2

    def __getitem__(self, views):
        counts = np.empty((len(range(720)[views]), *self.shape[1:]), np.uint16)

        def fill(item):
            index, view = item
            exact = np.pad(analytic(self._middle, BODY, slice(view, view + 1))[0], self._pad)
            mean, rng = PHOTONS * np.exp(-exact), np.random.default_rng(view)
            counts[index] = np.rint(
                mean + np.sqrt(mean) * rng.standard_normal(mean.shape, np.float32)
            )

        parallel_map(fill, enumerate(range(720)[views]))
        return counts


def large_scan(side):
    path = OUT / f"cone-{side}.h5"
    if not path.exists():
        OUT.mkdir(exist_ok=True)
        counts = Counts(side)
        projections = Projections(counts, Calibration.uniform(counts.shape, True, PHOTONS))
        plane = Plane(counts.geometry.field_grid())
        part = Part(Cone(counts.geometry), projections, plane, Units.of_ct(0.02))
        write_scan(path, [plane], [part], {})
    return path


def command(*words):
    """The seconds, peak GB and JSON of a whole command."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [LZOOM, *map(str, words), "--force", "--json", "--quiet"], stdout=subprocess.PIPE
    )
    printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1e6, json.loads(printed)


def zoom():
    scan, first, plain = large_scan(1024), OUT / "cone-first.nii", OUT / "cone-fdk.nii"
    table = Table("Work", "s", "GB", "Ratio", "Target")
    if not first.exists():
        command("reconstruct", scan, "-o", first, "--size", 256)
    seconds, gb, _ = command("reconstruct", scan, "-o", plain, "--size", 256, "--solver", "fbp")
    table.row("`reconstruct --size 256 --solver fbp`", f"{seconds:.1f}", f"{gb:.2f}", "", "")
    flags = first, "--roi", BOX, "-o", OUT / "cone-zoom.nii"
    command("zoom", scan, *flags, "--iterations", 2, "--lambda", 1)  # Compiles.
    ours, gb, _ = command("zoom", scan, *flags)
    wide, wide_gb, _ = command("zoom", large_scan(2048), *flags)
    other, other_gb, _ = command("zoom", scan, plain, *flags[1:])

    part = lz.read(scan)[0]
    fan, fine = part.acquisition.geometry.fan, FIRST.crop(BOX).refine(4)
    stack = rtk.stack(fan.pitch_mm, part.measurements.read(Rays.all(part.measurements.shape)))
    theirs = best_of(1, partial(rtk.fdk, rtk.geometry_of(fan), rtk.volume(fine), stack), warm=True)
    table.row("RTK's FDK of the box, from memory", f"{theirs:.1f}", "", "", "")
    for name, s, peak in ("`zoom`", ours, gb), ("`zoom`, from FDK's volume", other, other_gb):
        cells = f"{s:.1f}", f"{peak:.2f}", f"{s / theirs:.2f} of RTK's FDK", "3, in 2 GB"
        table.row(name, *cells, met=s <= 3 * theirs and peak < 2)
    cells = f"{wide:.1f}", f"{wide_gb:.2f}", f"{wide / ours:.2f} of that", 1.5
    table.row("`zoom`, from 2048² pictures", *cells, met=wide <= 1.5 * ours)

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
    parts = {"projector": projector, "fdk": fdk, "zoom": zoom}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
