"""The public functions give what the commands give, and refuse what they refuse."""

import inspect
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import typer

import lzoom_cli as lz
from lzoom_cli.cli.main import app
from tests.measured_files import COUNTS, DARK, DEGREES, FLAT, GEOMETRY, SINOGRAM
from tests.run.batch.conftest import contents, slice_of
from tests.support import ROOT, lzoom

PHANTOM = ROOT / "sample_data" / "phantom.dcm"
BOX = (6, 5, 9, 8)


@pytest.fixture(scope="module")
def scan():
    return lz.simulate(lz.read(PHANTOM), preset="sparse")


@pytest.fixture(scope="module")
def first(scan):
    return lz.reconstruct(scan, size=32, solver="fbp")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three slices, their scan and their initial image."""
    source, scan, first = (tmp_path_factory.mktemp("api") / n for n in ("in.nii", "s.h5", "f.nii"))
    lz.write(source, [slice_of(index) for index in range(3)])
    lzoom("simulate", source, "-o", scan, "--views", 48, "--bins", 64)
    lzoom("reconstruct", scan, "-o", first, "--size", 20)
    return source, scan, first


def as_flags(keywords):
    return [
        f"--{'lambda' if name == 'lam' else name.replace('_', '-')}="
        + ",".join(map(str, np.ravel(value)))
        for name, value in keywords.items()
    ]


@pytest.mark.parametrize(
    ("task", "inputs", "keywords", "ending"),
    [
        ("simulate", [0], {"views": 20, "dose": 5000, "seed": 3, "slices": "1:3"}, "h5"),
        ("simulate", [0], {"views": 20, "frames": 2, "frame_order": "consecutive"}, "h5"),
        ("reconstruct", [1], {"size": 16, "prior": "fair", "strength": 2, "seed": 5}, "nii"),
        ("zoom", [1, 2], {"roi": BOX, "factor": 3, "solver": "lzsg", "seed": 2}, "nii"),
        ("zoom", [1, 2], {"roi_mm": (5, -40, 15, 20), "lam": 50, "slices": 1}, "nii"),
        ("resolution", [1], {"size": 8, "method": "lms", "stride": 2}, "nii"),
    ],
)
def test_a_task_writes_its_commands_file(files, tmp_path, task, inputs, keywords, ending):
    """Byte for byte, and so with the same record; from names, and from values in memory."""
    names = [files[index] for index in inputs]
    typed, direct, later = (tmp_path / f"{n}.{ending}" for n in ("typed", "direct", "later"))
    lzoom(task, *names, "-o", typed, *as_flags(keywords))
    written = getattr(lz, task)(*names, output=direct, **keywords)
    result = getattr(lz, task)(*map(lz.read, names), **keywords)
    lz.write(later, getattr(result, "spread", result))
    assert contents(typed) == contents(direct) == contents(later)
    lz.write(later, getattr(written, "spread", written), force=True)
    assert contents(later) == contents(typed)
    assert lz.info(later)["made_by"]["seed"] == keywords.get("seed", 0)


def test_a_sweep_is_the_commands(files, tmp_path):
    result = lzoom(
        "sweep", *files[1:], "--roi=6,5,9,8", "--steps=3", "-o", tmp_path / "a", "--json"
    )
    for output in None, tmp_path / "b":
        path = lz.sweep(*map(lz.read, files[1:]), BOX, steps=3, output=output)
        assert path.chosen.lam == result.json["lambda"]
        for step, facts in zip(path, result.json["steps"], strict=True):
            lz.write(tmp_path / "step.nii.gz", step, force=True)
            assert contents(tmp_path / "step.nii.gz") == contents(tmp_path / "a" / facts["file"])
            assert step.held_out == facts["held_out_error"]


def test_an_array_is_imported_as_its_file_is(tmp_path):
    for name, array in ("counts", COUNTS), ("flat", FLAT), ("dark", DARK), ("angles", DEGREES):
        np.save(tmp_path / f"{name}.npy", array)
    named = {name: tmp_path / f"{name}.npy" for name in ("flat", "dark", "angles")}
    shared = {"geometry": "parallel", "pitch": GEOMETRY.pitch_mm, "mu_water": 0.02}
    lzoom("import", tmp_path / "counts.npy", "-o", tmp_path / "a.h5", *as_flags(named | shared))
    lz.write(tmp_path / "b.h5", lz.import_scan(tmp_path / "counts.npy", **named, **shared))
    assert contents(tmp_path / "a.h5") == contents(tmp_path / "b.h5")
    scan = lz.import_scan(COUNTS, flat=FLAT, dark=DARK, angles=DEGREES, **shared)
    ours, theirs = (lz.reconstruct(each, solver="fbp") for each in (scan, tmp_path / "a.h5"))
    assert ours.image.pixels.shape == (3, 41, 41) and ours.image.units == "HU"
    np.testing.assert_allclose(ours.image.pixels, theirs.image.pixels, atol=1e-3)


def test_a_bare_array_is_half_a_parallel_turn_and_says_so():
    with pytest.warns(lz.LzoomWarning) as caught:
        facts = lz.info(lz.import_scan(SINOGRAM[:24]))
    assert "arc=180" in str(caught[0].message)
    assert (facts["geometry"], facts["pitch_mm"]) == ("parallel", 1)
    assert facts["first_and_last_angle_deg"] == [0, 172.5]


def test_compare_and_info_are_the_commands(files):
    source, scan, first = files
    quiet = {"warnings": []}
    printed = lzoom("compare", first, source, "--json").json
    assert lz.compare(lz.read(first), source) | quiet == printed
    for file in scan, first:
        assert lz.info(file) == lz.info(lz.read(file))
        assert lz.info(file) | quiet == lzoom("info", file, "--json").json


@pytest.mark.parametrize(
    ("name", "command"),
    [each for each in typer.main.get_command(app).commands.items() if each[0] != "view"],
)
def test_every_flag_is_a_documented_keyword(name, command):
    """The viewer has no function of its own: it is a client of `Workspace`."""
    task = getattr(lz, "import_scan" if name == "import" else name)
    for option in command.params:
        if option.opts[0].startswith("-") and option.name not in ("json", "quiet"):
            assert option.name in inspect.signature(task).parameters
            assert f"    {option.name}: " in task.__doc__


def test_a_volume_is_written_whole_and_read_whole_or_by_index(files, tmp_path):
    volume = lz.read(files[0])
    assert isinstance(volume, lz.Volume) and isinstance(volume[1], lz.Image)
    assert np.array_equal(volume.pixels, [slice_of(index).pixels for index in range(3)])
    lz.write(f"{tmp_path}/series/", volume.with_pixels(volume.pixels + 7))
    assert lz.read(tmp_path / "series", 1).pixels == pytest.approx(volume.pixels[1] + 7, abs=0.1)
    with pytest.raises(lz.InputError, match="3 slices"):
        lz.read(tmp_path / "series", 3)
    with pytest.raises(lz.InputError, match="exists"):
        lz.write(f"{tmp_path}/series/", volume)


def test_a_written_series_keeps_the_order_of_its_scan(tmp_path):
    scan = lz.simulate([slice_of(index) for index in (2, 0, 1)], preset="sparse")
    kept, written = (lz.reconstruct(scan, solver="fbp", output=o) for o in (None, f"{tmp_path}/s/"))
    assert written.image.pixels == pytest.approx(kept.image.pixels, abs=0.1)


def test_a_record_describes_only_the_pixels_that_it_made(scan, first, tmp_path):
    other = lz.reconstruct(scan, size=32, solver="fbp", seed=4)
    cases = [other.image, replace(other.image, pixels=other.image.pixels + 1), [first, other]]
    for number, case in enumerate(cases):
        lz.write(f"{tmp_path}/{number}/", case)
    records = [lz.info(tmp_path / str(number))["made_by"] for number in range(3)]
    made = [(record["command"], record["seed"]) for record in records]
    assert made == [("reconstruct", 4), ("write", None), ("reconstruct", None)]


def test_an_image_of_other_slices_is_not_taken_in_silence(files):
    scan, first = lz.read(files[1]), lz.read(files[2])
    with pytest.warns(lz.LzoomWarning, match="another plane"):
        lz.zoom(lz.read(files[1], 0), first[2], BOX, lam=50)
    with pytest.raises(lz.InputError, match="no slice in the plane"):
        lz.zoom(scan, slice_of(7), BOX)


def test_several_boxes_progress_and_a_protocol(scan, first, tmp_path):
    (tmp_path / "p.toml").write_text("json = true\n[zoom]\nfactor = 2\nlambda = 9")
    reports, boxes = [], [(8, 7, 4, 3), (1, 2, 5, 5)]
    keywords = {"config": tmp_path / "p.toml", "progress": lambda *pair: reports.append(pair)}
    results = lz.zoom(scan, first, boxes, lam=300, **keywords)
    assert [(r.roi, r.lam, r.image.pixels.shape[0]) for r in results] == [
        (boxes[0], 300, 6),
        (boxes[1], 300, 10),
    ]
    assert {stage for stage, _ in reports} - {"starting"} == {
        "testing the focus",
        "solving the background",
        "solving",
    }
    assert all(0 <= share <= 1 for _, share in reports)


def test_a_function_as_the_prior_sees_the_images_units(scan, first):
    seen = []

    def spy(image, sigma):
        seen.append((image.max(), sigma))
        return image

    lz.zoom(scan, first, (8, 7, 12, 10), prior=spy, lam=25)
    assert seen and all(peak > 500 and sigma == 25 for peak, sigma in seen)


def test_arrays_stand_for_lists_and_a_result_for_an_image(scan, first):
    path = lz.sweep(scan, first, np.array([8, 7, 4, 4]), lambdas=np.array([300, 30]))
    assert [step.lam for step in path] == [30, 300]
    roi, points = np.array([2, 2, 4, 4]), np.array([[3, 4], [4, 4]])
    found = lz.resolution(scan, roi=roi, size=8, method="lms", points=points)
    assert [point.asked for point in found.points] == [(3, 4), (4, 4)]
    assert lz.simulate(first, preset="sparse").plane == first.image.plane


UNTOUCHED = """
import gc, os, signal, sys, warnings
import numba, numpy as np, scipy.linalg, threadpoolctl
import lzoom_cli as lz

