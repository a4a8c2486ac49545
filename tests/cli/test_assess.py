"""`assess`, against a dense closed form, against repeated scans, and as a command."""

import csv
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import lzoom_cli as lz
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane
from lzoom_cli.tasks.problems import trials
from tests.support import ROOT, lzoom, pixels

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
SMALL = "--roi=22,18,12,10", "--factor=2", "--draws=4", "--lesion=8,200"


def blob(side, modality="ct", pixel_mm=1.0):
    y, x = np.mgrid[:side, :side] / side - 0.5
    values = 0.02 * (np.hypot(x, 1.1 * y) < 0.45) + 0.01 * (np.hypot(x - 0.25, y + 0.1) < 0.08)
    units = "1/mm" if modality == "ct" else ""
    return lz.Image(values, Plane(Grid.flat((side, side), (pixel_mm,) * 2)), units, modality)


@pytest.fixture(scope="module")
def linear():
    """A ridge problem that is the whole slice: its assessment, covariance and impulse responses."""
    side, lam, scan = 32, 2e6, lz.simulate(blob(32), geometry="parallel", views=48, bins=28, snr=80)
    part, mask = scan[0], np.zeros((side, side))
    mask[9:20, 12:18] = 1
    found = lz.assess(
        scan, blob(side), (0, 0, side, side), factor=1, prior="l2", signed=True, lam=lam, draws=150,
        lesion=(5, 0.004), mask=lz.Image(mask, part.plane),
    )  # fmt: skip
    operator = part.acquisition.operator(part.plane.grid)
    matrix = np.array([operator.forward(e.reshape(1, side, side)).ravel() for e in np.eye(side**2)])
    weighted = matrix * part.likelihood.weights.ravel()
    normal, speck = weighted @ matrix.T, np.zeros((1, 2 * side, 2 * side))
    speck[0, side, side] = 1  # A quarter of a pixel before the middle one's centre.
    shadow = part.acquisition.operator(part.plane.grid.refine(2)).forward(speck).ravel()
    inverse = np.linalg.inv(normal + lam * np.eye(side**2))
    responses = inverse @ normal, (inverse @ weighted @ shadow).reshape(side, side)
    return found, inverse @ normal @ inverse, responses, mask.ravel() / mask.sum()


def test_noise_is_the_closed_forms(linear):
    found, covariance, _, mask = linear
    ratio = found.noise.pixels.ravel() / np.sqrt(covariance.diagonal())
    assert ratio.mean() == pytest.approx(1, abs=0.02) and ratio.std() < 0.06
    assert found.mask.standard_error == pytest.approx((mask @ covariance @ mask) ** 0.5, rel=0.05)
    assert found.mask.mean == pytest.approx(mask @ found.zoom.image.pixels.ravel())
    rings = 2 * np.pi * found.nps.per_mm * found.nps.values
    assert np.trapezoid(rings, found.nps.per_mm) == pytest.approx(
        covariance.diagonal().mean(), rel=0.1
    )


def test_response_is_the_closed_forms(linear):
    found, covariance, (response, impulse), _ = linear
    [lesion] = found.lesions
    change = response @ lesion.truth.pixels.ravel()
    assert lesion.truth.pixels.sum() == pytest.approx(0.004 * np.pi * 2.5**2, rel=0.01)
    assert (lesion.after.pixels - found.shown.pixels).ravel() == pytest.approx(change, abs=4e-5)
    inside = np.hypot(*np.mgrid[-16:16, -16:16]).ravel() <= 2.5
    assert lesion.recovered == pytest.approx(change[inside].mean() / 0.004, abs=0.01)
    assert lesion.d_prime == pytest.approx(
        change @ change / (change @ covariance @ change) ** 0.5, rel=0.07
    )

    low, high = lesion.d_prime_interval
    assert low < change @ change / (change @ covariance @ change) ** 0.5 < high < 1.3 * low

    rays = np.exp(2j * np.pi * np.arange(32) / 32)[:, None] * np.arange(400) / 100
    profile = ndimage.map_coordinates(impulse, [15.75 + rays.real, 15.75 + rays.imag]).mean(axis=0)
    assert found.fwhm.pixels[16, 16] == pytest.approx(
        np.mean(profile > profile[0] / 2) * 8, rel=0.1
    )


