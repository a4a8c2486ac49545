"""`assess` of one scan, against zooms of 100 independent scans with and without lesions.

Every scan gets its own initial image, and lesions are drawn into the source. The zooms are kept
in benchmarks/out; delete `repeats-*` there after changing a solver. Name cases to run only those.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property

import nibabel
import numpy as np

import lzoom_cli as lz
from benchmarks.cases import DATA, OUT, SOURCES, Table
from lzoom_cli.inverse.gaussian import from_counts
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.util.threads import thread_count
from tests.support import ROOT

SCANS = 100
CT = {"preset": "low-dose"}


def places_mm(image):
    """Each voxel's LPS, with the slices first."""
    planes = getattr(image, "planes", None) or [image.plane]
    steps = np.array([planes[0].placement.down, planes[0].placement.right])
    flat = np.moveaxis(np.indices(planes[0].grid.shape[1:]), 0, -1) * planes[0].grid.spacing_mm[1:]
    return np.array([plane.first_pixel_mm + flat @ steps for plane in planes])


@dataclass
class Case:
    path: object
    scanner: dict
    size: int
    roi: tuple
    lesions: tuple
    priors: tuple = ("tv-hessian", "tv")
    zoom: dict = field(default_factory=lambda: {"factor": 2})

    thinned: int = 1
    """Every so many of the file's voxels are kept, where all would make 100 scans too slow."""

    @cached_property
    def image(self):
        if self.thinned == 1:
            return lz.read(self.path)
        lz.write(path := OUT / f"repeats-{self.path.name[:7]}.nii", lz.read(self.path), force=True)
        nibabel.load(path, mmap=False).slicer[(slice(None, None, self.thinned),) * 3].to_filename(
            path
        )
        return lz.read(path)

    @cached_property
    def sources(self):
        """The image as it is, and with each lesion at the middle of the zoom."""
        image, zoom = self.image, self.zooms_of_first[self.priors[0]].image
        middle = places_mm(zoom)[tuple(np.array(places_mm(zoom).shape[:3]) // 2)]
        distance = np.linalg.norm(places_mm(image) - middle, axis=-1).reshape(image.pixels.shape)
        pixel_mm = image.plane.grid.pixel_mm
        added = [c * np.clip(0.5 + (d / 2 - distance) / pixel_mm, 0, 1) for d, c in self.lesions]
        change = getattr(image, "with_pixels", lambda pixels: replace(image, pixels=pixels))
        return [image, *(change(image.pixels + each) for each in added)]

    @cached_property
    def first(self):
        scan = lz.simulate(self.image, **self.scanner, seed=SCANS)
        return scan, lz.reconstruct(scan, size=self.size)

    @cached_property
    def zooms_of_first(self):
        return {p: lz.zoom(*self.first, self.roi, prior=p, **self.zoom) for p in self.priors}

    @cached_property
    def exact(self):
        plain = {key: value for key, value in self.scanner.items() if key != "dose"}
        return [lz.simulate(each, **plain, noise="none")[0] for each in self.sources]

    def scans(self, seed):
        """A lesion in a CT slice stops some of the very photons that were counted without it."""
        if self.scanner.get("preset") != "low-dose":
            return [lz.simulate(each, **self.scanner, seed=seed) for each in self.sources]
        rng, dose = np.random.default_rng(seed), self.scanner.get("dose", 2 * 10**3.5)
        plain, *others = (part.likelihood.data for part in self.exact)
        counts = rng.poisson(dose * np.exp(-plain))
        each = counts, *(rng.binomial(counts, np.exp(np.minimum(plain - p, 0))) for p in others)
        measured = (Measurements.of(from_counts(c, dose)) for c in each)
        return [lz.Scan.of([replace(self.exact[0], measurements=m)]) for m in measured]

    def zooms(self, seed):
        """Priors x (no lesion, each lesion) x voxels."""
        scans = self.scans(seed)
        first = lz.reconstruct(scans[0], size=self.size, lam=self.first[1].lam, threads=1)
        return np.array([
            [
                lz.zoom(s, first, self.roi, prior=p, lam=z.lam, threads=1, **self.zoom).image.pixels
                for s in scans
            ]
            for p, z in self.zooms_of_first.items()
        ], np.float32)  # fmt: skip


CASES = {
    "chest": Case(SOURCES["chest"], CT, 256, (76, 104, 32, 32), ((3, 300), (6, 300))),
    "liver": Case(SOURCES["liver"], CT, 256, (60, 110, 32, 32), ((6, 300), (12, 100))),
    "liver-1e5": Case(
        SOURCES["liver"], CT | {"dose": 1e5}, 256, (60, 110, 32, 32), ((3, 100), (6, 100))
    ),
    "head-3e4": Case(
        SOURCES["head"],
        CT | {"dose": 3e4},
        256,
        (110, 110, 32, 32),
        ((4, 100),),
        ("tv-hessian", "bm3d", "l2"),
    ),
    "pet": Case(
        DATA / "other" / "pet_fdg_sts001.dcm",
        {"modality": "pet"},
        64,
        (26, 26, 14, 14),
        ((20, 3000),),
        ("tv-hessian",),
    ),
    "mri": Case(
        DATA / "other" / "mr_t1_sts001.dcm",
        {"modality": "mri"},
        64,
        (22, 26, 14, 14),
        ((6, 100),),
        ("tv-hessian",),
        thinned=4,
    ),
    "cone": Case(
        ROOT / "sample_data" / "phantom-3d.nii.gz",
        {"preset": "cbct", "bins": 48, "views": 60, "dose": 2000},
        32,
        (12, 12, 6, 8, 8, 8),
        ((10, 300),),
        ("tv-hessian",),
        {"factor": 2, "margin": 4},
        thinned=2,
    ),
}


def zooms(job):
    return CASES[job[0]].zooms(job[1])


def ensemble(name):
    case, path = CASES[name], OUT / f"repeats-{name}.npy"
    if not path.exists():
        case.zooms(SCANS)  # All that the scans share is made before the workers start.
        with ProcessPoolExecutor(thread_count()) as pool:
            np.save(path, list(pool.map(zooms, [(name, seed) for seed in range(SCANS)])))
    return np.load(path).astype(float)


def d_prime(signal, noise, near):
    """TG-233's, from the scans' own spectra in a window about the lesion; and by direct trial."""
    axes = tuple(range(1, noise.ndim))
    nps = (abs(np.fft.fftn(noise * near, axes=axes)) ** 2).mean(axis=0) / (near**2).sum()
    power = abs(np.fft.fftn(signal)) ** 2
    scores = np.tensordot(noise, signal, signal.ndim)
    return power.mean() / (power * nps).mean() ** 0.5, (signal**2).sum() / scores.std()


def rows(name):
    case, repeats = CASES[name], ensemble(name)
    for index, (prior, zoom) in enumerate(case.zooms_of_first.items()):
        places = places_mm(zoom.image)
        middle = places[tuple(np.array(places.shape[:3]) // 2)]
        distance = np.linalg.norm(places - middle, axis=-1).reshape(zoom.image.pixels.shape)
        found = lz.assess(
            *case.first, case.roi, prior=prior, lam=zoom.lam, lesion=case.lesions, **case.zoom
        )
        plain, *others = repeats[:, index].swapaxes(0, 1)
        noise = (plain - plain.mean(axis=0)) * (SCANS / (SCANS - 1)) ** 0.5
        sizes = [np.mean(each**2) ** 0.5 for each in (found.noise.pixels, noise)]
        for lesion, images in zip(found.lesions, others, strict=True):
            signal, size_mm = (images - plain).mean(axis=0), lesion.diameter_mm
            recovered = signal[distance <= size_mm / 2].mean() / lesion.contrast
            near = np.cos(np.pi / 2 * np.minimum(distance / distance.max() * 2**0.5, 1))
            yield prior, lesion, sizes, recovered, d_prime(signal, noise, near)


def main(names):
    warnings.simplefilter("ignore", lz.LzoomWarning)
    table = Table(
        "Case", "Prior", "Lesion", "Noise", "Recovered", "d'", "Its interval", "d' by trial"
    )
    are_held = []
    for name in names:
        for prior, lesion, (noise, true), recovered, (d, tried) in rows(name):
            low, high = lesion.d_prime_interval
            are_held.append(low <= d <= high)
            table.row(
                name,
                prior,
                f"{lesion.diameter_mm:g} mm, {lesion.contrast:g}",
                f"{noise:.3g} ({true:.3g})",
                f"{lesion.recovered:.2f} ({recovered:.2f})",
                f"{lesion.d_prime:.1f} ({d:.1f})",
                f"{low:.1f} to {high:.1f}",
                f"{tried:.1f}",
                met=abs(noise / true - 1) <= 0.1
                and abs(lesion.recovered - recovered) <= 0.1
                and abs(lesion.d_prime / d - 1) <= 0.15,
            )
    held = f"holds {sum(are_held)} of {len(are_held)}"
    table.row("All", *[""] * 5, held, "", met=np.mean(are_held) >= 0.85)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or CASES))
