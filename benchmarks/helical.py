"""Helical zooms of DICOM-CT-PD that holds exact chords of ellipsoids, at a Siemens scanner's size.

`python -m benchmarks.helical spot` or `clinical` runs one part. `clinical` keeps 5 GB of files
in benchmarks/out, and times the cone-beam benchmark's box in the same run.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np

import lzoom_cli as lz
from benchmarks import cone_scans
from benchmarks.cases import OUT, Table, command
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.threads import thread_count
from tests import ctpd_files as files

WATER, FEED_MM, VIEWS = files.SIEMENS.water, 38.4, 15_000
NODULE, FIELD_MM = (62.0, -21.0, 10.0), 380.0
# In LPS: a trunk with its lungs, spine and table, and details about the nodule.
BODY = [
    (WATER, (4.0, -6.0, 0.0), (165.0, 115.0, 3000.0), 0.05),
    (-0.8 * WATER, (72.0, -12.0, 20.0), (58.0, 72.0, 130.0), 0.2),
    (-0.8 * WATER, (-70.0, -10.0, 30.0), (55.0, 70.0, 120.0), -0.2),
    (0.5 * WATER, (2.0, 68.0, 0.0), (19.0, 17.0, 3000.0), 0.0),
    (0.3 * WATER, (0.0, 135.0, 0.0), (205.0, 8.0, 3000.0), 0.0),
    (0.8 * WATER, NODULE, (4.0, 3.2, 3.6), 0.4),
    (0.8 * WATER, (69.0, -15.0, 4.0), (9.0, 0.7, 0.7), 0.6),
    (0.8 * WATER, (54.0, -27.0, 17.0), (0.6, 0.6, 6.0), 0.0),
]
ROI = "--roi-mm={},{},{},32".format(*NODULE)


def photons(index):
    """A bowtie, and a tube current that follows the trunk's width."""
    fan = (np.arange(736) - 368.6) / 368
    return 2e5 * (0.08 + 0.92 * np.exp(-3 * fan**2)) * (1 + 0.3 * np.cos(index * np.pi / 288))


def long_helix():
    """Its first half is centred on z = 0."""
    turns, z_mm = 2 * VIEWS / 1152, VIEWS / 1152 * FEED_MM / 2
    return files.helix(files.SIEMENS, turns, FEED_MM, files.FFS["FFSZ"], z=z_mm, photons=photons)


def write_some(folder, indices):
    views, through = long_helix(), files.through(BODY, files.SIEMENS, seed=0)
    for k in indices:
        dataset = files.dataset(files.SIEMENS, views, k, through(k, views[k]))
        files.save(dataset, folder / f"{k + 1:05}.dcm")


def folder_of(count=VIEWS):
    if not (folder := OUT / f"helix-{count}").exists():
        folder.mkdir(parents=True)
        with ProcessPoolExecutor(step := thread_count()) as pool:
            shares = [range(k, count, step) for k in range(step)]
            list(pool.map(write_some, [folder] * step, shares))
    return folder


def as_a_scanner_shows_it(path, output):
    """A series of a smaller field, which cuts off the table's ends."""
    volume = lz.read(path)
    grid = volume.plane.grid
    side = round(FIELD_MM / grid.pixel_mm)
    box = grid.middle((1, side, side))

    def cut(image):
        plane = replace(image.plane, grid=image.plane.grid.crop(box))
        return replace(image, pixels=image.voxels[box.slices], plane=plane)

    lz.write(f"{output}/", [cut(image) for image in volume], force=True)


def scanners_image():
    if not (image := OUT / "helix-image").exists():
        whole = OUT / "helix-fbp.nii"
        seconds, gb, _ = command("reconstruct", folder_of(), "-o", whole, "--solver", "fbp")
        print(f"`reconstruct --solver fbp`, 512 x 512: {seconds:.0f} s, {gb:.2f} GB")
        as_a_scanner_shows_it(whole, image)
    return image


