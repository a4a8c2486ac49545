"""Bad usage gets exit code 2 and one message, and harms no file."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import lzoom_cli as lz
from tests.support import lzoom, write_nifti

ZOOM = "zoom scan.h5 first.dcm -o out.nii"
SIMULATE = "simulate first.dcm -o out.h5"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (ZOOM, "--roi"),
        (f"{ZOOM} --roi 60,0,5,5", "X+W is at most 64"),
        (f"{ZOOM} --roi 1,2,0,4", "W and H at 1"),
        (f"{ZOOM} --roi 1,2,3", "X,Y,W,H"),
        (f"{ZOOM} --roi 1.5,2,3,4", "whole numbers"),
        (f"{ZOOM} --roi-mm 0,0,0,10", "from the nearest slice"),
        (f"{ZOOM} --roi 1,2,3,4 --factor 17", "--factor"),
        (f"{ZOOM} --roi 1,2,3,4 --lambda nan", "--lambda"),
        (f"{ZOOM} --roi 1,2,3,4 --lambda -1", "--lambda"),
        (f"{ZOOM} --roi 1,2,3,4 --strength inf", "positive"),
        (f"{ZOOM} --roi 1,2,3,4 --window 40,0", "width"),
        (f"{ZOOM} --roi 1,2,3,4 --figure a.jpg", ".png"),
        (f"{ZOOM} --roi 1,2,3,4 --slices 1:2", "has 1 slice;"),
        (f"{ZOOM} --roi 1,2,3,4 --denoiser no_such_module:f", "no_such_module"),
        (f"{ZOOM} --roi 1,2,3,4 --reference nan.nii", "overlap"),
        ("zoom first.dcm -o out.nii --roi 1,2,3,4", "adds no detail"),
        ("zoom first.dcm first.dcm -o out.nii --roi 1,2,3,4", "adds no detail"),
        ("zoom scan.h5 -o out.nii --roi 1,2,3,4", "lzoom reconstruct"),
        ("zoom scan.h5 nan.nii -o out.nii --roi 1,2,3,4", "NaN"),
        ("zoom scan.h5 first.dcm -o first.dcm --force --roi 1,2,3,4", "overwrite the input"),
        ("sweep scan.h5 first.dcm -o . --force --roi 1,2,3,4", "overwrite the input"),
        ("sweep scan.h5 first.dcm -o out --roi 1,2,3,4 --lambdas 1,x", "--lambdas"),
        ("sweep scan.h5 first.dcm -o out --roi 1,2,3,4 --lambda 0", "multiples of lambda"),
        ("reconstruct scan.h5 -o first.dcm", "--force"),
        ("reconstruct scan.h5 -o notes/", "--force"),
        ("reconstruct scan.h5 -o out.jpg", ".nii"),
        ("reconstruct scan.h5 -o no/out.nii", "does not exist"),
        ("reconstruct scan.h5 -o out.nii --size 100000", "8192"),
        ("reconstruct missing.h5 -o out.nii", "missing.h5"),
        ("simulate nan.nii -o out.h5", "nan.nii"),
        ("simulate first.dcm -o out.nii", ".h5"),
        (f"{SIMULATE} --views 1000000", "32768"),
        (f"{SIMULATE} --source-origin 900 --source-detector 400", "swapped"),
        (f"{SIMULATE} --source-origin 30 --pitch 1 --bins 64", "through the object"),
        (f"{SIMULATE} --noise gaussian --dose 100", "--dose"),
        (f"{SIMULATE} --preset sparse --dose 0.001", "no photon"),
        (f"{SIMULATE} --coils 8", "not for CT"),
        (f"{ZOOM} --roi 4 --roi 4 --roi 4 --roi 4", "X,Y,W,H"),
        (f"{SIMULATE} --center 9000", "off the detector"),
        (f"{SIMULATE} --arc 3.14 --radians", "in degrees"),
        (f"{SIMULATE} --series 7", "no series called 7"),
        ("simulate nan.nii -o out.h5 --series 7", "leave out --series"),
    ],
)
def test_refusals(job, tmp_path, monkeypatch, command, words):
    monkeypatch.chdir(tmp_path)
    for path in job.scan, job.first:
        shutil.copy(path, tmp_path)
    write_nifti(
        tmp_path / "nan.nii",
        np.full((8, 8), np.nan),
        np.diag([-1, -1, 1, 1]) + np.eye(4, k=3) * 500,
    )
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.txt").write_text("Chapter 1")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before, run = files(), lzoom(*command.split(), expect=2)
    assert words in run.err and "Traceback" not in run.err
    assert run.out == "" and files() == before


def test_json_and_an_image_cannot_share_standard_output(job):
    run = lzoom("reconstruct", job.scan, "-o", "-", "--json", expect=2)
    assert "standard output" in run.json["error"]


@pytest.mark.parametrize("others", [[], ["index.html", "thesis.txt"]])
def test_force_replaces_an_earlier_series_and_nothing_else(job, tmp_path, others):
    lz.write(f"{tmp_path}/series/", [lz.read(job.first)] * 2)
    for name in others:
        (tmp_path / "series" / name).write_text("old")
    flags = "--solver", "fbp", "--size", 24, "--force", "--quiet"
    run = lzoom("reconstruct", job.scan, "-o", f"{tmp_path}/series/", *flags)
    assert (run.out, run.err) == ("", "")
    assert sorted(path.name for path in (tmp_path / "series").iterdir()) == ["00001.dcm", *others]
    assert lzoom("info", tmp_path / "series", "--json").json["rows"] == 24
    assert [path.name for path in tmp_path.iterdir()] == ["series"]


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("reconstruct SCAN --size 24 --solver fbp --lambda 5 --prior l2", "--lambda, --prior."),
        ("zoom SCAN IMAGE --roi 20,20,4,4 --lambda 300 --estimator sgd", "--estimator."),
    ],
)
def test_flags_that_the_solver_ignores_are_warned_of(job, tmp_path, command, unused):
    words = ({"SCAN": job.scan, "IMAGE": job.first}.get(word, word) for word in command.split())
    assert f"makes no use of {unused}" in lzoom(*words, "-o", tmp_path / "out.nii").err


@pytest.mark.parametrize(("command", "unwanted"), [("--help", "numpy"), ("info", "numba")])
def test_quick_commands_stay_light(job, command, unwanted):
    arguments = [sys.executable, "-X", "importtime", "-m", "lzoom_cli", command, job.scan]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports and unwanted not in imports
