"""A physicist's study: `python -m benchmarks.study [dose] [sizes] [edges] [batch]`.

No scan here but the batch's is made by lzoom's own projector.
"""

import shutil
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from importlib import import_module
from itertools import product

import numpy as np
from scipy import ndimage

import lzoom_cli as lz
from benchmarks.cases import OUT, ROOT, Table, command
from benchmarks.cone_quality import WATER, source_of
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.grid import Box, as_shape
from lzoom_cli.util.threads import thread_count
from tests import ellipsoids, off_grid

DEGREES, DETECTOR, PITCH_MM, DISTANCES_MM = np.arange(180) * 2.0, (64, 128), 1.5, (500, 750)
ELEMENT_MM = PITCH_MM * DISTANCES_MM[0] / DISTANCES_MM[1]
FLAGS = {"geometry": "cone-flat", "arc": 360, "pitch": PITCH_MM, "mu_water": WATER}
FLAGS |= dict(zip(("source_origin", "source_detector"), DISTANCES_MM, strict=True))
RADIUS_MM, HEIGHT_MM = 55, 44
DIAMETERS = 2, 3, 4, 6, 10
SITES = {"lung": (-1000, -650, 800), "soft tissue": (-120, 120, 400), "bead": (-120, 120, 3000)}
"""The range of the surroundings, and the thing's contrast, in HU."""


@cache
def anatomy():
    """A plug of a real chest, with lung, vessels and the wall; and RTK's projections of it."""
    mu, grid = source_of("chest_rider")
    shape = as_shape(np.array([HEIGHT_MM, 2 * RADIUS_MM, 2 * RADIUS_MM]) / grid.spacing_mm)
    plug = grid.middle(shape).moved((0, 0, -mu.shape[2] // 7))
    grid = replace(grid.crop(Box((0, 0, 0), shape)), center_mm=(0.0, 0.0, 0.0))
    mu = mu[plug.slices] * (np.hypot(grid.y_mm[:, None], grid.x_mm) < RADIUS_MM)
    if not (path := OUT / "study-anatomy.npy").exists():
        rtk, (rows, bins) = import_module("benchmarks.rtk"), DETECTOR
        fan = Geometry(Beam.FAN_FLAT, np.radians(DEGREES), 2 * bins, PITCH_MM / 2, 0, *DISTANCES_MM)
        blank = rtk.stack(PITCH_MM / 2, np.zeros((len(DEGREES), 2 * rows, 2 * bins), np.float32))
        volume = rtk.volume(grid, mu.astype(np.float32))
        fine = rtk.project(rtk.FORWARD["Joseph"], rtk.geometry_of(fan), blank, volume)
        np.save(path, rtk.pictures(fine).reshape(-1, rows, 2, bins, 2).mean(axis=(2, 4)))
    return mu, grid, np.load(path)


def scanned(integrals, photons, seed):
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-integrals))
    return lz.import_scan(counts.astype(np.float32), flat=photons, **FLAGS)


def dose():
    """The noise is that of the difference between two scans, imported and so of unknown gain."""
    table, exact, full = Table("Photons", "FBP", "Zoom"), anatomy()[2], 2e4
    whole = [scanned(exact, full, seed) for seed in range(4)]
    for photons in 5000, 1000, 200, 50:
        made = [scanned(exact, photons, seed + 10) for seed in range(4)]
        lowered = [
            lz.simulate(s, dose_fraction=photons / full, seed=k) for k, s in enumerate(whole)
        ]
        box, ratios = {"roi_mm": (0, 0, 0, 60, 60, 20)}, []
        for how in {"solver": "fbp"}, {"lam": lz.zoom(made[0], **box).lam}:
            ours, real = (
                np.var([lz.zoom(scan, **box, **how).image.pixels for scan in scans], axis=0).mean()
                for scans in (lowered, made)
            )
            ratios.append((ours / real) ** 0.5)
        table.row(photons, *(f"{r:.3f}" for r in ratios), met=np.abs(np.log(ratios)).max() < 0.05)
    return table.verdict()


def thing(number, site, elements, is_round):
    """Anywhere that is typical of the site, so that vessels may touch it or run through it."""
    (mu, grid, _), rng = anatomy(), np.random.default_rng(number)
    (low, high, contrast), radius_mm = SITES[site], elements * ELEMENT_MM / 2
    around = ndimage.uniform_filter(mu, np.ceil(14 / np.array(grid.spacing_mm))) / WATER * 1e3 - 1e3
    is_central = np.hypot(grid.y_mm[:, None], grid.x_mm) < RADIUS_MM - 14
    is_central = is_central & (abs(grid.z_mm) < 8)[:, None, None]
    k, j, i = rng.choice(np.argwhere(is_central & (low < around) & (around < high)))
    centre = np.array([grid.x_mm[i], grid.y_mm[j], grid.z_mm[k]]) + rng.uniform(-0.5, 0.5, 3)
    stretch = np.ones(3) if is_round else rng.permutation([1.3, 1, 1 / 1.3])
    return contrast * WATER / 1000, centre, radius_mm * stretch, rng.uniform(0, np.pi)


