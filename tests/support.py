"""What the tests of every part share."""

import contextlib
import io
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("LZOOM_TEST_DATA", ROOT.parent / "shared" / "data"))
IN_CI = bool(os.environ.get("CI"))


def real_data(name):
    """A public scan that is not part of the project; the test is skipped without it."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not at hand; point LZOOM_TEST_DATA at the public test scans")
    return path


def program(*names, package):
    """The path of an outside tool. Without it the test is skipped, or in CI fails."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        stop = pytest.fail if IN_CI else pytest.skip
        stop(f"{names[0]} is not installed; Debian has it in {package}")
    return path


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def lzoom(*arguments, expect=0):
    """Run the command line in this process, and check its exit code."""
    from lzoom_cli.cli.main import main

    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main([str(argument) for argument in arguments])
    assert stop.value.code == expect, err.getvalue()
    return Run(stop.value.code, out.getvalue(), err.getvalue())


def pixels(path):
    """A written slice as rows and columns, read without lzoom."""
    if str(path).endswith(".dcm"):
        file = pydicom.dcmread(path)
        return file.pixel_array * float(file.RescaleSlope) + float(file.RescaleIntercept)
    return nibabel.load(path).get_fdata()[:, :, 0].T


def write_nifti(path, rows, affine=None):
    """One slice as other software would write it, by default in 1 mm pixels."""
    affine = np.eye(4) if affine is None else np.array(affine, float)
    nibabel.Nifti1Image(rows.T[:, :, None].astype(np.float32), affine).to_filename(path)
    return path
