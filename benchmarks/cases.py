"""The real slices that benchmarks scan, and the steps that they share."""

import json
import os
import sys
import time
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from pydicom.data import get_testdata_file

from benchmarks.fair import finer, scanned
from benchmarks.memory import with_peak_mb
from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.images import read_images
from lzoom_cli.modalities.ct.simulation import simulate
from lzoom_cli.model.choices import Preset
from lzoom_cli.model.grid import Box
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction
from tests.steps import reconstruct

ROOT = Path(__file__).parent.parent
OUT = ROOT / "benchmarks" / "out"
DATA = Path(os.environ.get("LZOOM_TEST_DATA", ROOT.parent / "shared" / "data"))
SOURCES = {
    "head": Path(get_testdata_file("J2K_pixelrep_mismatch.dcm")),
    "chest": DATA / "ct" / "chest_nodule_lidc0314.dcm",
    "liver": DATA / "ct" / "abdomen_liver_crlm.dcm",
    "contrast": DATA / "ct" / "chest_contrast_nysbu.dcm",
}
LZOOM = str(Path(sys.executable).with_name("lzoom"))
SOURCE_SIZE = 512
BOX_SIZE = 100


@cache
def source(name):
    if not SOURCES[name].exists():
        sys.exit(f"{SOURCES[name].name} is not at hand; point LZOOM_TEST_DATA at the public scans")
    return read_images(SOURCES[name])[0]


@cache
def scan(name, preset):
    return scanned(simulate, source(name), CtSimulation(preset=Preset(preset)))


@cache
def prepared(name, preset):
    return scan(name, preset).prepared()


@cache
def initial_image(name, preset, size, strength):
    lam = None if strength == 1 else initial_image(name, preset, size, 1.0).lam
    return reconstruct(
        scan(name, preset), Objective(lam=lam, strength=strength), Reconstruction(size=size)
    )


@dataclass(frozen=True)
class Case:
    """A box of 100 x 100 source pixels at (x, y), seen through an initial image of `size`."""

    name: str
    preset: str
    size: int
    x: int
    y: int
    strength: float = 1.0

    @property
    def factor(self):
        """The zoom that brings the initial image back to the source's pixels."""
        return SOURCE_SIZE // self.size

    @property
    def box(self):
        return Box.of(*(value // self.factor for value in (self.x, self.y, BOX_SIZE, BOX_SIZE)))

    @cached_property
    def truth(self):
        return finer(source(self.name))

    @property
    def reconstruction(self):
        return initial_image(self.name, self.preset, self.size, self.strength)

    def first(self):
        return InitialImage(prepared(self.name, self.preset), self.reconstruction.image)


TEMPORAL, NODULE = (100, 260), (132, 192)
PAPER = Case("head", "low-dose", 256, *TEMPORAL)


def best_of(runs, function, warm=False):
    """The shortest of several timings in seconds. Unless `warm`, one more run compiles first."""
    if not warm:
        function()
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


class Table:
    """Markdown, printed a row at a time. `verdict` ends a benchmark with its exit code."""

    def __init__(self, *headings):
        self._missed = 0
        print()
        self.row(*headings)
        print("|---" * len(headings) + "|")

    def row(self, *cells, met=True):
        self._missed += not met
        print("| " + " | ".join(map(str, cells)) + " |" + " MISSED" * (not met), flush=True)

    def verdict(self):
        return int(self._missed > 0)


def command(*words):
    """The seconds, peak GB and JSON of a whole command."""
    began = time.perf_counter()
    flags = ["--json", *["--force", "--quiet"] * ("-o" in words)]
    printed, megabytes = with_peak_mb(LZOOM, *words, *flags)
    return time.perf_counter() - began, megabytes * 1024 / 1e6, json.loads(printed)