def clinical():
    short, long, image = folder_of(), folder_of(2 * VIEWS), scanners_image()
    table = Table("Work", "Views that meet the box", "s", "ms a view", "Peak GB")
    cone, first = cone_scans.large_scan(1024), OUT / "cone-fdk.nii"
    if not first.exists():
        command("reconstruct", cone, "-o", first, "--size", 256, "--solver", "fbp")
    flags = "zoom", cone, first, "--roi", cone_scans.BOX, "-o", OUT / "cone-zoom.nii"
    command(*flags, "--iterations", 2, "--lambda", 1)  # Compiles.
    seconds, gb, _ = command(*flags)
    per_view = seconds / 720
    table.row(
        "The cone-beam benchmark's box", 720, f"{seconds:.1f}", f"{1e3 * per_view:.1f}", f"{gb:.2f}"
    )

    part = lz.read(short)[0]
    x, y, z = part.plane.placement.from_patient(NODULE)
    views = len(part.acquisition.footprint(Grid((1, 1, 1), (32.0,) * 3, (z, y, x))).views)
    times = []
    for folder, count in (short, VIEWS), (long, 2 * VIEWS):
        flags = ROI, "--pixel-size", 0.25, "-o", OUT / "helix-zoom.nii"
        seconds, gb, _ = command("zoom", folder, image, *flags)
        times.append((seconds, command("info", folder)[0]))
        cells = views, f"{seconds:.1f}", f"{1e3 * seconds / views:.1f}", f"{gb:.2f}"
        table.row(
            f"`zoom`, {count:,} files", *cells, met=gb < 2 and seconds <= 1.5 * per_view * views
        )
        table.row(f"`info`, {count:,} files: the headers", "", f"{times[-1][1]:.1f}", "", "")
    return table.verdict()


def modulation(image, at_mm, period_mm):
    """Along z through a point, over that of a square wave of 1000 HU."""
    z_mm = np.array([plane.middle_mm[2] for plane in image.planes])
    x, y = np.rint((at_mm - image.plane.first_pixel_mm[:2]) / image.plane.grid.pixel_mm).astype(int)
    profile = image.pixels[:, y - 3 : y + 4, x - 3 : x + 4].mean(axis=(1, 2))
    inside = abs(z_mm) < 2 * period_mm
    wave = np.cos(2 * np.pi * z_mm[inside] / period_mm)
    return np.polyfit(wave, profile[inside], 1)[0] / (2000 / np.pi)


def spot():
    """Plates across z, zoomed with each view's true source, and with all at their mean place."""
    scanner = replace(files.SIEMENS, rows=16, columns=120, center=(61.625, 8.5), views_a_turn=288)
    views = files.helix(scanner, 4, FEED_MM / 4, files.FFS["FFSZ"], photons=3e5)
    table = Table("Period, mm", "Spot ignored", "Spot modelled")

    def at_mean(index, file):
        for tag, shift in zip(
            (0x7033100B, 0x7033100C, 0x7033100D), np.mean(files.FFS["FFSZ"], axis=0), strict=True
        ):
            file[tag].value = float(shift)

    stacks = {1.6: (4.5, 1.5), 1.2: (11.5, 1.5), 1.0: (4.5, 8.5), 0.8: (11.5, 8.5)}
    solid = [(WATER, (0, 0, 0), (38, 34, 900), 0)] + [
        (WATER, (*at, period_mm * k), (2.8, 2.8, period_mm / 4), 0)
        for period_mm, at in stacks.items()
        for k in range(-2, 3)
    ]
    through, images = files.through(solid, scanner, samples=3, seed=0), []
    data = [through(*each) for each in enumerate(views)]
    for edit in at_mean, None:
        with TemporaryDirectory() as folder:
            files.write(folder, scanner, views, lambda k, _: data[k], edit=edit)
            images.append(lz.zoom(folder, roi_mm=(8, 5, 0, 12), pixel_size=0.2).image)
    for period_mm, at in stacks.items():
        kept = [modulation(image, at, period_mm) for image in images]
        table.row(period_mm, *(f"{share:.2f}" for share in kept), met=kept[1] > kept[0])
    return table.verdict()


if __name__ == "__main__":
    parts = {"spot": spot, "clinical": clinical}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
