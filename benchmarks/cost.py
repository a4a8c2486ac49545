"""What a 3D box costs, with every default on. Name parts to run only those.

Each figure is a ratio within one run. The scans, 12 GB in all, are kept in benchmarks/out.
"""

import os
import sys
import time
import warnings
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from PIL import Image

import lzoom_cli as lz
from benchmarks import cone_scans, helical, release
from benchmarks.cases import DATA, OUT, ROOT, Table, best_of, command
from benchmarks.cylinder import BOX, SCANNER
from lzoom_cli.model.rays import Rays
from lzoom_cli.util.threads import parallel_map

ZOOM = "-o", OUT / "cost.nii"
CIRCLE = "--geometry=cone-flat --arc=360 --source-origin=1000 --source-detector=1500"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma,+bmi,+bmi2,+sse4.2"}


class Ratios(Table):
    def __init__(self):
        super().__init__("Work", "s", "GB", "Against", "s", "Ratio", "Target")

    def add(self, work, ours, against, theirs, most=None, gb=None):
        met = (most is None or ours <= most * theirs) and (gb or 0) < 2
        cells = f"{ours:.3g}", f"{gb:.2f}" if gb else "", against, f"{theirs:.3g}"
        self.row(work, *cells, f"{ours / theirs:.3g}", f"{most:.3g}" if most else "", met=met)


def old(*words):
    return release.run(release.checkout(release.RELEASE), *words)[0]


def cylinders():
    """As the release imported it, and as it is imported now."""
    if not (scan := OUT / "cylinder.h5").exists():
        command("import", DATA / "cone" / "cylinder", "-o", scan, *SCANNER.split())
    return release.cylinder(release.checkout(release.RELEASE))[1], scan


def cylinder(table):
    before, scan = cylinders()
    pairs = [
        (old("zoom", before, BOX, *ZOOM), *command("zoom", scan, BOX, *ZOOM)[:2]) for _ in "ab"
    ]
    theirs, ours, gb = np.min(pairs, axis=0)
    table.add("The README's zoom", ours, release.RELEASE, theirs, 1 / 2.5, gb)
    plain = command("zoom", scan, BOX, *ZOOM, "--focus=off")[0]
    table.add("The same with `--focus off`", plain, release.RELEASE, theirs)
    with patch.dict(os.environ, AVX2):
        command("zoom", scan, BOX, *ZOOM, "--lambda=200", "--iterations=2")  # Compiles.
        narrow = command("zoom", scan, BOX, *ZOOM)[0]
    table.add("The same with AVX2 alone", narrow, "This processor's own", ours)


def workspace(table):
    before, scan = cylinders()
    box, times = (8, 10, -14, 12), []
    theirs = old("zoom", before, "--roi-mm={},{},{},{}".format(*box), *ZOOM)
    with lz.Workspace(scan) as work:
        [*work.steps(roi_mm=(-8, 10, -14, 12))]
        began = time.perf_counter()
        times = [time.perf_counter() - began for _ in work.steps(roi_mm=box)]
    table.add("A further 48³ box: its first picture", times[0], release.RELEASE, theirs, 1 / 50)
    table.add("Its last", times[-1], release.RELEASE, theirs, 1 / 10)


def assess(table):
    (before, scan), flags = cylinders(), (BOX, "-o", OUT / "cost-report")
    ours, gb, _ = command("assess", scan, *flags)
    theirs = old("assess", before, BOX, "-o", OUT / "cost-old-report")
    table.add("`assess` of the README's box", ours, release.RELEASE, theirs, 1 / 4, gb)


def compiling(table):
    def extra(tree):
        with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            cold, warm = (release.run(tree, *words, *ZOOM)[0] for _ in "ab")
        return cold - warm

    words = release.cone(before := release.checkout(release.RELEASE))
    table.add("Compiling for a first 3D zoom", extra(ROOT), release.RELEASE, extra(before), 1 / 2)


def views(table):
    times = []
    for count in 360, 2880:
        scan = cone_scans.large_scan(256, count, 1.5, cone_scans.PHOTONS * 360 / count)
        seconds, gb, _ = command("zoom", scan, "--roi-mm=30,-20,-20,64", *ZOOM)
        rays = lz.read(scan)[0].prepared().measurements
        reading = best_of(1, lambda rays=rays: rays.take(Rays.all(rays.shape)))
        times.append(seconds - reading)
    table.add("64³ from 2,880 views, less reading them", times[1], "From 360", times[0], 1.5, gb)


def imported(is_spoiled, side, views):
    """The folder, its scan, and the seconds and GB of `import`. A spoiled one has no flat."""
    folder = cone_scans.png_folder(is_spoiled, side, views)
    flags = [*CIRCLE.split(), f"--pitch={cone_scans.DETECTOR_WIDTH_MM / side}"]
    if not is_spoiled:
        flags.append(f"--flat={cone_scans.PHOTONS}")
    scan = folder.with_suffix(".h5")
    return folder, scan, *command("import", folder, "-o", scan, *flags)[:2]


def poor_fit(table):
    times = []
    for is_spoiled in False, True:
        folder, scan, seconds, gb = imported(is_spoiled, 2048, 226)
        decoding = best_of(1, lambda at=folder: parallel_map(_decode, at.glob("*.png")), warm=True)
        table.add(f"`import` of {folder.name}", seconds, "Decoding it", decoding, 4, gb)
        times.append(command("zoom", scan, "--roi-mm=26,-20,-20,12.75", "--pixel-size=.25", *ZOOM))
    (clean, *_), (spoiled, gb, _) = times
    table.add("51³ from 226 x 2048², spoiled", spoiled, "Clean", clean, 1.5, gb)


def _decode(path):
    with Image.open(path) as picture:
        picture.load()


def helix(table):
    words = "zoom", helical.folder_of(), helical.scanners_image(), helical.ROI, "--pixel-size=.25"
    ours, gb, _ = command(*words, *ZOOM)
    table.add("The clinical helix's box", ours, release.RELEASE, old(*words, *ZOOM), 1 / 3, gb)


def ten_times(table):
    """Of a 32³ box from 120 x 128² pictures."""

    def zoom(scan, side_mm=48, boxes=1):
        rois = [f"--roi-mm={30 - 6 * k},-20,-20,{side_mm}" for k in range(boxes)]
        return command("zoom", scan, *rois, "--pixel-size=1.5", *ZOOM)[:2]

    for is_spoiled, name in (False, "Clean"), (True, "Spoiled"):
        usual, _ = zoom(scan := imported(is_spoiled, 128, 120)[1])
        larger = {
            "views": zoom(imported(is_spoiled, 128, 1200)[1]),
            "rays a view": zoom(imported(is_spoiled, 404, 120)[1]),
            "voxels": zoom(scan, side_mm=103.5),
            "boxes": zoom(scan, boxes=10),
        }
        for what, (seconds, gb) in larger.items():
            table.add(f"{name}, ten times the {what}", seconds, "The usual", usual, 10, gb)


PARTS = cylinder, workspace, assess, compiling, views, poor_fit, helix, ten_times

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios, named = Ratios(), {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or named:
        named[name](ratios)
    sys.exit(ratios.verdict())
