"""sweep, as a user runs it. The page's own tests are in tests/report."""

import csv
import json
import re
import shlex

import numpy as np
import pydicom

from lzoom_cli.settings.commands import SweepSettings
from lzoom_cli.tasks.sweep import zoom_flags
from tests.support import lzoom, pixels


def sweep(job, folder, *flags):
    result = lzoom("sweep", job.scan, job.first, job.roi, "-o", folder, "--json", *flags).json
    with (folder / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    return result, {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


def test_the_default_path_surrounds_the_automatic_choice(job, tmp_path):
    result, table = sweep(job, tmp_path / "path", "--reference", job.source)
    assert list(table) == ["lambda", "misfit", "held_out_error", "rmse", "psnr", "ssim"]
    assert len(table["lambda"]) == len(list((tmp_path / "path").glob("*.nii.gz"))) == 12
    assert (np.diff(table["lambda"]) > 0).all() and (np.diff(table["misfit"][3:]) > 0).all()
    chosen = table["held_out_error"].argmin()
    assert table["lambda"][chosen] == result["lambda"] and 5 <= chosen <= 7
    assert table["lambda"][6] == job.zoom(tmp_path / "z.nii").json["lambda"]
    assert table["rmse"][chosen] < 1.15 * table["rmse"].min()
    assert (tmp_path / "path" / "contact-sheet.png").exists()


def test_the_pages_command_makes_its_step(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in job.scan, job.first:
        (tmp_path / file.name).symlink_to(file)
    result, _ = sweep(
        job, tmp_path / "path", "--lambdas", "900,300,100", "--factor=3", "--prior=tv"
    )
    page = (tmp_path / "path" / "index.html").read_text(encoding="utf-8")
    commands = [json.loads(text) for text in re.findall(r'"lzoom zoom [^"]*"', page)]
    lzoom(*shlex.split(commands[1])[1:])
    made, steps = pixels("zoom.nii.gz"), [pixels(f"path/{s['file']}") for s in result["steps"]]
    distances = [np.sqrt(np.mean((made - step) ** 2)) for step in steps]
    assert distances[1] < 3 < min(distances[0], distances[2])


def test_the_pages_command_names_every_motion_file():
    where = SweepSettings(roi=["1,2,3,4"], motion=["a.nii", "b.nii"])
    assert list(zoom_flags(where)) == ["--roi=1,2,3,4", "--motion=a.nii", "--motion=b.nii"]


def test_dicom_series_name_their_lambdas(job, tmp_path):
    sweep(job, tmp_path / "path", "--lambdas", "20,50.5", "--format", "dicom", "--prior", "nlm")
    files = [pydicom.dcmread(path) for path in sorted((tmp_path / "path").glob("step-*/*"))]
    assert [file.SeriesDescription.split()[-1] for file in files] == ["20", "50.5"]
    assert len({file.SeriesInstanceUID for file in files}) == 2


def test_force_replaces_an_earlier_sweep_and_spares_a_series(job, tmp_path):
    sweep(job, tmp_path, "--lambdas", "100,200")
    (tmp_path / "00001.dcm").write_text("old")
    sweep(job, tmp_path, "--lambdas", "300", "--force")
    assert (tmp_path / "00001.dcm").read_text() == "old"
    assert [path.name for path in tmp_path.glob("step-*")] == ["step-00.nii.gz"]
    record = lzoom("info", tmp_path / "step-00.nii.gz", "--json").json["made_by"]
    assert record["settings"]["lambda_auto"] is False
