"""Measured data: three public scans through the command line, and the axis on analytic ones."""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
import tifffile
from scipy.ndimage import map_coordinates

from benchmarks.cases import DATA, LZOOM, Table
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.ct.calibrate.axis import find_axis
from tests.measured_files import random_ellipses
from tests.phantoms import BEAMS, sinogram_of, small_geometry
from tests.support import pixels

MEASURED = DATA / "measured"
CRACK = "76,76,36,24"


def lzoom(*arguments):
    command = [LZOOM, *map(str, arguments), "--json", "--quiet"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def helsinki(folder):
    lzoom("reconstruct", MEASURED / "htc2022_ta_full.mat", "-o", folder / "htc.nii")
    theirs = scipy.io.loadmat(MEASURED / "htc2022_ta_full_recon_fbp.mat")["reconFullFbp"] / 0.148322
    ours = pixels(folder / "htc.nii")[24:-24, 24:-24]
    correlation = np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]
    solid = theirs > theirs.max() / 3
    ratio = ours[solid].mean() / theirs[solid].mean()
    yield "HTC 2022: correlation with its authors' FBP", correlation, correlation >= 0.98
    yield "HTC 2022: mean attenuation of the solid, over theirs", ratio, abs(ratio - 1) < 0.02


def tooth(folder):
    scan, first = MEASURED / "tooth.h5", folder / "first.nii"
    lzoom("reconstruct", scan, "-o", first, "--size", 160)
    for solver in ("auto", "fbp"):
        full = folder / f"full-{solver}.nii"
        lzoom("reconstruct", scan, "-o", full, "--solver", solver)
        flags = ["-o", folder / f"zoom-{solver}.nii", "--roi", CRACK, "--reference", full]
        result = lzoom("zoom", scan, first, *flags)
        ratio = result["rmse"] / result["bicubic"]["rmse"]
        yield f"Tooth: zoom's RMSE over bicubic's, against --solver {solver}", ratio, ratio < 1


def arcs(image, radii):
    """At each radius, the largest mean over 30 degrees of its excess over 3 pixels either side."""
    angles = np.radians(np.arange(0, 360, 0.25))
    middle = (len(image) - 1) / 2

    def circle(radius):
        points = middle + radius * np.array([np.sin(angles), np.cos(angles)])
        return map_coordinates(image, points, order=1)

    excess = np.array([circle(r) - (circle(r - 3) + circle(r + 3)) / 2 for r in radii])
    return np.abs(excess.reshape(len(radii), 12, -1).mean(axis=2)).max(axis=1)


def neutron(folder):
    raw, scan = MEASURED / "sinogram_360_neutron_image.tif", folder / "neutron.h5"
    flags = ["--geometry", "parallel", "--arc", 360, "--inclusive"]
    center = lzoom("import", raw, "-o", scan, *flags)["center_bin"]
    lzoom("reconstruct", scan, "-o", folder / "neutron.nii")
    mended = read_scan(scan)[0]
    data = -np.log(np.maximum(tifffile.imread(raw), 1) / 47000)[:, None]
    images = {
        "FBP of the raw columns": mended.acquisition.direct(
            Gaussian(data, np.ones_like(data)), mended.plane.grid
        )[0],
        "FBP": mended.acquisition.direct(mended.likelihood, mended.plane.grid)[0],
        "default": pixels(folder / "neutron.nii"),
    }
    for name, image in images.items():
        # The object's own edges give every radius some excess; an arc stands out from that.
        elsewhere = arcs(image, np.r_[55:63, 76:95, 113:130]).max()
        ratio = arcs(image, np.abs(np.array([139, 314, 346]) - center)).max() / elsewhere
        passed = ratio > 1 if "raw" in name else ratio < 1
        yield f"Neutron: strongest arc over that at other radii, {name}", ratio, passed


def axis(_):
    rng = np.random.default_rng(0)
    for beam in BEAMS:
        for arc_deg in (180, 360):
            errors = []
            for size in (1.0, 2.2) * 8:  # Inside the field, and wider than it.
                truth = small_geometry(beam, 180, 257, rng.uniform(-12, 12), np.radians(arc_deg))
                data = sinogram_of(truth, random_ellipses(rng, size), samples=4)
                found = find_axis(
                    replace(truth, center_bin=128), Gaussian(data, np.ones_like(data))
                )
                errors.append(abs(found.center_bin - truth.center_bin))
            yield (
                f"Axis, {beam}, {arc_deg} degrees: worst error, bins",
                max(errors),
                max(errors) < 0.1,
            )


def main():
    if not MEASURED.is_dir():
        sys.exit("The public test scans are not at hand; point LZOOM_TEST_DATA at them.")
    table = Table("Measure", "Result")
    with tempfile.TemporaryDirectory() as folder:
        for part in (helsinki, tooth, neutron, axis):
            for name, value, is_met in part(Path(folder)):
                table.row(name, f"{value:.3f}", met=is_met)
    return table.verdict()


if __name__ == "__main__":
    sys.exit(main())
