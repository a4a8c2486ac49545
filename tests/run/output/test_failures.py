"""A failure gives one line and keeps finished work, which `--resume` does not repeat."""

import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.model.errors import overhearing, warn
from lzoom_cli.run.work import Work
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.util.threads import parallel_map, using_threads
from tests import cone_files
from tests.run.batch.processes import LZOOM
from tests.run.output.conftest import changed, tree, words
from tests.support import ROOT, lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")

CONE = [f"--{name.replace('_', '-')}={value}" for name, value in cone_files.FLAGS.items()]
PHANTOM = ROOT / "sample_data" / "phantom-3d.nii.gz"


def limited(limit, size, *arguments, **streams):
    """A process of its own, since a fault here may be a crash."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [*LZOOM, *map(str, arguments), "-q"]
    return subprocess.run(
        command, preexec_fn=lambda: resource.setrlimit(limit, (size, size)), text=True, **streams
    )


@pytest.mark.parametrize("size", [3000, 100_000, 490_000])
def test_a_full_disk_under_a_cone_beam_scan(size):
    np.save("views.npy", cone_files.counts())
    Path("out.h5").write_text("earlier")
    before = tree()
    flags = *CONE, f"--flat={cone_files.AIR}", "-o", "out.h5", "--force"
    run = limited(resource.RLIMIT_FSIZE, size, "import", "views.npy", *flags)
    assert run.returncode == 1 and not changed(before)
    assert (
        run.stderr
        == "lzoom: error: could not write out.h5: File too large; check the disk's space.\n"
    )


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.tif", "a/", "a.h5"])
def test_a_full_disk_harms_no_earlier_output(name):
    content = lz.read("scan.h5" if name.endswith(".h5") else "first.nii")
    lz.write(name, content)
    before, limits = tree(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(lz.RunError, match=f"^could not write {name}: .*disk's space.$"):
            lz.write(name, content, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not changed(before)


def test_a_full_disk_under_standard_output():
    with Path("/dev/full").open("w") as full:
        arguments = *words("reconstruct"), "-o", "-"
        run = limited(resource.RLIMIT_FSIZE, resource.RLIM_INFINITY, *arguments, stdout=full)
    assert run.returncode == 1 and run.stderr.count("\n") == 1 and "No space left" in run.stderr


@pytest.mark.parametrize("name", ["a.nii.gz", "a/"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, BrokenPipeError])
def test_a_failure_in_mid_write_passes_through_and_leaves_nothing(name, failure):
    volume, before, loads = lz.read("first.nii"), tree(), []

    def load(index):
        if loads.append(index) or index:
            raise failure
        return volume[index]

    with pytest.raises(failure):
        lz.write(name, volume.loading(load))
    assert loads[0] == 0 and not changed(before)


def test_the_memory_check_heeds_ulimit():
    flags = "--size=110", "--lambda=300", "--slices=0", "-o", "out.nii"
    run = limited(resource.RLIMIT_AS, 3 * 2**30, "resolution", "scan.h5", *flags)
    assert run.returncode == 2 and "this machine holds about" in run.stderr


def test_a_scan_that_vanishes_is_named_and_the_work_is_kept(monkeypatch):
    lz.simulate([lz.read("source.nii", 0)] * 6, views=24, bins=48, output="long.h5")
    solve, away = Region.solve, Path("away.h5")

    def vanishing(*arguments):
        if not away.exists():
            Path("long.h5").rename(away)
        return solve(*arguments)

    command = "zoom", "long.h5", "--roi-mm=5,-40,12,20", "--lambda=300", "-o", "out/", "--threads=1"
    with monkeypatch.context() as patch:
        patch.setattr(Region, "solve", vanishing)
        assert "cannot open long.h5: No such file" in lzoom(*command, expect=2).err
    away.rename("long.h5")
    assert lzoom(*command, "--resume", "--json").json["resumed"] == 1


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    file = tmp_path_factory.mktemp("cone") / "cone.h5"
    lz.import_scan(cone_files.counts(), flat=cone_files.AIR, output=file, **cone_files.FLAGS)
    return file


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt, lz.InputError])
def test_finished_boxes_survive_the_third_even_if_that_is_then_changed(cone, monkeypatch, failure):
    boxes, solved, solve = [(x, 0, 0, 8) for x in (-6, 0, 6)], [], Region.solve
    keywords = {"lam": 30, "iterations": 3, "solver": "fbp", "output": "box.nii", "resume": True}

    def failing(*arguments):
        solved.append(1)
        if len(solved) == 3:
            raise failure
        return solve(*arguments)

    monkeypatch.setattr(Region, "solve", failing)
    with pytest.raises(failure):
        lz.zoom(cone, roi_mm=boxes, **keywords)
    boxes[2] = 5, 0, 0, 6
    results = lz.zoom(cone, roi_mm=boxes, figure="boxes.png", **keywords)
    assert len(solved) == 4
    for box, result in zip(boxes, results, strict=True):
        alone = lz.zoom(cone, roi_mm=box, solver="fbp")
        assert result.image.pixels == pytest.approx(alone.image.pixels, abs=1e-8)
    assert not list(Path().glob(".*"))


def comparable(facts):
    return {key: value for key, value in facts.items() if key not in ("seconds", "resumed")}


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("simulate", "-o out.h5"),
        ("reconstruct", "-o out/ --figure=out.png"),
        ("zoom", "-o out.tif --roi=2,2,3,3 --figure=out.png"),
        ("sweep", "-o out --format=dicom --reference=source.nii --figure=out.png"),
        ("assess", "-o out --figure=out.png"),
        ("resolution", "-o out.nii.gz --figure=out.png"),
    ],
)
def test_resuming_a_finished_run_does_nothing_and_says_the_same(command, flags, monkeypatch):
    run = *words(command), *flags.split(), "--json"
    first, before = lzoom(*run).json, tree()
    monkeypatch.setattr(Work, "__enter__", None)
    for force in [], ["--force"]:
        again = lzoom(*run, "--resume", *force).json
        assert comparable(again) == comparable(first) and again["resumed"] >= 1
    assert "not the finished output" in lzoom(*run, "--resume", "--seed=1", expect=2).err
    assert not changed(before)


@pytest.mark.parametrize("output", ["out.h5", "out/"])
def test_resuming_a_finished_cone_beam_simulation(output):
    run = "simulate", PHANTOM, "--preset=cbct", "--views=6", "--bins=16", "-o", output
    lzoom(*run)
    before = tree()
    assert lzoom(*run, "--resume", "--json").json["resumed"] == 1
    lzoom(*run, "--resume", "--dose=5000", expect=2)
    assert not changed(before)


@pytest.mark.parametrize("command", ["zoom", "resolution"])
def test_resuming_adds_only_a_missing_figure(command):
    run = *words(command), "-o", "out.nii", "--figure=out.png"
    lzoom(*run)
    Path("out.png").unlink()
    before = tree()
    lzoom(*run, "--resume")
    assert changed(before) == {"out.png"}
    assert "out.png exists" in lzoom(*run, "--resume", "--window=0,9", expect=2).err


@pytest.mark.parametrize(("output", "file"), [("a.nii.gz", "a.nii.gz"), ("a/", "a/00002.dcm")])
def test_a_damaged_output_is_not_finished(output, file):
    run = *words("reconstruct"), "-o", output
    lzoom(*run)
    Path(file).write_bytes(Path(file).read_bytes()[:-40])
    lzoom(*run, "--resume", expect=2)
    assert lzoom(*run, "--resume", "--force", "--json").json["resumed"] == 0


def test_python_gets_all_of_a_finished_map():
    keywords = {"size": 8, "lam": 300, "method": "lms", "slices": "0", "output": "map.nii"}
    first = lz.resolution("scan.h5", **keywords)
    before, again = tree(), lz.resolution("scan.h5", resume=True, **keywords)
    assert isinstance(again, lz.ResolutionMap) and again.summary == first.summary
    assert again.spread.pixels == pytest.approx(first.spread.pixels, nan_ok=True)
    assert np.array_equal(again.anatomy.pixels, first.anatomy.pixels) and not changed(before)


def test_warnings_of_other_threads_are_heard():
    with using_threads(4), overhearing() as heard:
        parallel_map(lambda n: warn(f"of {np.linalg.svd(np.eye(200))[1].size + n}"), range(16))
    assert len(heard) == 16


def test_a_pieces_warnings_outlive_its_run(monkeypatch):
    solve = Region.solve

    def warning(*arguments):
        with using_threads(2):
            parallel_map(warn, ["first thread", "second thread"])
        return solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Region, "solve", warning)
        lzoom(*words("zoom"), "-o", "out.nii")
    said = lzoom(*words("zoom"), "-o", "out.nii", "--resume", "--json").json["warnings"]
    assert {"first thread", "second thread"} <= set(said)


@pytest.mark.parametrize(
    ("command", "code", "said"),
    [
        ("reconstruct missing.h5 -o out.nii --json", 2, "missing.h5"),
        ("reconstruct missing.h5 --config=json.toml -o out.nii", 2, "missing.h5"),
        ("reconstruct scan.h5 --no-such-flag --json", 2, "--no-such-flag"),
        ("info --json", 2, "FILE"),
        ("compare first.nii scan.h5 --json", 2, "HDF5"),
        ("reconstruct scan.h5 -o out.nii --denoiser=operator:lt --json", 1, "returned bool"),
    ],
)
def test_a_failure_prints_an_object(command, code, said):
    Path("json.toml").write_text("json = true")
    run = lzoom(*command.split(), expect=code)
    assert said in run.json["error"] and run.json["error"] in run.err


def test_a_success_lists_its_warnings():
    flags = "-o", "out.nii", "--force", "--json", "--quiet"
    assert lzoom(*words("reconstruct"), *flags).json["warnings"] == []
    run = lzoom(*words("reconstruct"), *flags, "--window=0,9")
    [warning] = run.json["warnings"]
    assert run.err == f"lzoom: warning: {warning}\n" and "--window" in warning