def state():
    blas = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    handlers = signal.getsignal(signal.SIGINT), warnings.showwarning
    return blas, dict(os.environ), list(sys.path), gc.get_threshold(), np.geterr(), handlers

before, image = state(), lz.read("sample_data/phantom.nii.gz")
scan = lz.simulate(lz.Image(image.pixels + 1000, image.plane), modality="mri", matrix=32, coils=2)
lz.reconstruct(scan, size=32, lam=9, threads=3, denoiser="docs/examples/dct_denoiser.py:denoise")
assert set(before[0].values()) == {2} and state() == before
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="BLAS would start with one thread")
def test_a_task_leaves_the_process_as_it_was():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", UNTOUCHED], cwd=ROOT, env=environment, check=True)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda scan, first: lz.reconstruct(first.image), "measurements"),
        (lambda scan, first: lz.reconstruct(scan, prior="tvv"), "tv-hessian"),
        (lambda scan, first: lz.reconstruct(scan, lam=-1), "positive"),
        (lambda scan, first: lz.reconstruct(scan, resume=True), "beside the output"),
        (lambda scan, first: lz.reconstruct(scan, prior=max, scheduler="a:1"), "function"),
        (lambda scan, first: lz.zoom(scan, first, (1, 2, 3)), "width and height"),
        (lambda scan, first: lz.zoom(scan, first, (30, 2, 3, 3)), "inside"),
        (lambda scan, first: lz.zoom(scan, first, (1, 2, 3, 3), factor=17), "1 to 16"),
        (lambda scan, first: lz.simulate(first.image, modality="pet", dose=5), "not for PET"),
        (lambda scan, first: lz.simulate(replace(first.image, pixels=np.eye(3))), "shape"),
        (lambda scan, first: lz.import_scan(SINOGRAM, geometry="fan-flat"), "--source-origin"),
        (lambda scan, first: lz.resolution(scan, size=2000), "GB"),
        (lambda scan, first: lz.resolution(scan, first, (1, 2, 3, 3), size=8), "no size"),
        (lambda scan, first: lz.zoom(scan, first.image.pixels, (1, 2, 3, 3)), "`read` gives"),
        (lambda scan, first: lz.sweep(scan, first, (1, 2, 3, 3), lambdas=[1], lam=1), "drop lam"),
        (lambda scan, first: lz.write("x.nii", [scan, first]), "one kind"),
    ],
)
def test_refusals(scan, first, call, words):
    with pytest.raises(lz.InputError, match=words):
        call(scan, first)


