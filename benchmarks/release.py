"""Whole commands against an earlier release's, on scans that the release wrote.

    python -m benchmarks.release [COMMIT] [CASE...]

Each has every default, and the shorter of two runs after one that compiles.
"""

import json
import os
import subprocess
import sys
import time
from functools import cache

import numpy as np
import tifffile

from benchmarks.backgrounds import solid
from benchmarks.cases import DATA, OUT, ROOT, SOURCES, Table
from benchmarks.cylinder import BOX, SCANNER
from tests import ellipsoids

RELEASE = "62c3089"
MOST_TIME, MOST_LOSS_DB = 1.2, 0.1
_MAIN = "from lzoom_cli.cli.main import main; main()"


@cache
def checkout(commit):
    folder = OUT / commit
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=-1)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return folder


def run(tree, *words):
    """The seconds and the JSON of a command of the source in `tree`."""
    began = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, "-P", "-c", _MAIN, *map(str, words), "--json", "--force", "--quiet"],
        env=os.environ | {"PYTHONPATH": str(tree)},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - began, json.loads(printed.stdout)


def made(old, name, *words):
    path = old.with_name(f"{old.name}-{name}")
    if not path.exists():
        run(old, *words, "-o", path)
    return path


def head(old, preset, *first):
    source = SOURCES["head"]
    scan = made(old, f"{preset}.h5", "simulate", source, "--preset", preset)
    image = made(old, f"{preset}{''.join(first)}.dcm", "reconstruct", scan, *first)
    roi = "50,130,50,50" if "--size=256" in first else "100,260,100,100"
    return "zoom", scan, image, "--roi", roi, "--reference", source


def cone(old, *first):
    scanner, degrees = (1.0, 200.0, 300.0), np.arange(240) * 1.5
    if not (views := OUT / "release-cone.tif").exists():
        exact = ellipsoids.pictures(degrees, (96, 144), *scanner, solid(), samples=2)
        tifffile.imwrite(views, np.random.default_rng(0).poisson(2e4 * np.exp(-exact)).astype("u2"))
    flags = "--pitch={} --source-origin={} --source-detector={}".format(*scanner).split()
    flags += ["--geometry=cone-flat", "--arc=360", "--flat=20000"]
    scan = made(old, "cone.h5", "import", views, *flags)
    image = [made(old, f"cone{''.join(first)}.nii", "reconstruct", scan, *first)] if first else []
    return "zoom", scan, *image, "--roi-mm=4,-6,3,16", "--pixel-size=0.33"


def cylinder(old):
    scan = made(old, "cylinder.h5", "import", DATA / "cone" / "cylinder", *SCANNER.split())
    return "zoom", scan, BOX


def whole(old):
    return "reconstruct", head(old, "low-dose", "--size=256")[1], "--size=256"


def mri(old):
    source = DATA / "other" / "mr_t1_sts001.dcm"
    scan = made(old, "mri.h5", "simulate", source, "--modality=mri")
    image = made(old, "mri.dcm", "reconstruct", scan, "--size=256")
    return "zoom", scan, image, "--roi=80,100,50,50", "--reference", source


CASES = {
    "low-dose": lambda old: head(old, "low-dose", "--size=256"),
    "clinical": lambda old: head(old, "clinical", "--size=256"),
    "clinical-from-fbp": lambda old: head(old, "clinical", "--solver=fbp"),
    "whole-slice": whole,
    "mri": mri,
    "cone": cone,
    "cone-from-fbp": lambda old: cone(old, "--solver=fbp"),
    "cylinder": cylinder,
}


def main(words):
    commit = words.pop(0) if words and words[0] not in CASES else RELEASE
    old, table = checkout(commit), Table("Case", f"{commit}, s", "Now, s", "Ratio", "Gain, dB")
    for name in words or CASES:
        command = *CASES[name](old), "-o", OUT / "release.nii"
        runs = [[run(tree, *command) for tree in (old, ROOT)] for _ in range(3)]
        before, now = np.min([[seconds for seconds, _ in pair] for pair in runs[1:]], axis=0)
        errors = [facts.get("rmse") for _, facts in runs[0]]
        gain_db = 20 * np.log10(errors[0] / errors[1]) if errors[0] else None
        met = now <= MOST_TIME * before and (gain_db or 0) > -MOST_LOSS_DB
        gain = "" if gain_db is None else f"{gain_db:+.2f}"
        table.row(name, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}", gain, met=met)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
