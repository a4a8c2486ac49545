"""Memory and time against the number of slices, and what threads and Dask workers gain.

Name some of `streaming`, `picking`, `threads` and `cluster` to run only those.
"""

import json
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from benchmarks.cases import LZOOM, ROOT, Table
from benchmarks.memory import with_peak_mb
from lzoom_cli.io.images import read_images, write_images
from lzoom_cli.io.scan_file import write_scan
from lzoom_cli.io.scan_file.planes import write_planes
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.ct.simulation import simulate
from lzoom_cli.model.choices import Preset
from lzoom_cli.model.image import Plane, stacked
from lzoom_cli.settings.simulation import CtSimulation
from lzoom_cli.settings.solving import Objective, Reconstruction
from tests.run.batch.dask_cluster import DaskCluster
from tests.steps import reconstruct

SLICES = 200
ZOOM = "zoom", "scan.h5", "first.nii", "--roi=34,30,44,36", "--lambda=300"


def lzoom(*arguments):
    """A run's `seconds`, with its peak memory."""
    printed, peak_mb = with_peak_mb(LZOOM, *arguments, "-o", "out.nii", "--force", "--json", "-q")
    return json.loads(printed)["seconds"] | {"peak_mb": peak_mb}


def planes_like(plane, count):
    return [Plane(plane.grid, stacked(index, 1.0)) for index in range(count)]


def prepare():
    """One slice of the sample phantom, over and over, so that each costs the same."""
    source = read_images(ROOT / "sample_data" / "phantom.dcm")[0]
    scan = simulate(source, CtSimulation(preset=Preset.LOW_DOSE))
    first = reconstruct(scan, Objective(), Reconstruction(size=128)).image
    write_scan(Path("scan.h5"), planes_like(scan.plane, SLICES), [scan] * SLICES, {})
    planes = planes_like(first.plane, SLICES)
    write_images(Path("first.nii"), planes, (replace(first, plane=p) for p in planes), {}, "")
    lzoom(*ZOOM, "--slices=0")


def streaming(table):
    few, many = (lzoom(*ZOOM, f"--slices=0:{count}") for count in (20, SLICES))
    for name, key, most in ("Peak memory in MB", "peak_mb", 1.3), ("Seconds solving", "solve", 11):
        ratio = many[key] / few[key]
        value = f"{many[key]:.1f} / {few[key]:.1f} = {ratio:.2f}"
        table.row(f"{name}, 200 slices over 20", value, f"at most {most}", met=ratio <= most)


def picking(table):
    """A scan that claims 20 GB, of which only the three slices exist: reading another fails."""
    source = read_images(ROOT / "sample_data" / "phantom.dcm")[0]
    scan, count, chosen = (
        simulate(source, CtSimulation(preset=Preset.CLINICAL)),
        2900,
        range(100, 103),
    )
    planes = planes_like(scan.plane, count)
    write_scan(Path("three.h5"), planes[100:103], [scan] * 3, {})
    write_scan(Path("huge.h5"), planes[:1], [scan], {})
    with h5py.File("huge.h5", "r+") as file:
        del file["lzoom/grid"], file["lzoom/placement"]
        write_planes(file, planes)
        for group in "lzoom/geometry", "lzoom/units":
            for name in [name for name, one in file[group].items() if one.dtype.kind == "f"]:
                file[group][name] = np.repeat(file[group].pop(name)[()], count)
        for name in "exchange/data", "exchange/weights":
            rays = file.pop(name)[()]
            shape = rays.shape[0], count, rays.shape[2]
            file.create_dataset(name, shape, rays.dtype, chunks=rays.shape, fillvalue=np.nan)
            file[name][:, chosen.start : chosen.stop] = rays.repeat(3, axis=1)
        size_gb = 2 * file["exchange/data"].nbytes / 1e9
    assert len(read_scan(Path("huge.h5"))) == count
    lzoom("reconstruct", "three.h5", "--solver=fbp", "--size=128")
    Path("out.nii").rename("three.nii")
    small = lzoom("zoom", "three.h5", "three.nii", *ZOOM[3:])
    huge = lzoom("zoom", "huge.h5", "three.nii", *ZOOM[3:], "--slices=100:103")
    for name, key in ("Seconds", "total"), ("Peak memory in MB", "peak_mb"):
        value = f"{huge[key]:.1f} / {small[key]:.1f} = {huge[key] / small[key]:.2f}"
        measure = f"{name}, 3 slices of {size_gb:.0f} GB over a scan of those 3"
        table.row(measure, value, "below 1.3", met=huge[key] < 1.3 * small[key])


def speed_up(table, what, one, two, least=None):
    for key in "solve", "total":
        ratio = one[key] / two[key]
        value = f"{one[key]:.1f} / {two[key]:.1f} = {ratio:.2f}"
        target = f"at least {least}" if least else ""
        table.row(f"Seconds ({key}), one {what} over two", value, target, met=ratio >= (least or 0))


def threads(table):
    speed_up(table, "thread", *(lzoom(*ZOOM, "--slices=0:60", f"--threads={n}") for n in (1, 2)))


def cluster(table):
    tiny = "reconstruct", "scan.h5", "--solver=fbp", "--size=8", "--threads=1"
    with DaskCluster(Path.cwd()) as dask:
        runs, remote = [], f"--scheduler={dask.address}"
        for workers in 1, 2:
            dask.add_workers(1)
            lzoom(*ZOOM, "--slices=0:4", remote)  # New workers load their kernels.
            runs.append(lzoom(*ZOOM, "--slices=0:120", remote))
            if workers == 1:
                lzoom(*tiny, "--slices=0", remote)
                cost_s = lzoom(*tiny, remote)["solve"] - lzoom(*tiny)["solve"]
    speed_up(table, "worker", *runs, least=1.7)
    table.row(
        "Dask's cost for a task that carries 1.5 MB, in ms", f"{1e3 * cost_s / SLICES:.1f}", ""
    )


def main():
    parts = {part.__name__: part for part in (streaming, picking, threads, cluster)}
    chosen = [parts[name] for name in sys.argv[1:] or parts]
    table = Table("Measure", "Result", "Target")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        prepare()
        for part in chosen:
            part(table)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
