"""One box from six initial images. Its error must not depend on who made them.

Name cases to run only those. A measured scan has no truth: its even views are zoomed, and the
reference is a fine image of the whole field from its odd ones.
"""

import sys
import warnings
from dataclasses import dataclass, field
from functools import partial

import h5py
import numpy as np
import tifffile
from scipy import ndimage

import lzoom_cli as lz
from benchmarks.cases import DATA, Table, source
from benchmarks.fair import finer
from lzoom_cli.model.depth import slice_planes
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from tests import ellipsoids

MOST_SPREAD = 1.05
KINDS = "FBP, ramp", "FBP, Hann", "Small FBP", "Iterative", "Denoised", "None"


@dataclass(frozen=True)
class Case:
    """The box's edges lie on those of the pixels of every initial image."""

    scan: lz.Scan
    truth: object
    full: int
    """The pixels across a full-size image. A small one has a quarter as many."""
    roi: tuple[int, ...]
    """In those."""
    factor: int = 2
    flags: dict = field(default_factory=dict)

    def images(self):
        fbp = partial(lz.reconstruct, self.scan, solver="fbp")
        ramp = fbp(size=self.full).image
        sigmas = [0] * (len(self.roi) == 4 and ramp.pixels.ndim == 3) or [1] * (
            ramp.pixels.ndim - 2
        )
        smooth = ndimage.gaussian_filter(ndimage.median_filter(ramp.pixels, 3), [*sigmas, 1, 1])
        denoised = ramp.with_pixels(smooth) if smooth.ndim == 3 else _with_pixels(ramp, smooth)
        return (
            (ramp, 1),
            (fbp(size=self.full, filter="hann"), 1),
            (fbp(size=self.full // 4), 4),
            (lz.reconstruct(self.scan, size=self.full // 2), 2),
            (denoised, 1),
        )

    def zooms(self):
        for image, coarser in self.images():
            roi, factor = tuple(count // coarser for count in self.roi), self.factor * coarser
            yield (zoom := lz.zoom(self.scan, image, roi, factor=factor, **self.flags))
        planes = getattr(zoom.image, "planes", [zoom.image.plane])
        middle, grid = (planes[0].middle_mm + planes[-1].middle_mm) / 2, planes[0].grid
        where = {"roi_mm": (*middle, grid.width_mm), "pixel_size": grid.pixel_mm}
        yield lz.zoom(self.scan, **where, **self.flags)

    def error(self, zoom):
        return lz.compare(zoom, self.truth)["rmse"]


def _with_pixels(image, pixels):
    return lz.Volume.of([image]).with_pixels(pixels[None])[0]


def head(views):
    """ASTRA scans a finer, shifted copy of a real slice."""
    truth = finer(source("head"))
    scan = lz.simulate(truth, views=views, bins=512, dose=3e4)
    return Case(scan, truth, 512, (100, 260, 80, 80), 1)


def solid():
    """A body with forty small inclusions, as `tests.ellipsoids` lists them."""
    rng = np.random.default_rng(0)
    places = rng.uniform(-1, 1, (40, 3)) * (20, 20, 12)
    inclusions = [
        (rng.choice([-0.012, 0.02]), tuple(place), tuple(rng.uniform(1, 4, 3)), rng.uniform(0, 3))
        for place in places
    ]
    return [(0.025, (1.0, -1.0, 0.0), (38.0, 35.0, 30.0), 0.3), *inclusions]


def cone(views):
    """Exact chords of ellipsoids, with four rays a pixel."""
    scanner, parts = {"pitch": 1.5, "source_origin": 200.0, "source_detector": 300.0}, solid()
    degrees = np.arange(views) * 360 / views
    exact = ellipsoids.pictures(degrees, (64, 96), *scanner.values(), parts, samples=2)
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-exact)).astype(np.uint16)
    scan = lz.import_scan(counts, geometry="cone-flat", arc=360, flat=2e4, **scanner)
    grid = Grid((160, 200, 200), (0.25,) * 3)
    mu = ellipsoids.draw(grid, parts)
    planes = slice_planes(Plane(grid, scan.plane.placement))
    truth = lz.Volume.of([lz.Image(mu[k], plane, "1/mm", "ct") for k, plane in enumerate(planes)])
    return Case(scan, truth, 96, (44, 36, 24, 16, 16, 16))


def halves(counts, degrees, size, factor, **flags):
    """The scan of the even views, and the reference."""
    even, odd = (
        lz.import_scan(counts[k::2], angles=degrees[k::2], geometry="parallel", pitch=1, **flags)
        for k in (0, 1)
    )
    return even, lz.reconstruct(odd, size=size * factor, prior="tv-hessian")


def tooth():
    with h5py.File(DATA / "measured" / "tooth.h5") as file:
        counts, flat, dark = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        degrees = file["exchange/theta"][:]
    scan, truth = halves(counts, degrees, 640, 1, flat=flat, dark=dark, center=295.9)
    return Case(scan, truth, 640, (288, 268, 60, 60))


def pin():
    folder, rows = DATA / "measured" / "pin", slice(62, 70)
    counts = np.array([tifffile.imread(file)[rows] for file in sorted(folder.glob("tiffs/*"))])
    flat, dark = (tifffile.imread(folder / f"{n}_00001.tiff")[rows] for n in ("flat", "dark"))
    degrees = -88.2 + 2 * np.arange(len(counts))
    scan, truth = halves(counts, degrees, 160, 2, flat=flat, dark=dark, center=86.0)
    return Case(scan, truth, 160, (56, 56, 40, 40), flags={"couple_slices": True})


CASES = {
    "tooth": tooth,
    "pin": pin,
    "head-90": partial(head, 90),
    "head-720": partial(head, 720),
    "cone-45": partial(cone, 45),
    "cone-240": partial(cone, 240),
}


def main(names):
    table = Table("Scan", *KINDS, "Most over least")
    for name in names or CASES:
        case = CASES[name]()
        errors = [case.error(zoom) for zoom in case.zooms()]
        spread = max(errors) / min(errors)
        cells = (f"{error:.4g}" for error in errors)
        table.row(name, *cells, f"{spread:.3f}", met=spread <= MOST_SPREAD)
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", lz.LzoomWarning)
    sys.exit(main(sys.argv[1:]))