def test_the_ttf_of_a_gaussian_blur():
    from lzoom_cli.assessment import probes, sharpness

    grid = Grid((40, 61, 57), (0.5, 0.4, 0.4))
    rod = probes.Rod.near(grid, (3, 50, 30), 1.0)
    sigmas_mm = np.array([0.9, 0.6, 0.6])

    def seen(probe, pixel_variance=0.0):
        """Each voxel has the value at its centre."""
        fine = grid.refine(probes.FINER)
        sigmas = np.sqrt((sigmas_mm / fine.spacing_mm) ** 2 + pixel_variance)
        smooth = ndimage.gaussian_filter(probe.draw(), sigmas)
        return ndimage.map_coordinates(smooth, (np.indices(grid.shape) + 0.5) * probes.FINER - 0.5)

    blurred = seen(rod, 1 / 12)  # A projector takes each voxel for a box.
    for measure, sigma_mm in (sharpness.transfer_in_plane, 0.6), (sharpness.transfer_along_z, 0.9):
        for level in 0.5, 0.1:
            exact = (-2 * np.log(level)) ** 0.5 / (2 * np.pi * sigma_mm)
            assert measure(rod, 0.7 * blurred).falls_to(level) == pytest.approx(exact, rel=0.03)
    speck = probes.Specks(grid, ([20], [30], [25]), 1.0)
    widths = sharpness.widths_mm(grid, seen(speck), speck.points, 6.0)
    assert widths[0] == pytest.approx(2.355 * np.array([0.6, 0.9]), rel=0.02)


@pytest.mark.parametrize(
    "scanner",
    [
        {"views": 60, "bins": 48, "dose": 2e4},
        {"modality": "pet", "counts": 3e5},
        {"modality": "mri", "acceleration": 3, "coils": 4, "snr": 15},
    ],
    ids=["ct", "pet", "mri"],
)
def test_noise_is_that_of_repeated_scans(scanner):
    source = blob(40, scanner.get("modality", "ct"), 4.0)
    scans = [lz.simulate(source, seed=seed, **scanner) for seed in range(12)]
    first = lz.reconstruct(scans[0])
    found = lz.assess(scans[0], first, (12, 12, 18, 16), factor=1, margin=4, lesion=(19, 0.02))
    flags = {"factor": 1, "margin": 4, "lam": found.zoom.lam}
    zooms = [lz.zoom(s, lz.reconstruct(s, lam=first.lam), (12, 12, 18, 16), **flags) for s in scans]
    variance = np.var([zoom.image.pixels for zoom in zooms], axis=0, ddof=1).mean()
    assert np.mean(found.noise.pixels**2) ** 0.5 == pytest.approx(variance**0.5, rel=0.2)
    [lesion] = found.lesions
    with_it = replace(
        source, pixels=source.pixels + np.pad(lesion.truth.pixels, ((12,), (12,)))[:40, :40]
    )
    others = [lz.simulate(with_it, seed=seed, **scanner) for seed in range(6)]
    after = [
        lz.zoom(s, lz.reconstruct(s, lam=first.lam), (12, 12, 18, 16), **flags) for s in others
    ]
    change = np.mean([z.image.pixels for z in after], 0) - np.mean(
        [z.image.pixels for z in zooms], 0
    )
    inside = lesion.truth.pixels >= 0.5 * lesion.contrast
    assert lesion.recovered == pytest.approx(change[inside].mean() / lesion.contrast, abs=0.15)


def assess(job, folder, *flags, expect=0):
    return lzoom(
        "assess", job.scan, job.first, "-o", folder, *SMALL, "--json", *flags, expect=expect
    )


def test_the_folder_holds_exactly_the_zoom_and_its_tables(job, tmp_path):
    facts = assess(job, tmp_path / "a", "--prior=tv", "--point=25.2,20.3").json
    job.zoom(tmp_path / "z.nii", *SMALL[:2], "--prior=tv")
    names = "fwhm.nii.gz index.html lesions.csv noise.nii.gz nps.csv ttf.csv zoom.nii.gz"
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == names.split()
    assert np.array_equal(pixels(tmp_path / "a/zoom.nii.gz"), pixels(tmp_path / "z.nii"))
    for name, key in ("noise", "noise"), ("fwhm", "fwhm_mm"):
        file = nibabel.load(tmp_path / f"a/{name}.nii.gz")
        assert np.array_equal(file.affine, nibabel.load(tmp_path / "z.nii").affine)
        assert facts[key]["median"] == pytest.approx(np.median(file.get_fdata()), rel=1e-5)
    [row] = csv.DictReader((tmp_path / "a/lesions.csv").read_text().splitlines())
    [lesion] = facts["lesions"]
    lesion["d_prime_low"], lesion["d_prime_high"] = lesion["d_prime_interval"]
    assert len(row) == 6 and all(float(value) == lesion[key] for key, value in row.items())
    assert np.loadtxt(tmp_path / "a/ttf.csv", delimiter=",", skiprows=1)[0].tolist() == [0, 1]


