"""simulate, reconstruct, compare and info, as a user runs them."""

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
from skimage.metrics import structural_similarity

import lzoom_cli as lz
from tests.support import ROOT, lzoom, pixels, write_nifti


def disc(shape=(40, 40), inside=0.0, outside=-1000.0):
    rows, columns = np.indices(shape)
    return np.where(np.hypot(rows - 18, columns - 21) < 12, inside, outside)


def simulated(tmp_path, *flags, image=None):
    source = write_nifti(tmp_path / "in.nii", disc() if image is None else image)
    lzoom("simulate", source, "-o", tmp_path / "scan.h5", "--force", *flags)
    return lz.read(tmp_path / "scan.h5")[0]


@pytest.mark.parametrize(
    ("preset", "beam", "shape", "lengths_mm", "photons"),
    [
        ("fine", "fan-flat", (360, 768), (80, 160, 84 / 768), 1e5),
        ("low-dose", "fan-flat", (360, 256), (80, 160, 84 / 256), 6324.6),
        ("clinical", "fan-curved", (984, 888), (541, 949, 1.0239), 1e5),
        ("sparse", "parallel", (30, 57), (0, 0, 1.0), None),
    ],
)
def test_the_presets(tmp_path, preset, beam, shape, lengths_mm, photons):
    scan = simulated(tmp_path, "--preset", preset)
    geometry = scan.acquisition.geometry
    assert (geometry.beam, geometry.shape) == (beam, (shape[0], 1, shape[1]))
    lengths = geometry.source_origin_mm, geometry.source_detector_mm, geometry.pitch_mm
    assert lengths == pytest.approx(lengths_mm)
    assert np.degrees(geometry.angles_rad[1]) * shape[0] == pytest.approx(360 if photons else 180)
    exact = simulated(tmp_path, "--preset", preset, "--noise", "none").likelihood.data
    assert exact.max() == pytest.approx(24 * 0.02, rel=0.05)
    variance = np.exp(exact) / photons if photons else np.mean(exact**2) / 100**2
    assert np.mean((scan.likelihood.data - exact) ** 2 / variance) == pytest.approx(1, abs=0.08)
    assert np.mean(scan.likelihood.weights * variance) == pytest.approx(1, abs=0.01)


def test_the_seed_alone_sets_the_noise(tmp_path):
    runs = [["--threads", 1], ["--threads", 2], ["--seed", 1]]
    a, b, c = (simulated(tmp_path, "--views", 70, *flags).likelihood.data for flags in runs)
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_units_are_decided_only_where_they_are_plain(tmp_path):
    flags = "--preset", "sparse", "--noise", "none"
    from_hu = simulated(tmp_path, *flags)
    from_mu = simulated(tmp_path, *flags, image=disc(inside=0.02, outside=0))
    assert (from_hu.units.name, from_mu.units.name) == ("HU", "1/mm")
    np.testing.assert_allclose(from_hu.likelihood.data, from_mu.likelihood.data, atol=1e-6)
    unclear = write_nifti(tmp_path / "unclear.nii", disc(inside=200, outside=0))
    assert "--units" in lzoom("simulate", unclear, "-o", tmp_path / "x.h5", expect=2).err
    lzoom("simulate", unclear, "-o", tmp_path / "x.h5", "--units", "hu", *flags)


@pytest.mark.parametrize("beam", ["parallel", "fan-flat", "fan-curved"])
@pytest.mark.parametrize("solver", ["fbp", "auto", "fista"])
def test_water_comes_back_as_water_in_its_place(tmp_path, beam, solver):
    truth = disc((40, 46))
    flags = "--geometry", beam, "--views", 90, "--bins", 70, "--center", 36.2
    simulated(tmp_path, *flags, image=truth)
    lzoom("reconstruct", tmp_path / "scan.h5", "-o", tmp_path / "out.nii", "--solver", solver)
    image = pixels(tmp_path / "out.nii")
    assert abs(image[13:24, 16:27].mean()) < 5
    assert np.sqrt(np.mean((image - truth) ** 2)) < (70 if solver == "fbp" else 25)


