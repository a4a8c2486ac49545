"""The default zoom on public slices and volumes that no constant was tuned on.

Every scan is of a finer, shifted truth. Name parts to run only those.
"""

import csv
import sys
import warnings
from itertools import product
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

import lzoom_cli as lz
from benchmarks.cases import BOX_SIZE, DATA, Table, source
from benchmarks.fair import each, finer, gains_db, scanned, span
from lzoom_cli.modalities.ct.simulation import simulate
from lzoom_cli.model import resample
from lzoom_cli.model.choices import Filter, Preset
from lzoom_cli.model.scores import overlay
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction
from lzoom_cli.tasks.problems.whole import Whole
from lzoom_cli.util.arrays import rms
from tests.modalities.ct.test_physics import cupping, image_of, scan_of

SIGMAS = 0, 0.5, 0.7, 1, 1.4, 2, 3
"""In pixels: the further smoothings among which FBP takes the best."""
VOLUMES = {
    "chest_rider": ((130, 210), (210, 290), (290, 190)),
    "temporal_bone_vhp": ((130, 230), (206, 160), (290, 230)),
}
"""The corners of three boxes. Each is zoomed in its own third of the slices."""


def public_slices():
    with (DATA / "slices" / "manifest.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        (next(DATA.glob(f"slices/{r['name']}.*")), int(r["box_x"]), int(r["box_y"])) for r in rows
    ]


