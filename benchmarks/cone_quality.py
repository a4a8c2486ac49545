"""A cone-beam zoom against FDK on the same fine grid, at the smoothing that suits FDK best.

`python -m benchmarks.cone_quality volumes` or `measured` runs one part. They leave
scans and pictures in benchmarks/out.
"""

import sys
import warnings
from dataclasses import replace
from importlib import import_module
from math import log10

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import lzoom_cli as lz
from benchmarks.cases import DATA, OUT, Table
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.depth import deepened
from lzoom_cli.model.grid import Box
from lzoom_cli.model.measurements import misfit
from lzoom_cli.model.resample import area_mean, bicubic_on
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import rms

SIGMAS = 0, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 2, 2.5, 3, 4
MARGIN = 12
WATER, PHOTONS, VIEWS = 0.02, 1e5, 300
MEASURED = {
    "cylinder": (
        {"axis": "horizontal", "arc": 360, "clockwise": True, "center_row": 124.5},
        (308.7, 457.7, 0.3703),
        1.0,
        {"bead": (-6.5, -7.5, -12, 20), "infill": (8, 10, -14, 16)},
    ),
    "molar": ({"arc": 240}, (500, 1000, 2), 3.0, {"pulp canal": (-12, 0, -20, 45)}),
}


def smoothed_fdks(part, grid):
    """At each of `SIGMAS`, in voxels."""
    wide = grid.padded([MARGIN] * 3)
    plain, inside = part.acquisition.direct(part.measurements, wide), wide.middle(grid.shape)
    return [ndimage.gaussian_filter(plain, sigma)[inside.slices] for sigma in SIGMAS]


def in_scanner(result, part):
    """A result's attenuation, and its grid in the scanner's frame."""
    image = deepened(result.image)
    x, y, z = part.plane.placement.from_patient(image.plane.middle_mm)
    return part.units.from_image(image.voxels), replace(image.plane.grid, center_mm=(z, y, x))


def source_of(name):
    """In 1/mm, about the scanner's origin."""
    image = deepened(lz.read(DATA / "volumes" / f"{name}.nii.gz"))
    grid = replace(image.plane.grid, center_mm=(0.0, 0.0, 0.0))
    return np.maximum(image.voxels / 1000 + 1, 0) * WATER, grid


def scanned(name, mu, grid):
    """By RTK's Joseph projector, with four rays a pixel. It is slow, so the scan is kept."""
    if (path := OUT / f"{name}.h5").exists():
        return lz.read(path)
    rtk, pitch_mm = import_module("benchmarks.rtk"), 1.5 * 1.3 * grid.spacing_mm[2]
    bins = int(np.hypot(*grid.shape[1:]) * 1.04 / 1.3)
    rows = int(grid.size_mm[0] * 1500 / (1000 - grid.reach_mm) / pitch_mm) + 2
    angles = np.arange(VIEWS) * 2 * np.pi / VIEWS
    fan = Geometry(Beam.FAN_FLAT, angles, 2 * bins, pitch_mm / 2, 0, 1000, 1500)
    blank = rtk.stack(pitch_mm / 2, np.zeros((VIEWS, 2 * rows, 2 * bins), np.float32))
    fine = rtk.project(rtk.FORWARD["Joseph"], rtk.geometry_of(fan), blank, rtk.volume(grid, mu))
    shares = np.exp(-rtk.pictures(fine)).reshape(VIEWS, rows, 2, bins, 2).mean(axis=(2, 4))
    counts = np.random.default_rng(0).poisson(PHOTONS * shares).astype(np.float32)
    scanner = {"source_origin": 1000, "source_detector": 1500, "pitch": pitch_mm, "arc": 360}
    OUT.mkdir(exist_ok=True)
    return lz.import_scan(
        counts, geometry="cone-flat", flat=PHOTONS, mu_water=WATER, output=path, **scanner
    )