def test_lesions_and_masks_follow_a_flipped_image(job, tmp_path):
    lz.write(tmp_path / "first.nii", lz.read(job.first))
    flipped = nibabel.load(tmp_path / "first.nii").as_reoriented([[1, -1], [0, 1], [2, 1]])
    flipped.to_filename(tmp_path / "flipped.nii")
    marks = np.zeros(flipped.shape)
    marks[20:23, 31:35] = 1
    nibabel.Nifti1Image(marks, flipped.affine).to_filename(tmp_path / "mask.nii")
    found = lz.assess(
        job.scan, tmp_path / "flipped.nii", (18, 30, 12, 10), factor=2, draws=2, lesion=(8, 500),
        point=(25.8, 32.3), mask=tmp_path / "mask.nii",
    )  # fmt: skip
    change = found.lesions[0].after.pixels - found.shown.pixels
    assert ndimage.center_of_mass(change > change.max() / 2) == pytest.approx((5, 16), abs=0.6)
    assert found.mask.voxels == 48
    assert found.mask.mean == pytest.approx(found.shown.pixels[2:10, 4:10].mean())


def test_a_killed_run_resumes_and_threads_change_nothing(job, tmp_path, monkeypatch):
    whole = assess(job, tmp_path / "whole", "--threads=1").json
    with monkeypatch.context() as patch:
        patch.setattr(trials.Trials, "widths", lambda *_: 1 / 0)
        assess(job, tmp_path / "a", expect=1)
    resumed = assess(job, tmp_path / "a", "--resume").json
    assert resumed["resumed"] >= 7
    assert all(resumed[key] == whole[key] for key in ("noise", "fwhm_mm", "lesions"))


def test_a_denoiser_and_several_slices(tmp_path):
    volume = lz.read(ROOT / "sample_data" / "phantom-3d.nii.gz")
    scan = lz.simulate(volume, slices="30:32", views=60, bins=64)
    first = lz.reconstruct(scan, size=32)
    found = lz.assess(
        scan, first, (12, 12, 8, 8), factor=2, margin=4, prior="nlm", draws=2, lesion=(6, 300)
    )
    assert found.noise.pixels.shape == found.fwhm.pixels.shape == (2, 16, 16)
    assert 0.3 < found.lesions[0].recovered < 1.1


def test_a_cone_beam_is_measured_along_z_too(tmp_path):
    source = ROOT / "sample_data" / "phantom-3d.nii.gz"
    lzoom(
        "simulate",
        source,
        "-o",
        tmp_path / "s.h5",
        "--preset=cbct",
        "--bins=48",
        "--views=48",
        "--row-pitch=9",
    )
    flags = "--roi-mm=2,-10,92,32", "--pixel-size=2", "--margin=2", "--draws=2", "--lesion=12,300"
    facts = lzoom("assess", tmp_path / "s.h5", *flags, "-o", tmp_path / "a", "--json").json
    assert nibabel.load(tmp_path / "a" / "fwhm-z.nii.gz").shape == (16, 16, 16)
    assert facts["fwhm_z_mm"]["median"] > facts["fwhm_mm"]["median"]
    assert 0 < facts["ttf_z"]["f50_per_mm"] < 0.25
    assert np.genfromtxt(tmp_path / "a" / "ttf.csv", delimiter=",", names=True)["ttf_z"].max() < 1.5


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--point=3,3", "outside the box"),
        ("--point=25,20,4", "outside the box"),
        ("--lesion=900,100", "does not fit"),
        ("--lesion=3,0", "other than 0"),
        ("--roi=1,1,4,4", "one box"),
    ],
)
def test_bad_requests_leave_nothing(job, tmp_path, flag, message):
    assert message in assess(job, tmp_path / "a", flag, expect=2).err
    assert not list(tmp_path.iterdir())


def test_a_mask_beside_the_box_is_refused(job, tmp_path):
    marks = np.zeros((64, 64))
    marks[1, 1] = 1
    np.save(tmp_path / "mask.npy", marks)
    assert (
        "marks no voxel"
        in assess(job, tmp_path / "a", "--mask", tmp_path / "mask.npy", expect=2).err
    )


def test_noise_that_neighbouring_bins_share_is_found_in_the_scan_itself():
    scanner = {"geometry": "parallel", "views": 120, "bins": 68, "pitch": 1, "noise": "none"}
    exact = lz.simulate(blob(48), **scanner)[0].likelihood.data
    flags = {"geometry": "parallel", "arc": 180, "pitch": 1, "center": 33.5, "noise_sigma": 0.01}
    flags |= {"keep_drift": True, "keep_outliers": True, "values": "line-integrals"}
    noises = ndimage.uniform_filter1d(
        np.random.default_rng(0).normal(0, 0.017, (9, *exact.shape)), 3
    )
    scans = [lz.import_scan((exact + noise)[:, 0], **flags) for noise in noises]
    box = {"roi": (14, 14, 20, 20), "factor": 1, "prior": "l2", "lam": 1e6}
    zooms = [lz.zoom(scan, blob(48), **box).image.pixels for scan in scans]
    found = lz.assess(scans[0], blob(48), lesion=(5, 0.01), **box)
    assert np.mean(found.noise.pixels**2) == pytest.approx(
        np.var(zooms, 0, ddof=1).mean(), rel=0.25
    )
