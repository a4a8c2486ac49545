"""lzoom among other processes: pipes, signals, a job's threads and a shared kernel cache."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from lzoom_cli.io.images import read_images
from tests.run.batch.conftest import SCANNER
from tests.run.batch.processes import LZOOM, PATIENCE_S, started, wait_until
from tests.support import ROOT, lzoom


def test_a_pipeline_gives_what_files_do(volume, tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    scanning = *LZOOM, "simulate", volume.source, "-o", "-", *SCANNER
    with started(*scanning, env=environment) as first:
        solving = *LZOOM, "reconstruct", "-", "-o", "-", "--size=20"
        with started(*solving, stdin=first.stdout, env=environment) as second:
            out, _ = second.communicate(timeout=PATIENCE_S)
        assert (first.wait(), second.returncode) == (0, 0)
    assert out == volume.first.read_bytes()
    assert not list(tmp_path.iterdir())


def test_binary_output_to_a_terminal_is_refused(volume):
    master, terminal = pty.openpty()
    with started(*LZOOM, "reconstruct", volume.scan, "-o", "-", stdout=terminal) as process:
        assert b"terminal" in process.communicate(timeout=PATIENCE_S)[1]
    os.close(master), os.close(terminal)
    assert process.returncode == 2


@pytest.mark.parametrize("words", ["--help", "info SCAN", "reconstruct SCAN -o - -q --solver=fbp"])
def test_a_closed_pipe_ends_quietly(volume, words):
    reading, writing = os.pipe()
    os.close(reading)
    command = [volume.scan if word == "SCAN" else word for word in words.split()]
    with started(*LZOOM, *command, stdout=writing) as process:
        os.close(writing)
        assert process.communicate(timeout=PATIENCE_S)[1] == b""
    assert process.returncode == 141


def test_sigterm_removes_drafts_and_temporary_files(volume, tmp_path):
    """The page is drawn within the folder's draft, which therefore lasts a while."""
    _, _, *rest = volume.command("sweep")
    command = *LZOOM, "sweep", "-", *rest, "--steps=2", "-q", "-o", tmp_path / "out"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with volume.scan.open("rb") as scan, started(*command, stdin=scan, env=environment) as process:
        wait_until(lambda: list(tmp_path.glob(".lzoom-????????-out")), process)
        assert list(tmp_path.glob("lzoom-*"))
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_S) == 143
    assert [path.name for path in tmp_path.iterdir()] == [".lzoom-saved-out"]


@pytest.mark.parametrize(
    ("slurm", "flags", "threads"),
    [("3", [], 3), ("3", ["--threads=5"], 5), ("", [], 0), ("many", [], 0), ("0", [], 0)],
)
def test_threads_follow_the_flag_then_slurm_then_affinity(
    volume, tmp_path, monkeypatch, slurm, flags, threads
):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    monkeypatch.setattr("lzoom_cli.util.machine._ROOT", tmp_path)  # No CPU quota.
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(7)), raising=False)
    command = "reconstruct", volume.scan, "-o", tmp_path / "out.nii", "--solver=fbp", "--json"
    assert lzoom(*command, *flags).json["threads"] == (threads or 7)


def test_blas_is_held_to_the_job(volume, tmp_path):
    (tmp_path / "spy.py").write_text(
        "import scipy.linalg, threadpoolctl\n"
        "print([pool['num_threads'] for pool in threadpoolctl.threadpool_info()])\n"
    )
    job = os.environ | {"SLURM_CPUS_PER_TASK": "1", "OPENBLAS_NUM_THREADS": "8"}
    command = "reconstruct", volume.scan, "-o", tmp_path / "out.nii"
    with started(*LZOOM, *command, f"--denoiser={tmp_path}/spy.py:f", env=job) as process:
        said = process.communicate(timeout=PATIENCE_S)[1]
    assert set(json.loads(said.splitlines()[0])) == {1}


@pytest.mark.parametrize("cache", ["cold", "unwritable"])
def test_many_start_at_once_on_a_read_only_install(volume, tmp_path, cache):
    """Files stand where the cache folders would go, which stops even the superuser."""
    no_cache = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "lzoom_cli", tmp_path / "lzoom_cli", ignore=no_cache)
    for folder, _, _ in os.walk(package):
        (package / folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if cache == "cold" else home.touch()
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
    command = "reconstruct", volume.scan, "--solver=fbp", "--slices=0", "-o"
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                started(*LZOOM, *command, f"{n}.nii", cwd=tmp_path, env=environment)
            )
            for n in range(3)
        ]
        assert [process.wait(PATIENCE_S) for process in processes] == [0] * 3
    lzoom(*command, tmp_path / "warm.nii")
    for n in range(3):
        ours, warm = (read_images(tmp_path / name)[0].pixels for name in (f"{n}.nii", "warm.nii"))
        assert np.array_equal(ours, warm)
    assert bool(list(tmp_path.rglob("*.nbc"))) == (cache == "cold")


def test_the_kernel_cache_is_reused_and_survives_damage(tmp_path):
    (tmp_path / "double.py").write_text(
        "from lzoom_cli.util.jit import kernel\n"
        "@kernel\ndef double(x):\n    return 2 * x\n"
        "print(double(2), double(0.25), sum(double.stats.cache_hits.values()))\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = sys.executable, tmp_path / "double.py"
        return subprocess.run(command, capture_output=True, check=True, env=environment).stdout

    assert run() == b"4 0.5 0\n"
    next(tmp_path.rglob("*.nbc")).write_bytes(b"cut short")
    assert run() == b"4 0.5 1\n"
