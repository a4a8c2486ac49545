"""A script that was written against a release keeps working: its flags and JSON keys remain."""

import inspect
import json
import shutil

import numpy as np
import pytest
import typer

import lzoom_cli as lz
from lzoom_cli.cli.main import app
from tests import cone_files
from tests.measured_files import SINOGRAM
from tests.modalities.files import write_cfl
from tests.support import ROOT, lzoom, pixels, write_nifti

RELEASES = [json.loads(file.read_text()) for file in sorted(ROOT.glob("tests/data/release-*.json"))]
"""Each was written by its release, and lists only the JSON keys that no earlier one does."""
OBJECTIVE = "lam strength prior weights iterations tolerance"
PARAMETERS = {
    "read": ("path index", "series volume"),
    "write": ("path slices", "force"),
    "simulate": ("image", "modality preset noise dose snr units mu_water seed"),
    "reconstruct": ("scan", f"size pixel_size solver {OBJECTIVE}"),
    "zoom": ("scan image roi", f"factor {OBJECTIVE}"),
    "sweep": ("scan image roi", f"factor steps lambdas {OBJECTIVE}"),
    "resolution": ("scan image roi", "factor size method precision coverage stride points lam"),
}


@pytest.mark.parametrize("name", RELEASES[-1]["flags"])
def test_every_flag_remains(name):
    """A flag is listed bare if it is a switch, with = if it takes a value, and =... if several."""
    now = {
        flag + ("" if option.is_flag else "=..." if option.multiple else "=")
        for option in typer.main.get_command(app).commands[name].params
        for flag in option.opts
        if flag.startswith("-")
    }
    assert {flag for each in RELEASES for flag in each["flags"].get(name, "").split()} <= now


def test_every_public_name_remains():
    assert set(RELEASES[-1]["names"].split()) <= set(lz.__all__)


@pytest.mark.parametrize(
    ("name", "released"), [*PARAMETERS.items(), *RELEASES[-1]["parameters"].items()]
)
def test_every_parameter_remains(name, released):
    positional, keywords = (words.split() for words in released)
    now = list(inspect.signature(getattr(lz, name)).parameters)
    assert now[: len(positional)] == positional and set(keywords) <= set(now)


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    named = value.items() if isinstance(value, dict) else []
    return {key for name, item in named for key in {prefix + name, *keys(item, f"{prefix}{name}.")}}


def test_every_json_key_remains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = pixels(shutil.copy(ROOT / "sample_data" / "phantom.dcm", "."))[::4, ::4] + 1000
    write_nifti("phantom.nii", image)
    np.save("sinogram.npy", SINOGRAM)
    np.save("counts.npy", np.rint(100 * SINOGRAM))
    write_cfl(tmp_path / "kspace", np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image))))
    shutil.copy(ROOT / "sample_data" / "phantom-3d.nii.gz", ".")
    np.save("pictures.npy", cone_files.counts())
    for command in dict.fromkeys(command for each in RELEASES for command in each["keys"]):
        released = {key for each in RELEASES for key in each["keys"].get(command, "").split()}
        assert not released - keys(lzoom(*command.split(), "--json").json), command
