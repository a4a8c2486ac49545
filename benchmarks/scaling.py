"""Time and peak memory of whole commands, at the usual sizes and at ten times each."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import LZOOM, Table, source
from benchmarks.memory import with_peak_mb
from lzoom_cli.io.images import write_images
from lzoom_cli.model.grid import as_vector
from lzoom_cli.model.image import Plane

MOST_MB = 1000
LOW_DOSE = "--preset", "low-dose", "--projector", "native"
# Slices, simulate's flags, the first stage's size and the box. Lambda is automatic throughout.
CASES = {
    "Usual: `low-dose`, 256², a 50² box": (1, LOW_DOSE, 256, "50,130,50,50"),
    "10 x pixels: 810², a 158² box": (1, LOW_DOSE, 810, "158,411,158,158"),
    "10 x views: 3600": (1, (*LOW_DOSE, "--views", "3600"), 256, "50,130,50,50"),
    "10 x slices": (10, LOW_DOSE, 256, "50,130,50,50"),
    "`clinical`, 512², a 50² box": (1, ("--preset", "clinical"), 512, "125,285,50,50"),
}


def write_volume(path, slices):
    head = source("head")
    place = head.plane.placement
    origins = (as_vector(place.origin_mm + k * place.normal) for k in range(slices))
    planes = [Plane(head.plane.grid, replace(place, origin_mm=origin)) for origin in origins]
    write_images(path, planes, (replace(head, plane=plane) for plane in planes), {}, "head")


def measured(*arguments):
    began = time.perf_counter()
    _, megabytes = with_peak_mb(LZOOM, *arguments, "--force", "--quiet")
    return time.perf_counter() - began, megabytes


def main():
    table = Table("Case", "`reconstruct`, s", "MB", "`zoom`, s", "MB")
    with tempfile.TemporaryDirectory() as folder:
        image, scan, first, out = (Path(folder, n) for n in ("in.nii", "s.h5", "f.nii", "z.nii"))
        for label, (slices, flags, size, roi) in CASES.items():
            write_volume(image, slices)
            measured("simulate", image, "-o", scan, *flags)
            whole = measured("reconstruct", scan, "-o", first, "--size", str(size))
            box = measured("zoom", scan, first, "-o", out, "--roi", roi)
            cells = f"{whole[0]:.1f}", f"{whole[1]:.0f}", f"{box[0]:.1f}", f"{box[1]:.0f}"
            table.row(label, *cells, met=max(whole[1], box[1]) < MOST_MB)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