def test_reconstruct_reports_and_can_be_repeated_at_its_lambda(job, tmp_path):
    common = "reconstruct", job.scan, "--size", 96, "--json"
    auto = lzoom(*common, "-o", tmp_path / "auto.nii", "--figure", tmp_path / "auto.png").json
    assert auto["output"] == str(tmp_path / "auto.nii")
    assert auto["converged"] and auto["iterations"] > 2
    assert 0 < auto["seconds"]["solve"] < auto["seconds"]["total"]
    assert (tmp_path / "auto.png").read_bytes().startswith(b"\x89PNG")
    flags = "--lambda", auto["lambda"] / 4, "--strength", 4, "--threads", 1
    assert lzoom(*common, "-o", tmp_path / "same.nii", *flags).json["lambda"] == auto["lambda"]
    assert np.array_equal(pixels(tmp_path / "auto.nii"), pixels(tmp_path / "same.nii"))


def test_auto_is_near_the_best_lambda_for_the_truth(job, tmp_path):
    def rmse(strength):
        flags = "--strength", strength, "--force"
        lzoom("reconstruct", job.scan, "-o", tmp_path / "a.nii", "--size", 128, *flags)
        return lzoom("compare", tmp_path / "a.nii", job.source, "--json").json["rmse"]

    assert rmse(1) < min(rmse(1 / 8), rmse(8))


def test_too_few_iterations_are_owned_up_to(job, tmp_path):
    flags = "--size", 64, "--lambda", 100, "--iterations", 2, "--json"
    run = lzoom("reconstruct", job.scan, "-o", tmp_path / "a.nii", *flags)
    assert (run.json["iterations"], run.json["converged"]) == (2, False)
    assert "still changing" in run.err


def test_compare_follows_position_not_storage(tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 100, (24, 30))
    part = truth[4:20, 6:26] + rng.normal(0, 10, (16, 20))
    reference = write_nifti(tmp_path / "truth.nii", truth)
    flipped_and_shifted = [[-1, 0, 0, 25], [0, 1, 0, 4], [0, 0, 1, 0], [0, 0, 0, 1]]
    image = write_nifti(tmp_path / "part.nii", part[:, ::-1], flipped_and_shifted)
    scores, there = lzoom("compare", image, reference, "--json").json, truth[4:20, 6:26]
    rmse, low = np.sqrt(np.mean((part - there) ** 2)), there.min()
    ssim = structural_similarity(part - low, there - low, data_range=np.ptp(there))
    assert [scores["rmse"], scores["psnr"], scores["ssim"]] == pytest.approx(
        [rmse, 20 * np.log10(np.ptp(there) / rmse), ssim], rel=1e-4
    )
    far = write_nifti(
        tmp_path / "far.nii", truth, nibabel.affines.from_matvec(np.eye(3), [99, 0, 0])
    )
    assert "do not overlap" in lzoom("compare", far, reference, expect=2).err


def test_the_two_sample_files_are_one_slice():
    samples = ROOT / "sample_data"
    scores = lzoom("compare", samples / "phantom.dcm", samples / "phantom.nii.gz", "--json").json
    assert scores["rmse"] < 0.02


def test_outputs_say_how_they_were_made_but_not_where(job, tmp_path):
    made = lzoom("info", job.first, "--json").json["made_by"]
    assert made["command"] == "reconstruct" and made["settings"]["size"] == 64
    assert made["seed"] == 0 and len(made["data_sha256"]) == 64
    assert made["version"] == lzoom("--version").out.split()[1]
    assert "fan-flat" in lzoom("info", job.scan).out
    for output in job.scan, job.first:
        assert job.source.parent.name.encode() not in output.read_bytes()
        assert job.scan.parent.name.encode() not in output.read_bytes()


def test_results_file_under_the_sources_study_unless_anonymous(job, tmp_path):
    source = pydicom.dcmread(job.source)
    assert pydicom.dcmread(job.first).StudyInstanceUID == source.StudyInstanceUID
    assert lzoom("info", job.scan, "--json").json["holds_study_identity"]
    lzoom("simulate", job.source, "-o", tmp_path / "a.h5", "--preset", "sparse", "--anonymous")
    assert not lzoom("info", tmp_path / "a.h5", "--json").json["holds_study_identity"]
    assert source.StudyInstanceUID.encode() not in (tmp_path / "a.h5").read_bytes()
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["exchange/data"].shape[0] == 30
