"""MRI and PET through the command line, from an image to a zoom."""

from functools import cache
from types import SimpleNamespace

import h5py
import numpy as np
import pydicom
import pytest

from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.mri.simulation import phase_rad, sensitivities
from lzoom_cli.model.grid import Grid
from tests.io.images.files import assert_valid
from tests.modalities.files import body, error
from tests.support import ROOT, lzoom, pixels, real_data, write_nifti

TRUTH = body((72, 64))
AFFINE = np.diag([3.0, 3.0, 4.0, 1.0])
ROI = "--roi=10,8,16,14"
BOX = np.s_[16:44, 20:52]
BOTH = pytest.mark.parametrize("modality", ["mri", "pet"])


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    @cache
    def job(modality):
        folder = tmp_path_factory.mktemp(modality)
        source = write_nifti(folder / "source.nii", TRUTH, AFFINE)
        scan, first = folder / "scan.h5", folder / "first.dcm"
        few = ["--views", 72] if modality == "pet" else []
        lzoom("simulate", source, "-o", scan, "--modality", modality, *few)
        lzoom("reconstruct", scan, "-o", first, "--size", 36)

        def zoom(output, *flags, image=first, roi=ROI):
            return lzoom(
                "zoom", scan, image, roi, "-o", output, "--json", "--reference", source, *flags
            )

        return SimpleNamespace(source=source, scan=scan, first=first, zoom=zoom)

    return job


@BOTH
def test_zoom_beats_bicubic_keeps_the_total_and_is_valid_dicom(jobs, tmp_path, modality):
    run = jobs(modality).zoom(tmp_path / "zoom.dcm")
    assert run.json["rmse"] < run.json["bicubic"]["rmse"]
    assert run.json["converged"] and "warning" not in run.err
    assert pixels(tmp_path / "zoom.dcm").mean() == pytest.approx(TRUTH[BOX].mean(), rel=0.03)
    assert pydicom.dcmread(tmp_path / "zoom.dcm").Modality == {"mri": "MR", "pet": "PT"}[modality]
    assert_valid(tmp_path / "zoom.dcm")


@pytest.mark.parametrize(
    ("modality", "name", "flags", "size", "roi", "kept"),
    [
        ("mri", "mr_t1_sts001.dcm", ["--matrix", 128], 64, "30,18,16,16", "RepetitionTime"),
        ("pet", "pet_fdg_sts001.dcm", [], 64, "31,23,14,14", "Units"),
    ],
)
def test_real_slices(tmp_path, modality, name, flags, size, roi, kept):
    source, scan, first = real_data(f"other/{name}"), tmp_path / "scan.h5", tmp_path / "first.nii"
    lzoom("simulate", source, "-o", scan, "--modality", modality, *flags)
    lzoom("reconstruct", scan, "-o", first, "--size", size)
    zoomed = tmp_path / "zoom.dcm"
    result = lzoom("zoom", scan, first, "--roi", roi, "-o", zoomed, "--reference", source, "--json")
    assert result.json["rmse"] < 0.8 * result.json["bicubic"]["rmse"]
    for keyword in kept, "StudyInstanceUID":
        assert pydicom.dcmread(zoomed).get(keyword) == pydicom.dcmread(source).get(keyword)
    assert_valid(zoomed)


@pytest.mark.parametrize(("modality", "baseline"), [("mri", "zero-filled"), ("pet", "osem")])
def test_the_prior_beats_the_baseline_on_a_flat_object(jobs, tmp_path, modality, baseline):
    errors = []
    for solver in "auto", baseline:
        lzoom(
            "reconstruct", jobs(modality).scan, "-o", tmp_path / f"{solver}.nii", "--solver", solver
        )
        errors.append(error(pixels(tmp_path / f"{solver}.nii"), TRUTH))
    assert errors[0] < 0.8 * errors[1] and errors[1] < 0.15
    refused = lzoom("reconstruct", jobs(modality).scan, "-o", "-", "--solver", "fbp", expect=2)
    assert baseline in refused.err