class Trial:
    """Errors in HU, in a box that is zoomed by 2 from a 256 x 256 initial image."""

    def __init__(self, truth, scan, x, y):
        self.scan, self.first = scan, lz.reconstruct(scan, size=256)
        self._truth, self._roi = truth, (x // 2, y // 2, BOX_SIZE // 2, BOX_SIZE // 2)

    def _zoom(self, **flags):
        image = lz.zoom(self.scan, self.first, self._roi, factor=2, **flags).image
        slices = list(image) if isinstance(image, lz.Volume) else [image]
        truth = [overlay(one, true).pixels for one, true in zip(slices, self._truth, strict=True)]
        return np.array([one.pixels for one in slices]), np.array(truth)

    def error(self, **flags):
        return rms(np.subtract(*self._zoom(**flags)))

    def bicubic(self):
        (x, y, width, height), first = self._roi, self.first.image.pixels.reshape(-1, 256, 256)
        enlarged = resample.bicubic(first, (len(first), 512, 512))
        box = enlarged[:, 2 * y : 2 * (y + height), 2 * x : 2 * (x + width)]
        return rms(box - self._zoom(solver="fbp")[1])

    def fbp(self):
        """At the filter and smoothing, along z too, that are best for the truth."""
        errors = []
        for name in Filter:
            image, truth = self._zoom(solver="fbp", filter=name)
            for along, across in product(SIGMAS[: min(len(image), 5)], SIGMAS):
                errors.append(rms(ndimage.gaussian_filter(image, (along, across, across)) - truth))
        return min(errors)


def slice_errors(preset, path, x, y):
    truth = finer(lz.read(path))
    trial = Trial([truth], lz.simulate(truth, preset=preset, units="hu"), x, y)
    return trial.bicubic(), trial.fbp(), trial.error(), trial.error(prior="bm3d")


def slices():
    table = Table("Preset", "Over bicubic, dB", "Over FBP, dB", "BM3D adds, dB", "Boxes lost")
    for preset in "low-dose", "fine":
        errors = each(slice_errors, [(preset, *case) for case in public_slices()])
        bicubic, fbp, zoom, bm3d = np.transpose(errors)
        gains = gains_db(bicubic, zoom), gains_db(fbp, zoom), gains_db(zoom, bm3d)
        lost = f"{np.sum(zoom > bicubic)} of {len(zoom)}"
        table.row(f"`{preset}`", *map(span, gains), lost, met=gains[0].mean() > 0)
    return table.verdict()


def volume_errors(name, third):
    volume = lz.read(DATA / "volumes" / f"{name}.nii.gz")
    truth = [finer(volume[k]) for k in np.array_split(range(len(volume)), 3)[third]]
    scan = lz.simulate(lz.Volume.of(truth), preset="low-dose", units="hu")
    trial = Trial(truth, scan, *VOLUMES[name][third])
    coupled = (trial.error(couple_slices=True, prior=prior) for prior in (None, "bm3d"))
    return trial.bicubic(), trial.fbp(), trial.error(), *coupled


def volumes():
    table = Table(
        *("Volume", "Slice by slice, over bicubic", "Coupling adds", "Coupled, over bicubic"),
        *("Coupled, over FBP", "BM3D adds", "With BM3D, over bicubic"),
    )
    for name in VOLUMES:
        errors = each(volume_errors, [(name, third) for third in range(3)])
        bicubic, fbp, alone, coupled, bm3d = np.transpose(errors)
        pairs = (bicubic, alone), (alone, coupled), (bicubic, coupled), (fbp, coupled)
        gains = [gains_db(*pair) for pair in (*pairs, (coupled, bm3d), (bicubic, bm3d))]
        met = gains[1].mean() >= 1 and gains[4].mean() >= 0.5 and gains[2].min() >= 0
        table.row(f"`{name}`", *map(span, gains), met=met and gains[2].mean() >= 2.5)
    return table.verdict()


def blur_errors(path, x, y):
    truth = finer(lz.read(path))
    sharp = lz.simulate(truth, units="hu", projector="native", views=8)
    blur_mm = 3 * sharp[0].acquisition.geometry.pitch_mm
    with TemporaryDirectory() as folder:
        lz.simulate(truth, units="hu", blur=blur_mm, output=(file := f"{folder}/scan.h5"))
        stated = (lz.import_scan(file, blur=share * blur_mm) for share in (0, 1, 1.3))
        return [Trial([truth], one, x, y).error() for one in stated]


def blur():
    table = Table("A blur of 3 bins, `fine`", "Gain over ignoring it, dB")
    ignored, *modelled = np.transpose(each(blur_errors, public_slices()))
    exact, large = (gains_db(ignored, errors) for errors in modelled)
    table.row("Stated exactly", span(exact), met=exact.mean() >= 2)
    table.row("Stated 30% too large", span(large), met=large.mean() > 0)
    return table.verdict()


def liver(dose, seed):
    """The mean error in the liver and the RMSE, with plain logarithms and as lzoom takes them."""
    image = source("liver")
    part = scanned(simulate, image, CtSimulation(preset=Preset.LOW_DOSE, dose=dose, seed=seed))
    found = []
    for one in part, part.prepared():
        whole = Whole(one, Objective(), Reconstruction(size=256))
        result = whole.solve(whole.choose().lam).image
        error = result.pixels - overlay(result, finer(image)).pixels
        found += [error[100:150, 60:110].mean(), rms(error)]
    return found


def counts():
    table = Table("Photons", "Plain logarithm: mean, HU", "RMSE", "lzoom: mean, HU", "RMSE")
    for dose in 2 * 10**3.5, 2000:
        errors = np.mean(each(liver, [(dose, seed) for seed in range(6)]), axis=0)
        met = abs(errors[2]) <= 2 and errors[3] <= errors[1]
        table.row(f"{dose:.0f}", *(f"{error:.1f}" for error in errors), met=met)
    return table.verdict()


def hardening_change(path, *_):
    with TemporaryDirectory() as folder:
        lz.simulate(finer(lz.read(path)), units="hu", output=(file := f"{folder}/scan.h5"))
        scans = file, lz.import_scan(file, beam_hardening="auto")
        a, b = (lz.reconstruct(s, solver="fbp", size=256).image.pixels + 1000 for s in scans)
    return 100 * rms(a - b) / rms(a)


def hardening():
    table = Table("`--beam-hardening auto`", "%")
    for name, axes in ("cylinder", (90, 90)), ("ellipse", (95, 70)):
        scan = scan_of([(0.02, (0, 0, 0), (*axes, 9000), 0)], True)
        before, after = (
            cupping(image_of(*scan, beam_hardening=how), axes) for how in (None, "auto")
        )
        cells = (
            f"Cupping of a water {name}, before and after",
            f"{100 * before:.1f}, {100 * after:.1f}",
        )
        table.row(*cells, met=abs(after) <= before / 4)
    changes = each(hardening_change, public_slices())
    table.row(
        "The most that a monochromatic slice changes", f"{max(changes):.2f}", met=max(changes) < 0.5
    )
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", lz.LzoomWarning)
    parts = {part.__name__: part for part in (slices, volumes, blur, counts, hardening)}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