def sized(job):
    """By the zoom and by FBP: the diameter's error and whether the interval holds, or why not."""
    warnings.simplefilter("ignore")
    solid, true_mm = thing(*job), job[2] * ELEMENT_MM
    added = ellipsoids.pictures(DEGREES, DETECTOR, PITCH_MM, *DISTANCES_MM, [solid], samples=3)
    point = solid[1] * [1, -1, -1] + np.random.default_rng(job[0]).normal(0, 0.1 * true_mm, 3)
    asked = {"roi_mm": (*point, 8 + 1.6 * true_mm), "measure": point, "lesion": (3, 100)}
    asked["pixel_size"] = min(ELEMENT_MM, true_mm / 4)  # As the manual advises.
    with lz.Workspace(scanned(anatomy()[2] + added, 2e4, job[0]), threads=1) as scan:
        found = [scan.assess(**asked, solver=solver).measurements[0] for solver in ("auto", "fbp")]
    return [
        str(each.unsized)
        if each.unsized
        else (
            each.diameter_mm / true_mm - 1,
            np.searchsorted(each.diameter_interval_mm, true_mm) == 1,
        )
        for each in found
    ]


def sizes():
    jobs = [(k, *each) for k, each in enumerate(product(SITES, DIAMETERS, [True, False] * 2))]
    anatomy()
    with ProcessPoolExecutor(thread_count()) as pool:
        found = list(pool.map(sized, jobs))
    for job, each in zip(jobs, found, strict=True):
        print(job, each, file=sys.stderr)
    headings = "Sized", "Bias", "Scatter", "Interval holds"
    table = Table("Elements", *(f"{image}: {h}" for image in ("Zoom", "FBP") for h in headings))
    for name, some in {**{size: [size] for size in DIAMETERS}, "All": DIAMETERS}.items():
        cells, are_met = [], []
        for image in zip(
            *(f for j, f in zip(jobs, found, strict=True) if j[2] in some), strict=True
        ):
            errors, holds = np.reshape([e for e in image if not isinstance(e, str)], (-1, 2)).T
            cells += f"{len(errors)} of {len(image)}", f"{errors.mean():+.1%}"
            cells += f"{errors.std():.1%}", f"{holds.sum():.0f}"
            are_met.append(abs(errors.mean()) < 0.03 and (name != "All" or holds.mean() >= 0.85))
        table.row(name, *cells, met=are_met[0])
    return table.verdict()


def edges():
    """What `assess` says along z, and in brackets what things off the grid show."""
    table = Table("Voxel, mm", "FWHM, mm", *(f"TTF at {f} per mm" for f in off_grid.PER_MM))
    for voxel_mm in 1.0, 0.5:
        fwhm, ttf = off_grid.along_z(voxel_mm, places=8)
        cells = (f"{ours:.2f} ({true:.2f})" for ours, true in (fwhm, *np.transpose(ttf)))
        is_met = abs(fwhm[0] / fwhm[1] - 1) < 0.15 and abs(ttf[0] - ttf[1]).max() < 0.1
        table.row(voxel_mm, *cells, met=is_met)
    return table.verdict()


def batch():
    """Thirty boxes of 20 mm, on one scan and on thirty."""
    table, folder = Table("Scans", "Commands, s", "Batch, s", "Ratio"), OUT / "study-batch"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    source, rng = ROOT / "sample_data" / "phantom.dcm", np.random.default_rng(0)
    for k in range(30):
        scan = lz.simulate(source, views=180, bins=256, seed=k, output=folder / f"{k}.h5")
        lz.reconstruct(scan, size=128, output=folder / f"{k}.nii")
    boxes = [f"{12 + x:.1f},{y - 30:.1f},85,20" for x, y in rng.uniform(-25, 25, (30, 2))]
    for scans in 1, 30:
        rows = [f"{k},{k % scans}.h5,{k % scans}.nii,{box}" for k, box in enumerate(boxes)]
        (file := folder / f"{scans}.csv").write_text(
            "\n".join(["name,scan,image,x,y,z,size", *rows])
        )
        alone = 0.0
        for k, box in enumerate(boxes):
            inputs = (folder / f"{k % scans}{ending}" for ending in (".h5", ".nii"))
            alone += command("zoom", *inputs, f"--roi-mm={box}", "-o", folder / "one.nii.gz")[0]
        together = command("batch", file, "-o", folder / f"of-{scans}")[0]
        ratio = together / alone
        table.row(scans, f"{alone:.0f}", f"{together:.1f}", f"{ratio:.2f}", met=ratio <= 1 / 3)
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    OUT.mkdir(exist_ok=True)
    parts = {"dose": dose, "sizes": sizes, "edges": edges, "batch": batch}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