def volumes():
    """The boxes lie at the middle of the field, and a sixth of it to either side."""
    table, gains = Table("Volume", "Box", "Bicubic, HU", "FDK, HU", "Zoom, HU", "Gain, dB"), []
    for name in "chest_rider", "temporal_bone_vhp":
        mu, source = source_of(name)
        scan = scanned(name, mu, source)
        # The truth is the volume as Joseph's method interpolates it.
        mu, source = ndimage.zoom(mu, 2, order=1, mode="nearest", grid_mode=True), source.refine(2)
        part = scan[0]
        # 2.7 of the file's pixels, so that no voxel of the zoom is one of the file's.
        first = lz.reconstruct(scan, pixel_size=5.4 * source.spacing_mm[2])
        coarse, coarse_grid = in_scanner(first, part)
        (slices, rows, columns), side = coarse.shape, 16
        depth = min(side, int(0.7 * source.size_mm[0] / coarse_grid.spacing_mm[0]))
        for shift in -1, 0, 1:
            step = shift * source.width_mm / 6 / coarse_grid.spacing_mm[2]
            corner = (
                (columns - side) // 2 + int(step),
                (rows - side) // 2 - int(step / 2),
                (slices - depth) // 2,
            )
            roi = (*corner, side, side, depth)
            zoomed, grid = in_scanner(lz.zoom(scan, first, roi, factor=3), part)
            truth = area_mean(mu, source, grid)
            rivals = bicubic_on(coarse, coarse_grid, grid), *smoothed_fdks(part, grid)
            plain, *fdks, ours = (1000 / WATER * rms(x - truth) for x in (*rivals, zoomed))
            gains.append(20 * log10(min(fdks) / ours))
            table.row(
                name, Box.of(*roi), *(f"{e:.1f}" for e in (plain, min(fdks), ours, gains[-1]))
            )
    table.row("Mean", "", "", "", "", f"{np.mean(gains):.1f}", met=np.mean(gains) >= 2)
    return table.verdict()


def some_views(part, views):
    own, geometry = part.measurements, part.acquisition.geometry
    calibration = replace(own.calibration, offsets=own.calibration.offsets[views])
    cone = Cone(ConeGeometry(geometry.vectors[views], geometry.rows, geometry.bins))
    return replace(
        part, acquisition=cone, measurements=Projections(own.values[:][views], calibration)
    )


def measured():
    """Every fifth view is kept from all three. The outside is the initial image's for all."""
    table = Table("Scan", "Box", "Enlarged", "FDK", "Its sigma", "Zoom")
    for name, (flags, (origin, detector, pitch), pixel_mm, boxes) in MEASURED.items():
        lengths = {"source_origin": origin, "source_detector": detector, "pitch": pitch}
        [whole] = lz.import_scan(DATA / "cone" / name, geometry="cone-flat", **lengths, **flags)
        held = np.arange(whole.measurements.shape[0]) % 5 == 2
        part, test = some_views(whole, ~held), some_views(whole, held)
        first = lz.reconstruct(Scan.of([part]), pixel_size=pixel_mm)
        coarse, coarse_grid = in_scanner(first, part)
        for box, roi_mm in boxes.items():
            factor = round(pixel_mm / part.acquisition.sampling_mm)
            zoomed, grid = in_scanner(
                lz.zoom(Scan.of([part]), first, roi_mm=roi_mm, factor=factor), part
            )
            rays, outside = test.acquisition.footprint(grid), coarse.copy()
            outside[coarse_grid.box_around(grid).slices] = 0
            operator = test.acquisition.operator(grid, rays)
            likelihood = test.measurements.take(rays).given(
                test.acquisition.operator(coarse_grid, rays).forward(outside)
            )
            images = [bicubic_on(coarse, coarse_grid, grid), *smoothed_fdks(part, grid), zoomed]
            plain, *fdks, ours = (misfit(likelihood, operator.forward(x)) for x in images)
            best = int(np.argmin(fdks))
            cells = f"{plain:.4f}", f"{fdks[best]:.4f}", SIGMAS[best], f"{ours:.4f}"
            table.row(name, box, *cells, met=ours < min(plain, *fdks))
            draw(
                f"{name} {box}",
                {
                    "Enlarged": images[0],
                    "FDK": images[1],
                    "FDK, smoothed": images[1 + best],
                    "Zoom": zoomed,
                },
            )
    return table.verdict()


def draw(name, images):
    figure, low, high = (
        Figure((12, 6.4), layout="constrained"),
        *np.percentile(images["Zoom"], [1, 97]),
    )
    for column, (title, x) in zip(figure.subplots(2, 4).T, images.items(), strict=True):
        for axes, section in zip(column, (x[len(x) // 2], x[:, x.shape[1] // 2]), strict=True):
            axes.imshow(section, cmap="gray", vmin=low, vmax=high)
            axes.set(title=title, xticks=[], yticks=[])
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / f"{name}.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"volumes": volumes, "measured": measured}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