def test_a_file_that_is_replaced_never_stands_in_for_what_was_read(files, scan, tmp_path):
    lz.write(tmp_path / "s.h5", lz.read(files[1]))
    whole, one = lz.read(tmp_path / "s.h5"), lz.read(tmp_path / "s.h5", 1)
    lz.write(tmp_path / "s.h5", scan, force=True)
    kept, fresh = (lz.reconstruct(each, solver="fbp") for each in (one, lz.read(files[1], 1)))
    assert np.array_equal(kept.image.pixels, fresh.image.pixels)
    with pytest.raises(lz.InputError, match="has changed since"):
        lz.reconstruct(whole)


def test_a_volume_never_shows_another_files_pixels(files, tmp_path, monkeypatch):
    monkeypatch.chdir(files[0].parent)
    volume = lz.read(files[0].name)
    monkeypatch.chdir(tmp_path)
    lz.write(files[0].name, volume.with_pixels(volume.pixels + 1))
    assert np.array_equal(volume[0].pixels, slice_of(0).pixels)
    early, late = (lz.reconstruct(files[1], solver="fbp", output="x.nii", force=True) for _ in "12")
    assert np.array_equal(pickle.loads(pickle.dumps(late)).image.pixels, late.image.pixels)
    with pytest.raises(lz.InputError, match="has changed since"):
        early.image[0]


def test_pixels_changed_in_place_lose_their_record(scan):
    image = lz.reconstruct(scan, size=8, solver="fbp").image
    assert image.record["command"] == "reconstruct"
    image.pixels[0, 0] += 1
    assert not image.record


def test_defaults_may_be_spelt_out(scan, first):
    assert lz.resolution(scan, size=6, factor=4, method="lms", points=()).solved == 36
    assert len(lz.sweep(scan, first, (8, 7, 2, 2), lambdas=[1, 2], steps=12)) == 2
    assert len(lz.sweep(scan, first, (8, 7, 2, 2), lambdas=[], steps=2)) == 2