@BOTH
@pytest.mark.parametrize("flags", [["--prior", "nlm"], ["--solver", "lzsg"], ["--prior", "tv"]])
def test_other_priors_and_solvers_beat_bicubic(jobs, tmp_path, modality, flags):
    result = jobs(modality).zoom(tmp_path / "zoom.nii", "--factor", 2, *flags).json
    assert result["rmse"] < result["bicubic"]["rmse"]


@BOTH
def test_a_cropped_and_mirrored_initial_image_gives_the_same_zoom(jobs, tmp_path, modality):
    job, affine = jobs(modality), np.diag([-6.0, 6.0, 4.0, 1.0])
    affine[:2, 3] = 1.5 + 6 * 27, 1.5 + 6 * 4
    image = write_nifti(tmp_path / "part.nii", pixels(job.first)[4:26, 27:5:-1], affine)
    lam = job.zoom(tmp_path / "plain.nii").json["lambda"]
    run = job.zoom(tmp_path / "other.nii", "--lambda", lam, image=image, roi="--roi=2,4,16,14")
    assert error(pixels(tmp_path / "other.nii")[:, ::-1], pixels(tmp_path / "plain.nii")) < 0.03
    assert "warning" not in run.err


@BOTH
def test_an_image_of_something_else_is_warned_of(jobs, tmp_path, modality):
    image = write_nifti(tmp_path / "other.nii", 2 * TRUTH, AFFINE)
    run = jobs(modality).zoom(
        tmp_path / "zoom.nii", "--factor", 1, image=image, roi="--roi=20,20,20,20"
    )
    assert "does not fit the scan" in run.err


@BOTH
def test_threads_do_not_change_the_pixels(jobs, tmp_path, modality):
    for threads in 1, 3:
        jobs(modality).zoom(tmp_path / f"{threads}.nii", "--threads", threads)
    assert (pixels(tmp_path / "1.nii") == pixels(tmp_path / "3.nii")).all()


@BOTH
def test_sweep(jobs, tmp_path, modality):
    job = jobs(modality)
    lzoom("sweep", job.scan, job.first, ROI, "--factor", 2, "--steps", 3, "-o", tmp_path / "path")
    steps = [pixels(path) for path in sorted((tmp_path / "path").glob("step-*"))]
    roughness = [np.abs(np.diff(step)).sum() for step in steps]
    assert len(steps) == 3 and roughness == sorted(roughness, reverse=True)
    job.zoom(tmp_path / "zoom.nii", "--factor", 2)
    assert error(steps[1], pixels(tmp_path / "zoom.nii")) < 0.005


@pytest.mark.parametrize(("modality", "caveat"), [("mri", "own phase"), ("pet", "as Gaussian")])
def test_resolution_says_what_it_approximates(jobs, tmp_path, modality, caveat):
    job = jobs(modality)
    flags = "--roi=14,12,6,6", "--factor", 2, "--margin", 2, "--point", "16,14", "--method", "tv"
    run = lzoom("resolution", job.scan, job.first, *flags, "-o", tmp_path / "map.nii", "--json")
    assert caveat in run.out
    assert 0 <= np.nanmax(pixels(tmp_path / "map.nii")) < 15


def test_resolution_refuses_a_sign_for_a_complex_image(jobs, tmp_path):
    run = lzoom(
        "resolution", jobs("mri").scan, "--method", "nntv", "-o", tmp_path / "m.nii", expect=2
    )
    assert "complex" in run.err and "--method tv" in run.err


