"""Focusing on volumes that moved while RTK scanned them, against the same scans kept still.

`python -m benchmarks.focus moving` or `alone` runs one part, and a volume's name only that volume.
The projections are kept in benchmarks/out.
"""

import sys
import time
import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from itertools import product

import numpy as np
from scipy import ndimage, optimize

import lzoom_cli as lz
from benchmarks.cases import OUT, Table
from benchmarks.cone_quality import WATER, in_scanner, source_of
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.resample import area_mean
from lzoom_cli.util.arrays import rms

NAMES, DOSES, VIEWS = ("temporal_bone_vhp", "chest_rider"), (1e5, 1e4), 240
MOTIONS = ("smooth", 3.0, 1.0), ("smooth", 0.5, 0.0), ("jumps", 1.5, 0.5), ("jitter", 1.0, 0.3)
"""Each with its RMS in voxels, and the most that it turns in degrees."""
MOST_ERROR, MOST_OFFSET, LEAST_GAIN_DB = 1.25, 1 / 3, 6.0


def path(kind, seed):
    """Views x 3, of mean 0 and RMS 1."""
    rng = np.random.default_rng(seed)
    places = {
        "smooth": ndimage.gaussian_filter1d(rng.normal(size=(VIEWS, 3)), VIEWS / 20, axis=0),
        "jumps": rng.normal(size=(5, 3))[np.sort(rng.integers(0, 5, 12))].repeat(VIEWS // 12, 0),
        "jitter": rng.normal(size=(VIEWS, 3)),
    }[kind]
    places = places - places.mean(axis=0)
    return places / rms(np.linalg.norm(places, axis=1))


@dataclass(frozen=True)
class Volume:
    name: str

    @cached_property
    def source(self):
        return source_of(self.name)

    @property
    def voxel_mm(self):
        """The rays' spacing at the axis, and the zoom's voxel."""
        return 1.3 * self.source[1].spacing_mm[2]

    @property
    def box(self):
        """In the patient."""
        width_mm = self.source[1].width_mm
        return width_mm / 6, width_mm / 12, 0.0, 28 * self.voxel_mm

    def integrals(self, label, mu, shifts_mm, turns_deg):
        if not (file := OUT / f"focus-{self.name}-{label}.npy").exists():
            rtk, grid, pitch_mm = (
                import_module("benchmarks.rtk"),
                self.source[1],
                1.5 * self.voxel_mm,
            )
            bins = int(np.hypot(*grid.shape[1:]) * 1.06 / 1.3)
            rows = int(grid.size_mm[0] * 1500 / (1000 - grid.reach_mm) / pitch_mm) + 2
            fan = Geometry(
                Beam.FAN_FLAT, np.arange(VIEWS) * 2 * np.pi / VIEWS, bins, 1, 0, 1000, 1500
            )
            geometry = rtk.moving_geometry(fan, shifts_mm, turns_deg)
            blank = rtk.stack(pitch_mm, np.zeros((VIEWS, rows, bins), np.float32))
            views = rtk.project(rtk.FORWARD["Joseph"], geometry, blank, rtk.volume(grid, mu))
            OUT.mkdir(exist_ok=True)
            np.save(file, rtk.pictures(views))
        return np.load(file)

    @cached_property
    def still(self):
        return self.integrals("still", self.source[0], *np.zeros((2, VIEWS, 3)))

    def moving(self, kind, voxels, degrees):
        turns = path(kind, 1)
        turns *= degrees / np.linalg.norm(turns, axis=1).max()
        shifts_mm = voxels * self.voxel_mm * path(kind, 0)
        return self.integrals(f"{kind}-{voxels}", self.source[0], shifts_mm, turns)

    def moving_alone(self, kind, voxels):
        """The detail within the box moves, and fades out across its margin."""
        (mu, grid), (x, y, z, side) = self.source, self.box
        axes = grid.z_mm[:, None, None] + z, grid.y_mm[:, None] + y, grid.x_mm - x
        fades = [np.clip((0.75 * side - abs(each)) / (0.2 * side), 0, 1) for each in axes]
        share = fades[0] * fades[1] * fades[2]
        part = share * (mu - np.average(mu, weights=share))
        rest = np.zeros((VIEWS, 3))
        moved = self.integrals(f"part-{kind}", part, voxels * self.voxel_mm * path(kind, 0), rest)
        return self.still - self.integrals("part", part, rest, rest) + moved

    def scan(self, integrals, photons, **flags):
        counts = np.random.default_rng(0).poisson(photons * np.exp(-integrals)).astype(np.float32)
        scanner = {"source_origin": 1000, "source_detector": 1500, "pitch": 1.5 * self.voxel_mm}
        return lz.import_scan(
            counts, geometry="cone-flat", arc=360, flat=photons, mu_water=WATER, **scanner, **flags
        )

    def zoom(self, scan, **flags):
        """Its error in HU, how far it lies from its place in voxels, and its error there."""
        result = lz.zoom(scan, roi_mm=self.box, **flags)
        (zoomed, grid), (mu, source) = in_scanner(result, scan[0]), self.fine

        def error(voxels):
            center_mm = tuple(np.add(grid.center_mm, voxels * self.voxel_mm))
            return (
                1000
                / WATER
                * rms(zoomed - area_mean(mu, source, replace(grid, center_mm=center_mm)))
            )

        simplex = {"initial_simplex": 0.3 * np.eye(4, 3, -1), "maxfev": 60}
        best = optimize.minimize(error, np.zeros(3), method="Nelder-Mead", options=simplex)
        return error(np.zeros(3)), float(np.linalg.norm(best.x)), best.fun

    @cached_property
    def fine(self):
        """The volume as Joseph's method interpolates it."""
        mu, grid = self.source
        return ndimage.zoom(mu, 2, order=1, mode="nearest", grid_mode=True), grid.refine(2)


@cache
def still_error(volume, photons):
    return volume.zoom(volume.scan(volume.still, photons, focus="off"), focus="off")[0]


def moving(volumes):
    table = Table(
        *("Volume", "Motion: voxels, degrees", "Photons", "Still, HU", "Unfocused", "Focused"),
        *("Over still", "Off, voxels", "Over still, moved back", "Time over unfocused"),
    )
    for volume, motion, photons in product(volumes, MOTIONS, DOSES):
        scan, began = volume.scan(volume.moving(*motion), photons, focus="off"), time.perf_counter()
        blurred, middle = volume.zoom(scan, focus="off")[0], time.perf_counter()
        error, offset, moved_back = volume.zoom(scan)
        times = (time.perf_counter() - middle) / (middle - began)
        still = still_error(volume, photons)
        table.row(
            *(volume.name, "{} {}, {}".format(*motion), f"{photons:.0f}"),
            *(f"{each:.0f}" for each in (still, blurred, error)),
            *(f"{each:.2f}" for each in (error / still, offset, moved_back / still, times)),
            met=error <= MOST_ERROR * still and offset <= MOST_OFFSET and times <= 2,
        )
    return table.verdict()


def alone(volumes):
    table = Table("Volume", "The box's motion", "Still, HU", "Unfocused", "Focused", "Gain, dB")
    for volume, kind in product(volumes, ("smooth", "jumps")):
        scan = volume.scan(volume.moving_alone(kind, 2.0), DOSES[0])
        errors = [volume.zoom(scan, focus=focus)[0] for focus in ("off", "auto")]
        gain_db = 20 * np.log10(errors[0] / errors[1])
        cells = (f"{each:.0f}" for each in (still_error(volume, DOSES[0]), *errors))
        table.row(volume.name, kind, *cells, f"{gain_db:.1f}", met=gain_db >= LEAST_GAIN_DB)
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen = [Volume(name) for name in [n for n in NAMES if n in sys.argv] or NAMES]
    parts = [each for each in (moving, alone) if each.__name__ in sys.argv] or (moving, alone)
    sys.exit(int(np.any([part(chosen) for part in parts])))
