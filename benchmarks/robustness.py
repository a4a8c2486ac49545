"""Scans that depart from the model: the defaults must beat the direct image, or name the cause.

`python -m benchmarks.robustness ct`, `mri` or `clean` runs one part. Errors are RMS from the truth,
as a share of the direct image's on the same grid. The direct image is of the scan as it was
measured, with no correction.
"""

import sys
import warnings
from functools import partial
from math import log10

import numpy as np

import lzoom_cli as lz
from benchmarks.cases import Table, scan, source
from benchmarks.fair import finer
from benchmarks.modal_zoom import real_slice
from lzoom_cli.model.errors import LzoomNote
from lzoom_cli.model.grid import Box
from lzoom_cli.model.resample import area_mean
from lzoom_cli.model.scan import Scan
from lzoom_cli.util.arrays import rms
from tests import spoilers

CAUSES = {
    spoilers.zingers: "left out",
    spoilers.scatter: "scatter",
    spoilers.hardening: "hardening",
    spoilers.drift: "drift",
    spoilers.edges: "too coarse",
}
RAW = {"keep_outliers": True, "keep_drift": True}
MOST_OF_CLEAN, MOST_LOSS_DB = 1.3, 0.1


def error(image, picture):
    return rms(image.voxels - area_mean(picture[None], spoilers.GRID, image.plane.grid))


def direct_error(measured, grid, picture, box=None):
    part = measured[0]
    x = part.acquisition.direct(part.measurements, grid)
    return error(part.image(x[box.slices], grid.crop(box)) if box else part.image(x, grid), picture)


def heard(task, *args, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = task(*args, **keywords)
    return result, " ".join(str(w.message) for w in caught if w.category is not LzoomNote)


def trial(measured, raw, picture, size, roi, factor, **keywords):
    """For the whole slice and for a zoom: the error, the direct image's, and the warnings."""
    whole, said = heard(lz.reconstruct, measured, **keywords)
    yield error(whole.image, picture), direct_error(raw, whole.image.plane.grid, picture), said
    first, said = heard(lz.reconstruct, measured, size=size, **keywords)
    zoomed, more = heard(lz.zoom, measured, first, roi, factor=factor, **keywords)
    fine, box = first.image.plane.grid.refine(factor), Box.of(*roi).refine(factor)
    yield error(zoomed.image, picture), direct_error(raw, fine, picture, box), said + more


def add_row(table, names, results, cause, clean=None):
    cells, met = [], True
    for index, (ours, direct, said) in enumerate(results):
        named = cause in said
        cells += [f"{ours / direct:.2f}" + ", warned" * named]
        met &= ours <= direct or named
        if clean:
            cells[-1] += f" ({ours / clean[index][0]:.2f})"
            met &= ours <= MOST_OF_CLEAN * clean[index][0]
    table.row(*names, *cells, met=met)


def ct_objects():
    slices = {name: spoilers.projected(source(name).pixels) for name in ("head", "chest")}
    return {"discs": spoilers.discs(), **slices}


def mri_objects():
    thigh = spoilers.resampled(real_slice("mr_t1_sts001.dcm").pixels)
    return {"discs": 50 * spoilers.discs()[0], "thigh": thigh}


ct_trial = partial(trial, size=64, roi=(22, 22, 18, 18), factor=4)
mri_trial = partial(trial, size=96, roi=(34, 34, 26, 26), factor=2)


def ct():
    """In brackets, the error as a share of the clean scan's."""
    table = Table("Object", "Fault", "Strength", "`reconstruct`", "`zoom`")
    for name, (picture, rays) in ct_objects().items():
        scan_of = partial(spoilers.ct_scan, rays)
        clean = list(ct_trial(scan_of(), scan_of(**RAW), picture))
        add_row(table, (name, "none", ""), clean, "warning")
        for spoiler, strengths in spoilers.CT.items():
            mended = spoiler in (spoilers.zingers, spoilers.drift)
            for strength in strengths:
                scans = scan_of(spoiler, strength), scan_of(spoiler, strength, **RAW)
                names, cause = (name, spoiler.__name__, f"{strength:g}"), CAUSES[spoiler]
                add_row(table, names, ct_trial(*scans, picture), cause, clean * mended)
    return table.verdict()


def mri():
    table = Table("Object", "Fault", "Strength", "`reconstruct`", "`zoom`")
    for name, picture in mri_objects().items():
        for fault, (cause, strengths) in spoilers.MRI.items():
            for strength in strengths:
                measured = spoilers.mri_scan(picture, **{fault: strength})
                results = mri_trial(measured, measured, picture)
                add_row(table, (name, fault, f"{strength:g}"), results, cause)
    return table.verdict()


def clean():
    """What the defaults lose, in dB, to a run with every safeguard turned off."""
    table, off = (
        Table("Scan", "`reconstruct`", "`zoom`"),
        {"keep_outliers": True, "trust_model": True},
    )

    def add(name, ours, theirs):
        losses = [20 * log10(a / b) for a, b in zip(ours, theirs, strict=True)]
        table.row(name, *(f"{loss:+.2f}" for loss in losses), met=max(losses) <= MOST_LOSS_DB)

    def errors(results):
        return [ours for ours, *_ in results]

    def simulated(measured, truth, size, roi, **keywords):
        first = lz.reconstruct(measured, size=size, **keywords)
        zoomed = lz.zoom(measured, first, roi, factor=2, **keywords)
        return [lz.compare(image, truth)["rmse"] for image in (first, zoomed)]

    for name, (picture, rays) in ct_objects().items():
        measured, raw = spoilers.ct_scan(rays), spoilers.ct_scan(rays, **RAW)
        add(
            name,
            errors(ct_trial(measured, raw, picture)),
            errors(ct_trial(raw, raw, picture, **off)),
        )
    for name, picture in mri_objects().items():
        run = partial(mri_trial, *[spoilers.mri_scan(picture)] * 2, picture)
        add(f"MRI, {name}", errors(run()), errors(run(**off)))
    runs = {
        f"{name}, `{preset}`": (scan(name, preset), finer(source(name)), 256, (66, 96, 50, 50))
        for name in ("head", "chest", "liver")
        for preset in ("low-dose", "fine", "sparse")
    }
    thigh, pet = real_slice("mr_t1_sts001.dcm"), real_slice("pet_fdg_sts001.dcm")
    runs["thigh, simulated"] = lz.simulate(thigh, modality="mri")[0], thigh, 256, (130, 72, 50, 50)
    runs["PET"] = lz.simulate(pet, modality="pet")[0], pet, 64, (31, 23, 14, 14)
    for name, (part, *rest) in runs.items():
        run = partial(simulated, Scan.of([part]), *rest)
        add(name, run(), run(**off))
    return table.verdict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"ct": ct, "mri": mri, "clean": clean}
    sys.exit(int(np.any([parts[name]() for name in sys.argv[1:] or parts])))