def test_the_phase_is_the_objects_own_for_a_single_coil(jobs, tmp_path):
    scan, grid = tmp_path / "scan.h5", Grid.flat(TRUTH.shape, (3.0, 3.0))
    flags = "--modality=mri", "--coils=1", "--acceleration=1", "--noise=none"
    lzoom("simulate", jobs("mri").source, "-o", scan, *flags)
    lzoom("reconstruct", scan, "-o", tmp_path / "phase.dcm", "--part", "phase")
    flags = ROI, "--factor=2", "--part=phase"
    lzoom("zoom", scan, jobs("mri").first, *flags, "-o", tmp_path / "box.nii")
    truth, inside = phase_rad(grid) + np.angle(sensitivities(grid, 1)[0]), TRUTH > 100
    for name, part in ("phase.dcm", np.s_[:]), ("box.nii", BOX):
        turn = np.angle(np.exp(1j * (pixels(tmp_path / name) - truth[part])))
        assert np.abs(turn[inside[part]]).max() < 0.02
    assert_valid(tmp_path / "phase.dcm")


def test_simulated_counts_are_as_many_as_asked_and_attenuated(jobs):
    rays = read_scan(jobs("pet").scan)[0].likelihood
    assert rays.counts.sum() == pytest.approx(1e6 / 0.7, rel=0.005)
    assert rays.background.sum() == pytest.approx(0.3e6 / 0.7)
    longest_chord_mm = 2 * 40 * 3 * 64 / 110
    assert np.log(rays.gain.max() / rays.gain.min()) == pytest.approx(
        0.0096 * longest_chord_mm, 0.15
    )


@BOTH
def test_an_empty_slice_comes_back_empty(tmp_path, modality):
    source = write_nifti(tmp_path / "empty.nii", np.zeros((32, 32)))
    lzoom("simulate", source, "-o", tmp_path / "scan.h5", "--modality", modality)
    lzoom("reconstruct", tmp_path / "scan.h5", "-o", tmp_path / "out.nii")
    assert np.abs(pixels(tmp_path / "out.nii")).max() < 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--coils", 4], "--coils is not for CT"),
        (["--modality=mri", "--views", 9], "--views is not for MRI"),
        (["--modality=mri", "--noise=poisson"], "noise is gaussian"),
        (["--modality=mri", "--coils", 999], "1 to 128"),
        (["--modality=mri", "--matrix", 100], "exceeds"),
        (["--modality=pet", "--dose", 9], "--dose is not for PET"),
        (["--modality=pet", "--geometry=fan-flat"], "parallel"),
        (["--modality=pet", "--counts", 1e30], "--counts is over"),
    ],
)
def test_simulate_refuses(jobs, tmp_path, flags, message):
    run = lzoom("simulate", jobs("mri").source, "-o", tmp_path / "scan.h5", *flags, expect=2)
    assert message in run.err and not list(tmp_path.iterdir())


def test_a_real_image_has_no_phase(jobs):
    run = lzoom("reconstruct", jobs("pet").scan, "-o", "-", "--part", "phase", expect=2)
    assert "is for MRI" in run.err


@BOTH
def test_a_version_1_file_still_opens_whole(tmp_path, modality):
    """Each holds `body((20, 18))`, scanned without noise."""
    path = ROOT / "tests" / "data" / f"scan-v1-{modality}.h5"
    facts = lzoom("info", path, "--json").json
    assert (facts["modality"], facts["rows"], facts["pixel_spacing_mm"]) == (modality, 20, [3, 3])
    lzoom("reconstruct", path, "-o", tmp_path / "image.nii")
    assert error(pixels(tmp_path / "image.nii"), body((20, 18))) < 0.06


@pytest.mark.parametrize(
    ("modality", "name", "value"),
    [
        ("mri", "mri/lines", 0),
        ("mri", "mri/field", -1),
        ("mri", "mri/readout", 1e9),
        ("mri", "mri/maps", np.nan),
        ("pet", "exchange/data", -1),
        ("pet", "pet/gain", 0),
        ("pet", "pet/fwhm_mm", 1e9),
    ],
)
def test_a_scan_with_impossible_values_is_refused(tmp_path, modality, name, value):
    path = tmp_path / "scan.h5"
    path.write_bytes((ROOT / "tests" / "data" / f"scan-v1-{modality}.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        file[name][...] = value
    assert "scan.h5" in lzoom("reconstruct", path, "-o", "-", expect=2).err
