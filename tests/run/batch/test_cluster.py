"""`--scheduler`, against a real scheduler and workers. The last two tests kill them."""

import pickle
import socket
import sys
from dataclasses import replace
from importlib import import_module

import pytest

from lzoom_cli.io.plugin import load_denoiser
from tests.run.batch.conftest import SLICES, contents, output_name, save, slice_of
from tests.run.batch.dask_cluster import DaskCluster
from tests.run.batch.processes import LZOOM, PATIENCE_S, saved_pieces, started, wait_until
from tests.support import lzoom

runner = import_module("lzoom_cli.run.cluster")
BLUR = """
import numpy as np

def blur(image, sigma):
    return (image + np.roll(image, 1, 0) + np.roll(image, 1, 1)) / 3
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_workers(2)
        yield cluster


@pytest.mark.parametrize("name", ["simulate", "reconstruct", "sweep", "resolution"])
def test_workers_give_the_same_file(volume, unbroken, cluster, tmp_path, monkeypatch, name):
    expected, output = contents(unbroken(name)[0]), tmp_path / output_name(name)
    monkeypatch.setattr("lzoom_cli.run.work.Local", None)
    lzoom(*volume.command(name), "-o", output, "--scheduler", cluster.address)
    assert contents(output) == expected


@pytest.mark.parametrize("spec", ["own_blur.py:blur", "own_blur:blur"])
def test_a_denoiser_reaches_workers_that_cannot_see_it(
    volume, cluster, tmp_path, monkeypatch, spec
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_blur.py").write_text(BLUR)
    command = *volume.command("zoom"), "--slices=0:2", "--lambda=9", "--denoiser", spec
    lzoom(*command, "-o", "here.nii")
    lzoom(*command, "-o", "there.nii", "--scheduler", cluster.address)
    del sys.modules["lzoom_plugin_own_blur" if ".py" in spec else "own_blur"]
    assert contents(tmp_path / "here.nii") == contents(tmp_path / "there.nii")


def test_an_installed_denoiser_goes_by_name():
    assert len(pickle.dumps(load_denoiser("scipy.ndimage:gaussian_filter"))) < 200


def test_warnings_and_errors_come_back(volume, cluster, tmp_path, monkeypatch):
    wrong = replace(slice_of(0), pixels=slice_of(0).pixels[::-1] + 900)
    box = volume.scan, save(tmp_path / "wrong.nii", [wrong]), "--roi=6,5,9,8", "--lambda=90"
    command = "zoom", *box, "-o", tmp_path / "out.nii", "--force", "--scheduler", cluster.address
    assert lzoom(*command).err.count("does not fit the scan") == 1
    assert "returned bool" in lzoom(*command, "--denoiser=operator:lt", expect=1).err
    monkeypatch.setattr(runner, "__version__", "0.0.1")
    assert "not 0.0.1" in lzoom(*command, expect=1).err


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(volume, tmp_path, monkeypatch, listening):
    monkeypatch.setattr(runner, "_PATIENCE_S", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        command = *volume.command("zoom"), "-o", tmp_path / "out.nii", "--scheduler", address
        [message] = lzoom(*command, expect=1).err.splitlines()
    assert f"no Dask scheduler answered at {address}" in message
    assert not list(tmp_path.iterdir())


def test_a_bad_address_and_a_missing_extra(volume, tmp_path, monkeypatch):
    command = *volume.command("zoom"), "-o", tmp_path / "out.nii", "--scheduler"
    assert "tcp://host:8786" in lzoom(*command, "", expect=2).err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "lzoom[cluster]" in lzoom(*command, "127.0.0.1:1", expect=2).err


def run_and_kill(victim, volume, cluster, output):
    command = *LZOOM, *volume.command("zoom"), "-q", "-o", output, "--scheduler", cluster.address
    with started(*command) as process:
        wait_until(lambda: len(saved_pieces(output.parent)) >= 2, process)
        victim.kill()
        victim.wait()
        assert len(saved_pieces(output.parent)) < SLICES
        err = process.communicate(timeout=PATIENCE_S)[1]
    return process.returncode, err.decode()


def test_a_worker_is_killed_midway(volume, unbroken, cluster, tmp_path):
    code, err = run_and_kill(cluster.workers[0], volume, cluster, tmp_path / "out.nii")
    assert (code, err) == (0, "lzoom: warning: the image was still changing after 60 iterations.\n")
    assert contents(tmp_path / "out.nii") == contents(unbroken("zoom")[0])


def test_a_run_that_loses_its_scheduler_goes_on_locally(volume, unbroken, cluster, tmp_path):
    output = tmp_path / "out.nii"
    code, err = run_and_kill(cluster.scheduler, volume, cluster, output)
    assert code == 1 and len(err.splitlines()) == 1 and "stopped answering" in err
    assert lzoom(*volume.command("zoom"), "-o", output, "--resume", "--json").json["resumed"] >= 2
    assert contents(output) == contents(unbroken("zoom")[0])
