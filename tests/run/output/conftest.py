"""A tiny scan and its initial image, in the working folder of each test."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lzoom_cli as lz
from tests.measured_files import SINOGRAM
from tests.run.batch.conftest import slice_of

BOX = "scan.h5 first.nii --roi=6,5,4,4 --factor=2 --lambda=300 --iterations=4"
COMMANDS = {
    "simulate": "simulate source.nii --views=24 --bins=48",
    "import": "import sinogram.npy --geometry=parallel --arc=180 --pitch=1",
    "reconstruct": "reconstruct scan.h5 --solver=fbp --size=16",
    "zoom": f"zoom {BOX}",
    "sweep": f"sweep {BOX} --steps=2",
    "assess": f"assess {BOX.replace('4,4', '8,8')} --slices=0 --draws=2 --lesion=6,100",
    "resolution": "resolution scan.h5 --size=8 --lambda=300 --method=lms --slices=0 --point=4,4",
}


@pytest.fixture(scope="package")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    lz.write(folder / "source.nii", [slice_of(index) for index in range(2)])
    lz.simulate(folder / "source.nii", views=48, bins=64, output=folder / "scan.h5")
    lz.reconstruct(folder / "scan.h5", size=20, output=folder / "first.nii")
    np.save(folder / "sinogram.npy", SINOGRAM)
    return folder


@pytest.fixture(autouse=True)
def here(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "Jane_Doe"))


def words(command):
    return COMMANDS[command].split()


def tree():
    """Every entry below the working folder, hidden ones too, with a file's bytes."""
    return {
        path.as_posix(): path.read_bytes() if path.is_file() else None for path in Path().rglob("*")
    }


def changed(before):
    now = tree()
    return {name for name in before | now if before.get(name, 0) != now.get(name, 0)}
