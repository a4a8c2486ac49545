"""`--resume`, after real kills."""

import json
import pickle
import shutil
import signal
from functools import partial

import h5py
import numpy as np
import pytest

from lzoom_cli.inverse.initial_image import InitialImage
from lzoom_cli.io.images import read_images
from lzoom_cli.io.scans import read_scan
from lzoom_cli.model.choices import PriorName, ZoomSolver
from lzoom_cli.model.errors import RunError
from lzoom_cli.model.grid import Box
from lzoom_cli.run.output import Output
from lzoom_cli.run.saved import SavedWork
from lzoom_cli.settings.solving import Objective, Zoom
from lzoom_cli.tasks.problems.path import solve_path
from lzoom_cli.tasks.problems.region import Region
from tests.run.batch.conftest import SLICES, contents, output_name
from tests.run.batch.processes import LZOOM, PATIENCE_S, saved_pieces, started, wait_until
from tests.support import lzoom


def kill(command, output, number=signal.SIGKILL):
    """The exit code and standard error of a run that is signalled after three pieces."""
    # Tests that run in a shell's background would pass on that Ctrl-C is ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started(*LZOOM, *command, "-o", output, "-q", "--threads=2", preexec_fn=heed) as process:
        wait_until(lambda: len(saved_pieces(output.parent)) >= 3, process)
        process.send_signal(number)
        err = process.communicate(timeout=PATIENCE_S)[1]
    assert not output.exists()
    return process.returncode, err


@pytest.fixture(scope="module")
def killed(volume, tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    kill(volume.command("zoom"), folder / "out.nii")
    return folder


@pytest.fixture
def output(killed, tmp_path):
    """That of a killed zoom."""
    return shutil.copytree(killed, tmp_path / "moved") / "out.nii"


@pytest.mark.parametrize(
    ("name", "number", "code"),
    [
        ("reconstruct", signal.SIGTERM, 143),
        ("zoom", signal.SIGINT, 130),
        ("sweep", signal.SIGKILL, -9),
        ("resolution", signal.SIGKILL, -9),
    ],
)
def test_a_killed_run_goes_on_to_the_same_file(volume, unbroken, tmp_path, name, number, code):
    output = tmp_path / output_name(name)
    assert kill(volume.command(name), output, number) == (code, b"")
    finished = len(saved_pieces(tmp_path))
    result = lzoom(*volume.command(name), "-o", output, "--resume", "--json", "--threads=1").json
    assert result["resumed"] == finished
    assert contents(output) == contents(unbroken(name)[0])
    assert result["lambda"] == unbroken(name)[1]["lambda"]
    assert list(tmp_path.iterdir()) == [output]


def test_saved_slices_are_not_solved_again(volume, output, monkeypatch):
    solved, solve = [], Region.solve
    monkeypatch.setattr(Region, "solve", lambda *a: solved.append(1) or solve(*a))
    monkeypatch.setattr(Region, "choose", lambda *_: pytest.fail("lambda was saved"))
    result = lzoom(*volume.command("zoom"), "-o", output, "--resume", "--json").json
    assert 0 < len(solved) == SLICES - result["resumed"] <= SLICES - 3


def test_saved_work_names_no_file(killed):
    saved = b"".join(path.read_bytes() for path in killed.glob(".lzoom-saved-*/*"))
    assert saved and not any(word in saved for word in (b"Jane_Doe", b"scan.h5", b"first.nii"))


@pytest.mark.parametrize(
    ("flag", "named"),
    [
        ("--strength=2", "strength"),
        ("--lambda=50", "lambda"),
        ("--factor=2", "factor"),
        ("--prior=tv", "prior"),
        ("--slices=0:11", "slices"),
        ("--roi=1,1,4,4", "roi"),
        ("--seed=1", "seed"),
    ],
)
def test_other_settings_are_refused_and_lose_nothing(volume, output, flag, named):
    before = saved_pieces(output.parent)
    kept = [w for w in volume.command("zoom") if not str(w).startswith(flag.partition("=")[0])]
    run = lzoom(*kept, "-o", output, "--resume", flag, expect=2)
    assert named in run.err.partition("differs from this run in")[2]
    assert saved_pieces(output.parent) == before


@pytest.mark.parametrize("field", ["exchange/data", "exchange/weights", "exchange/theta"])
def test_other_data_is_refused_but_not_another_name(volume, output, field):
    name, _, *rest = volume.command("zoom")
    scan = shutil.copy(volume.scan, output.with_name("renamed.h5"))
    with h5py.File(scan, "r+") as file:
        file[field][(-1,) * file[field].ndim] += 0.01
    assert "input data" in lzoom(name, scan, *rest, "-o", output, "--resume", expect=2).err
    shutil.copy(volume.scan, scan)
    assert lzoom(name, scan, *rest, "-o", output, "--resume", "--json").json["resumed"] >= 3


def test_a_damaged_piece_is_solved_again_and_a_stale_draft_goes(volume, unbroken, output):
    pieces = saved_pieces(output.parent)
    pieces[0].write_bytes(pieces[0].read_bytes()[:-100] + bytes(100))
    output.with_name(".lzoom-0123abcd-out.nii").touch()
    result = lzoom(*volume.command("zoom"), "-o", output, "--resume", "--json").json
    assert result["resumed"] == len(pieces) - 1
    assert contents(output) == contents(unbroken("zoom")[0])
    assert list(output.parent.iterdir()) == [output]


def test_without_the_flag_or_saved_work_a_run_starts_afresh(volume, output):
    command = *volume.command("zoom"), "-o", output, "--slices=2", "--json", "--force"
    assert "resumed" not in lzoom(*command).json
    output.unlink()
    assert lzoom(*command, "--resume").json["resumed"] == 0


def test_work_of_another_version_is_discarded_with_a_message(volume, unbroken, output):
    [manifest] = output.parent.glob(".lzoom-saved-*/run.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": "0.1.0"}))
    run = lzoom(*volume.command("zoom"), "-o", output, "--resume", "--json")
    assert "another version's, and is discarded" in run.err and run.json["resumed"] == 0
    assert contents(output) == contents(unbroken("zoom")[0])


@pytest.mark.parametrize("solver", list(ZoomSolver))
def test_a_path_goes_on_from_any_step_to_the_same_pixels(volume, tmp_path, solver):
    first = InitialImage(read_scan(volume.scan)[0], read_images(volume.first)[0])
    objective = Objective(prior=PriorName.TV, iterations=6)
    region, saved = Region(first, Box.of(6, 5, 9, 8), objective, Zoom(solver=solver)), {}

    def keep(step, compute):
        if step not in saved:
            saved[step] = pickle.dumps(compute())
        return pickle.loads(saved[step])

    results = solve_path(region, [10, 30, 90])
    solve_path(region, [10, 30, 90], keep=keep)
    del saved["image-0"], saved["image-2"], saved["score-0"]
    resumed = solve_path(region, [10, 30, 90], keep=keep)
    assert np.array_equal([r.image.pixels for r in results], [r.image.pixels for r in resumed])
    assert [r.held_out for r in results] == [r.held_out for r in resumed]


@pytest.mark.parametrize("value", [print, SavedWork, solve_path, Output])
def test_saved_work_can_hold_no_code(tmp_path, value):
    saved = SavedWork(tmp_path / "out.nii", {})
    with saved.opened(resume=False):
        saved.save("piece", value)
        with pytest.raises(RunError, match="does not save"):
            saved.load("piece")
