"""A small volume, its scan and its initial image."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from lzoom_cli.io.images import write_images
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import HU, Image, Placement, Plane
from tests.phantoms import ELLIPSES, draw
from tests.support import lzoom

SLICES = 12
SCANNER = "--views", 48, "--bins", 64


@dataclass(frozen=True)
class Volume:
    source: Path
    scan: Path
    first: Path

    def command(self, name):
        """One of each kind of work, long enough to be killed in the middle."""
        box = self.scan, self.first, "--roi=6,5,9,8", "--tolerance=0"
        return {
            "simulate": ("simulate", self.source, *SCANNER),
            "reconstruct": ("reconstruct", self.scan, "--tolerance=0", "--iterations=60"),
            "zoom": ("zoom", *box, "--iterations=60"),
            "sweep": ("sweep", *box, "--iterations=60", "--slices=3"),
            "resolution": ("resolution", self.scan, "--size=14", "--slices=3:5", "--lambda=300"),
        }[name]


def slice_of(index):
    """Each differs from the others, so that none can stand in for its neighbour."""
    grid = Grid.flat((36, 40), (2.5, 2.5))
    mu = draw(grid, [*ELLIPSES, (0.02, 2.0 * index - 12, -18.0, 4.0, 4.0, 0.0)])
    plane = Plane(grid, Placement((5.0, -40.0, 12.0 + 3 * index), thickness_mm=3.0))
    return Image(np.rint(mu * 50_000 - 1000), plane, HU, "ct")


def save(path, images, folder=False):
    write_images(path, [image.plane for image in images], images, {}, "test", folder)
    return path


@pytest.fixture(scope="package")
def volume(tmp_path_factory):
    folder = tmp_path_factory.mktemp("Jane_Doe")
    source = save(folder / "series", [slice_of(index) for index in range(SLICES)], folder=True)
    volume = Volume(source, folder / "scan.h5", folder / "first.nii")
    lzoom("simulate", source, "-o", volume.scan, *SCANNER)
    lzoom("reconstruct", volume.scan, "-o", volume.first, "--size", 20)
    return volume


@pytest.fixture(scope="package")
def unbroken(volume, tmp_path_factory):
    """The output and the JSON of a command's plain, local run."""
    runs = {}

    def run(name):
        if name not in runs:
            output = tmp_path_factory.mktemp(name) / output_name(name)
            runs[name] = output, lzoom(*volume.command(name), "-o", output, "--json").json
        return runs[name]

    return run


def output_name(command):
    return {"simulate": "out.h5", "sweep": "out"}.get(command, "out.nii")


def contents(output):
    """The bytes that hold pixels. Equal images give equal files."""
    files = [*sorted(output.glob("step-*")), output / "sweep.csv"] if output.is_dir() else [output]
    return [file.read_bytes() for file in files]
