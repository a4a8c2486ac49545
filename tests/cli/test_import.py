import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from PIL import Image

from lzoom_cli.io.scans import read_scan
from tests import measured_files as files
from tests.phantoms import draw
from tests.support import lzoom, pixels, real_data

FLAGS = ["--geometry", "parallel", "--arc", "360", "--pitch", str(files.GEOMETRY.pitch_mm)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lzoom


def test_a_bare_sinogram_becomes_the_object(run):
    np.save("sino.npy", files.SINOGRAM)
    flags = [*FLAGS, "--mu-water", 0.02, "--figure", "look.png", "--json"]
    result = json.loads(run("import", "sino.npy", "-o", "scan.h5", *flags).out)
    assert result["center_bin"] == pytest.approx(21.3, abs=0.1)
    assert np.asarray(Image.open("look.png")).std() > 10
    run("reconstruct", "scan.h5", "-o", "image.nii", "--solver", "fbp")
    truth_hu = draw(files.GEOMETRY.detector_grid())[0] / 0.02 * 1000 - 1000
    assert np.abs(pixels("image.nii") - truth_hu).mean() < 60


def test_source_distances_of_a_parallel_beam_are_warned_of(run):
    np.save("sino.npy", files.SINOGRAM)
    warned = run("import", "sino.npy", "-o", "scan.h5", *FLAGS, "--source-origin", 400).err
    assert "give a fan --geometry" in warned


def test_a_saved_geometry_serves_again_and_yields_to_flags(run, tmp_path):
    files.stack(tmp_path / "secret name.tif")
    np.savetxt("a.txt", -files.GEOMETRY.angles_rad)
    first = ["--geometry", "parallel", "--angles", "a.txt", "--radians", "--clockwise"]
    first += ["--center", 21, "--noise-sigma", 0.5, "--save-geometry", "g.toml"]
    run("import", "secret name.tif", "-o", "one.h5", *first)
    again = ["--geometry-file", "g.toml", "--center", "auto", "--slices", "1:3"]
    run("import", "secret name.tif", "-o", "two.h5", *again)
    one, two = read_scan(tmp_path / "one.h5"), read_scan(tmp_path / "two.h5")
    assert two.planes == one.planes[1:]
    assert np.array_equal(two[0].likelihood.data, files.SLICES[:, 1:2])
    assert (two[0].likelihood.weights == 4).all()
    assert two[0].acquisition.geometry.angles_rad == pytest.approx(files.GEOMETRY.angles_rad)
    centers = [stack[1].acquisition.geometry.center_bin for stack in (one, two)]
    assert centers == pytest.approx([21, 21.3], abs=0.1)
    assert len(two.record["data_sha256"]) == 64
    assert b"secret" not in (tmp_path / "two.h5").read_bytes()


def test_bad_input_exits_2_with_one_line_and_leaves_nothing(run, tmp_path):
    data = files.SLICES.copy()
    data[:, 2] = np.nan
    np.save("sino.npy", data)
    error = run("import", "sino.npy", "-o", "scan.h5", "--quiet", *FLAGS, expect=2).err
    assert error.count("\n") == 1
    assert "sino.npy: slice 2 has no usable ray" in error
    assert [path.name for path in tmp_path.iterdir()] == ["sino.npy"]


def test_an_input_is_never_overwritten(run, tmp_path):
    np.save("sino.npy", files.COUNTS)
    files.hdf5(tmp_path / "flat.h5", {"flat": files.FLAT})
    flags = [*FLAGS, "--flat", "flat.h5", "--force"]
    assert "overwrite the input" in run("import", "sino.npy", "-o", "flat.h5", *flags, expect=2).err


def test_a_full_disk_harms_no_old_file(tmp_path):
    resource = pytest.importorskip("resource")
    files.exchange(tmp_path / "raw.h5")
    (tmp_path / "scan.h5").write_text("old")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "lzoom_cli", "import", "raw.h5", "-qo", "scan.h5", "--force"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "could not write scan.h5" in done.stderr
    assert (tmp_path / "scan.h5").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_the_helsinki_scan_matches_its_authors_image(run):
    run("reconstruct", real_data("measured/htc2022_ta_full.mat"), "-o", "x.nii", "--solver", "fbp")
    theirs = scipy.io.loadmat(real_data("measured/htc2022_ta_full_recon_fbp.mat"))["reconFullFbp"]
    ours = pixels("x.nii")[24:-24, 24:-24]
    # Their corners, which the detector does not always see, do not show air as 0.
    field = np.hypot(*np.indices(theirs.shape) - 255.5) < 256
    assert np.corrcoef(ours[field], theirs[field])[0, 1] > 0.999
    assert ours[field].mean() == pytest.approx(theirs[field].mean() / 0.148322, rel=0.002)


def test_the_tooth_needs_no_flag(run):
    facts = json.loads(run("import", real_data("measured/tooth.h5"), "-o", "x.h5", "--json").out)
    assert (facts["slices"], facts["values"]) == (2, "counts")
    assert facts["center_bin"] == pytest.approx(296, abs=0.3)


def test_the_neutron_scan_loses_its_bad_columns(run):
    path = real_data("measured/sinogram_360_neutron_image.tif")
    error = run("import", path, "-o", "x.h5", *FLAGS).err
    assert "dead bins (3): 139, 314, 346" in error
    assert "--inclusive" in error
