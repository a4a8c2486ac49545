"""A script that was written against a release keeps working: its flags and JSON keys remain."""

import inspect
import json
import shutil

import numpy as np
import pytest
import typer

import lzoom_cli as lz
from lzoom_cli.cli.main import app
from tests.measured_files import SINOGRAM
from tests.modalities.files import write_cfl
from tests.support import ROOT, lzoom, pixels, write_nifti

RELEASE = json.loads((ROOT / "tests" / "data" / "release-0.1.0.json").read_text())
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


@pytest.mark.parametrize("name", RELEASE["flags"])
def test_every_flag_remains(name):
    """A flag is listed bare if it is a switch, with = if it takes a value, and =... if several."""
    now = {
        flag + ("" if option.is_flag else "=..." if option.multiple else "=")
        for option in typer.main.get_command(app).commands[name].params
        for flag in option.opts
        if flag.startswith("-")
    }
    assert set(RELEASE["flags"][name].split()) <= now


@pytest.mark.parametrize("name", PARAMETERS)
def test_every_parameter_remains(name):
    positional, keywords = (words.split() for words in PARAMETERS[name])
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
    for command, released in RELEASE["keys"].items():
        assert not set(released.split()) - keys(lzoom(*command.split(), "--json").json), command
