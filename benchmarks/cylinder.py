"""The README's measured cylinder: its figure, its ball's shape, its time and its assessment.

`python -m benchmarks.cylinder figure` leaves out `assess`.
"""

import sys
import warnings

import numpy as np
from PIL import Image
from scipy import ndimage, optimize

import lzoom_cli as lz
from benchmarks.cases import DATA, OUT, Table, command
from benchmarks.races import FIGURES
from lzoom_cli.report import panels

SCANNER = (
    "--geometry=cone-flat --axis=horizontal --arc=360 --clockwise --center-row=124.5 "
    "--source-origin=308.7 --source-detector=457.7 --pitch=0.3703"
)
BALL, INFILL = (-6.5, -7.5, -12, 20), (8, 10, -14, 16)
BOX = f"--roi-mm={','.join(map(str, BALL))}"
MOST_UNROUND = 1.1


def axes_mm(volume):
    """The ball's principal axes, at half its level, and its middle voxel."""
    x, smooth = volume.pixels, ndimage.gaussian_filter(volume.pixels, 1)
    labels = ndimage.label(x > np.median(x[smooth > 0.8 * smooth.max()]) / 2)[0]
    voxels = np.argwhere(labels == labels.flat[smooth.argmax()])
    lengths = 2 * np.sqrt(5 * np.linalg.eigvalsh(np.cov(voxels.T))) * volume.plane.grid.pixel_mm
    return lengths, np.rint(voxels.mean(axis=0)).astype(int)


def noise(x):
    """From the steps between slices four apart, since the print changes little along z."""
    return np.median(np.abs(x[4:] - x[:-4]))


def as_quiet(fdk, zoom):
    """FDK, smoothed until its noise is the zoom's."""

    def smoothed(sigma):
        return ndimage.gaussian_filter(fdk.pixels, sigma)

    sigma = optimize.brentq(lambda s: noise(smoothed(s)) - noise(zoom.pixels), 0, 8, xtol=0.02)
    print(f"FDK is smoothed by {sigma:.1f} voxels")
    return fdk.with_pixels(smoothed(sigma))


def draw(scan, ball):
    """Each row's window runs from its least value to its greatest."""
    rows = []
    for name, box, focused in ("Ball", BALL, ball), ("Infill", INFILL, None):
        focused = focused or lz.zoom(scan, roi_mm=box).image
        plain, fdk = (
            lz.zoom(scan, roi_mm=box, focus="off", solver=solver).image
            for solver in ("auto", "fbp")
        )
        images = {"FDK at equal noise": as_quiet(fdk, focused), "zoom, unfocused": plain}
        index = axes_mm(focused)[1][0] if name == "Ball" else len(focused) // 2
        rows.append((name, {k: v[index] for k, v in (images | {"zoom": focused}).items()}))
        if name == "Ball":
            print("Unfocused, its axes are", axes_mm(plain)[0].round(2))
    with panels.sheet(OUT / "cylinder.png", (2, 3), (3.0, 3.0)) as cells:
        for line, (name, images) in zip(cells, rows, strict=True):
            low, high = (f([each.pixels for each in images.values()]) for f in (np.min, np.max))
            for axes, (title, image) in zip(line, images.items(), strict=True):
                panels.show(axes, image, ((low + high) / 2, high - low))
                colour = panels.ACCENT if title == "zoom" else panels.INK
                panels.label(axes, f"{name}: {title}", f"{low:.3f} to {high:.3f} per mm", colour)
                panels.scale_bar(axes, image.plane.grid)
    Image.open(OUT / "cylinder.png").convert("L").save(FIGURES / "cylinder.png", optimize=True)


def main(only_figure):
    OUT.mkdir(exist_ok=True)
    scan, ball, table = OUT / "cylinder.h5", OUT / "ball.nii.gz", Table("Command", "s", "GB")
    runs = {
        "import": ("import", DATA / "cone" / "cylinder", "-o", scan, *SCANNER.split()),
        "zoom --focus off": ("zoom", scan, BOX, "-o", ball, "--focus=off"),
        "zoom": ("zoom", scan, BOX, "-o", ball),
        **({} if only_figure else {"assess": ("assess", scan, BOX, "-o", OUT / "ball-report")}),
    }
    for name, words in runs.items():
        seconds, gb, facts = command(*words)
        table.row(name, f"{seconds:.1f}", f"{gb:.2f}")
    for key in facts.keys() & {"focus", "noise", "contrast", "fwhm_mm", "fwhm_z_mm", "lesions"}:
        print(key, facts[key])
    lengths = axes_mm(lz.read(ball))[0]
    table.row(
        "The ball's axes, mm", lengths.round(2), "", met=lengths[2] < MOST_UNROUND * lengths[0]
    )
    draw(scan, lz.read(ball))
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main("figure" in sys.argv))
