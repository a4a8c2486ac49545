"""Rings in measured scans, and the cost of looking for them in scans that have none.

The rival is algotom (Vo et al., 2018): the best of its two usual filters, at five sizes.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from algotom.prep.removal import remove_all_stripe, remove_stripe_based_sorting
from scipy import ndimage

import lzoom_cli as lz
from benchmarks.cases import DATA, SOURCES, Table, source
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.modalities.ct.acquisition import Ct
from tests import spoilers

CONE = {"geometry": "cone-flat", "arc": 360}
FUSE = {**CONE, "pitch": 0.011, "source_origin": 70, "source_detector": 112, "center_row": -376.5}
CYLINDER = {**CONE, "pitch": 0.3703, "source_origin": 308.7, "source_detector": 457.7}
CYLINDER |= {"axis": "horizontal", "clockwise": True, "center_row": 124.5}
NEUTRON = {"geometry": "parallel", "arc": 360, "inclusive": True}
SCANS = {
    "Fuse": ("cone/fuse_strip.tif", FUSE, range(10, 120, 20)),
    "Tooth": ("measured/tooth.h5", {}, range(2)),
    "Cylinder": ("cone/cylinder", CYLINDER, range(60, 200, 25)),
    "Neutron": ("measured/sinogram_360_neutron_image.tif", NEUTRON, range(1)),
}
WALLS = {"Cylinder": (95, 120)}
"""The radii, in pixels, between which the sample itself is a ring."""
FILTERS = [
    partial(method, **{name: size})
    for method, name in ((remove_all_stripe, "sm_size"), (remove_stripe_based_sorting, "size"))
    for size in (3, 5, 11, 21, 31)
]


def sinogram(scan, row):
    """A slice's fan and rays. A cone beam's row is taken for a fan."""
    if not scan[0].is_deep:
        return scan[row].acquisition.geometry, scan[row].likelihood
    cone, rays = scan[0].acquisition.geometry, scan[0].likelihood
    fan = replace(cone.fan, center_bin=cone.axis_bins[row])
    return fan, Gaussian(rays.data[:, row : row + 1], rays.weights[:, row : row + 1])


def filtered(rays, method):
    shares = method(np.exp(-rays.data[:, 0]))
    return Gaussian(-np.log(np.maximum(shares, 1e-6))[:, None], rays.weights)


def fbp(fan, rays):
    return Ct(fan).direct(rays, fan.field_grid())[0]


def ring_profile(fan, rays, wall):
    """At each radius, what most of the circle has in excess of the circles about it."""
    image, angles = fbp(fan, rays), np.radians(np.arange(0, 360, 0.5))
    middle = (len(image) - 1) / 2
    radii = np.arange(3, 0.9 * middle, 0.5)
    points = middle + radii[:, None] * [[np.sin(angles)], [np.cos(angles)]]
    polar = ndimage.map_coordinates(image, points)
    excess = np.median(polar - ndimage.gaussian_filter1d(polar, 4, axis=0), axis=1)
    return excess[(radii < wall[0]) | (radii > wall[1])]


def amplitude(sinograms, wall):
    return np.sqrt(np.mean(np.concatenate([ring_profile(*each, wall) for each in sinograms]) ** 2))


def noise_of(rays):
    """White noise like theirs, told from neighbouring views, which share their rings."""
    data = rays.data[: len(rays.data) // 2 * 2]
    sigma = 1.4826 * np.median(np.abs(np.diff(data[0::2] - data[1::2], 2))) / 12**0.5
    return Gaussian(np.random.default_rng(0).normal(0, sigma, rays.data.shape), rays.weights)


def measured():
    table = Table("Scan", "Rings fall by", "With algotom", "To the noise's own")
    for name, (path, flags, rows) in SCANS.items():
        raw, mended = (
            lz.import_scan(DATA / path, focus="off", keep_rings=keep, keep_dead_bins=keep, **flags)
            for keep in (True, False)
        )
        size = partial(amplitude, wall=WALLS.get(name, (0, 0)))
        before = [sinogram(raw, row) for row in rows]
        own = size(sinogram(mended, row) for row in rows)
        rival = min(size((fan, filtered(rays, each)) for fan, rays in before) for each in FILTERS)
        floor = size((fan, noise_of(rays)) for fan, rays in before)
        falls = size(before) / np.array([own, rival, floor])
        table.row(name, *(f"{fall:.1f}" for fall in falls), met=falls[0] >= 5)
    return table.verdict()


def without_rings():
    table = Table("Scan without rings", "Photons", "FBP loses, dB", "With algotom")
    objects = {name: spoilers.projected(source(name).pixels)[1] for name in SOURCES}
    for name, exact in (objects | {"discs": spoilers.discs()[1]}).items():
        for photons in 2e3, 5e4, 1e6:
            mean = np.exp(-exact).reshape(spoilers.VIEWS, spoilers.BINS, -1).mean(axis=2)
            counts = np.random.default_rng(0).poisson(photons * mean)
            flags = {"geometry": "parallel", "arc": 180, "flat": photons, "focus": "off"}
            (fan, kept), (_, own) = (
                sinogram(lz.import_scan(counts, keep_rings=keep, **flags), 0)
                for keep in (True, False)
            )
            truth = fbp(fan, Gaussian(-np.log(mean)[:, None], kept.weights))
            tried = kept, own, *(filtered(kept, each) for each in FILTERS)
            errors = np.array([np.std(fbp(fan, rays) - truth) for rays in tried])
            loss, *rival = 20 * np.log10(errors[1:] / errors[0])
            table.row(name, f"{photons:g}", f"{loss:.2f}", f"{min(rival):.2f}", met=loss < 0.05)
    return table.verdict()


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        sys.exit(measured() | without_rings())
