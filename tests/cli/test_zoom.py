"""zoom, as a user runs it."""

import nibabel
import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

from tests.io.images.files import assert_valid
from tests.support import ROOT, lzoom, pixels, real_data, write_nifti


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def default(job, tmp_path_factory):
    """The default zoom's JSON and pixels."""
    path = tmp_path_factory.mktemp("default") / "zoom.nii"
    return job.zoom(path, "--reference", job.source).json, pixels(path)


def test_the_zoom_beats_bicubic_and_fits_the_data_better(default):
    result, image = default
    assert image.shape == (72, 88) and result["converged"]
    assert result["rmse"] < 0.5 * result["bicubic"]["rmse"]
    assert result["misfit"]["after"] < 0.8 * result["misfit"]["before"]


def test_the_real_nodule(tmp_path):
    chest, scan, first = (
        real_data("ct/chest_nodule_lidc0314.dcm"),
        tmp_path / "s.h5",
        tmp_path / "f.dcm",
    )
    lzoom("simulate", chest, "-o", scan, "--projector", "native")
    lzoom("reconstruct", scan, "-o", first, "--size", 256, "--lambda", 2000)
    flags = "--roi", "66,96,50,50", "--factor", 2, "--reference", chest, "--json"
    result = lzoom("zoom", scan, first, "-o", tmp_path / "z.dcm", *flags).json
    assert result["rmse"] < 45 < result["bicubic"]["rmse"]


@pytest.mark.parametrize("ending", [".nii.gz", ".dcm"])
def test_a_zoom_overlays_an_oblique_source(tmp_path, ending):
    """A blob's centroid stays where it was in the patient, by nibabel's and pydicom's reading."""
    rows, columns = np.indices((48, 60))
    blob = 1500 * np.exp(-((rows - 19.3) ** 2 + (columns - 35.6) ** 2) / 8) - 1000
    turn = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
    affine = nibabel.affines.from_matvec(turn * [0.8, -1.1, 2.0], [10, -20, 30])
    scan, first, out = tmp_path / "s.h5", tmp_path / f"first{ending}", tmp_path / f"zoom{ending}"
    source = write_nifti(tmp_path / "source.nii", blob, affine)
    lzoom("simulate", source, "-o", scan, "--views", 90, "--bins", 128, "--noise", "none")
    lzoom("reconstruct", scan, "-o", first, "--size", 30)
    lzoom("zoom", scan, first, "--roi", "13,6,11,11", "--factor", 5, "-o", out)
    mass = pixels(out) + 1000
    row, column = (np.average(index, weights=mass) for index in np.indices(mass.shape))
    if ending == ".dcm":
        file = pydicom.dcmread(out)
        right, down = np.reshape(np.array(file.ImageOrientationPatient, float), (2, 3))
        dy, dx = map(float, file.PixelSpacing)
        lps = np.array(file.ImagePositionPatient, float) + column * dx * right + row * dy * down
        found = lps * [-1, -1, 1]
    else:
        found = nibabel.affines.apply_affine(nibabel.load(out).affine, [column, row, 0])
    expected = nibabel.affines.apply_affine(affine, [35.6, 19.3, 0])
    assert np.linalg.norm(found - expected) < 0.1 * 1.6 / 5
    if ending == ".dcm":
        assert_valid(first)
        assert_valid(out)


@pytest.mark.parametrize(("estimator", "hu"), [("svrg", 3), ("saga", 3), ("sgd", 15)])
def test_stochastic_gradients_reach_the_same_image(job, default, tmp_path, estimator, hu):
    flags = "--lambda", default[0]["lambda"], "--solver", "lzsg", "--estimator", estimator
    assert job.zoom(tmp_path / "z.nii", *flags).json["converged"]
    assert 0 < rms(pixels(tmp_path / "z.nii") - default[1]) < hu


def test_the_papers_recipe_with_either_momentum(job, default, tmp_path):
    recipe = "--model", "resample", "--prior", "tv", "--weights", "none", "--lambda", 300
    for rule in "fista", "chambolle-dossal":
        flags = "--momentum", rule, "--tolerance", 2e-5, "--reference", job.source
        result = job.zoom(tmp_path / f"{rule}.nii", *recipe, *flags).json
        assert default[0]["rmse"] < result["rmse"] < 1.2 * result["bicubic"]["rmse"]
    assert 0 < rms(pixels(tmp_path / "fista.nii") - pixels(tmp_path / "chambolle-dossal.nii")) < 3


@pytest.mark.parametrize(
    "flag",
    ["--prior=bm3d", "--prior=nlm", f"--denoiser={ROOT}/docs/examples/dct_denoiser.py:denoise"],
)
def test_denoisers_as_priors(job, default, tmp_path, flag):
    result = job.zoom(tmp_path / "z.nii", flag, "--reference", job.source).json
    assert result["rmse"] < 0.6 * result["bicubic"]["rmse"]
    assert rms(pixels(tmp_path / "z.nii") - default[1]) > 1
    assert str(ROOT) not in lzoom("info", tmp_path / "z.nii").out


@pytest.mark.parametrize(
    ("body", "words"), [("image * float('nan')", "NaN"), ("1 / 0", "division")]
)
def test_a_broken_denoiser_is_named(job, tmp_path, body, words):
    (tmp_path / "mine.py").write_text(f"def broken(image, sigma):\n    return {body}\n")
    run = job.zoom(tmp_path / "z.nii", f"--denoiser={tmp_path}/mine.py:broken", expect=1)
    assert words in run.err and "broken" in run.err
    assert not list(tmp_path.glob("*z.nii"))


@pytest.mark.parametrize(
    ("roi", "factor"), [("0,20,12,9", 3), ("55,28,9,8", 1), ("30,20,3,2", 16), ("0,0,64,64", 2)]
)
def test_edges_factors_and_the_whole_image(job, tmp_path, roi, factor):
    flags = "--roi", roi, "--factor", factor, "--reference", job.source
    result, (*_, width, height) = job.zoom(tmp_path / "z.dcm", *flags).json, roi.split(",")
    assert pixels(tmp_path / "z.dcm").shape == (int(height) * factor, int(width) * factor)
    assert result["rmse"] < (result["bicubic"]["rmse"] if factor > 1 else 40)


def test_several_boxes_and_millimetres(job, default, tmp_path):
    # The phantom's centre is at (12, -30, 85), and the initial image's pixels are 2 mm.
    flags = job.roi, "--roi-mm", "2,-40,85,20", "--figure", tmp_path / "z.png"
    boxes = job.zoom(tmp_path / "z.nii.gz", *flags).json["boxes"]
    assert [box["roi"] for box in boxes] == [[17, 15, 22, 18], [22, 22, 10, 10]]
    assert [box["output"] for box in boxes] == [str(tmp_path / f"z-{n}.nii.gz") for n in (1, 2)]
    assert np.array_equal(pixels(tmp_path / "z-1.nii.gz"), default[1])
    assert (tmp_path / "z.png").stat().st_size > 10_000


def resaved(job, tmp_path, change=lambda image: image, *flags):
    """The initial image as other software would leave it: no record, and perhaps changed."""
    lzoom("reconstruct", job.scan, "-o", tmp_path / "own.nii", *flags or ("--size", 64))
    own = nibabel.load(tmp_path / "own.nii")
    change(nibabel.Nifti1Image(own.get_fdata(), own.affine)).to_filename(tmp_path / "other.nii")
    return tmp_path / "other.nii"


def with_values(change):
    return lambda image: nibabel.Nifti1Image(change(image.get_fdata()), image.affine)


def test_an_image_stored_on_other_axes_gives_the_same_anatomy(job, default, tmp_path):
    first = resaved(job, tmp_path, lambda image: image.as_reoriented([[1, -1], [0, 1], [2, 1]]))
    run = job.zoom(tmp_path / "z.nii", "--roi", "15,25,18,22", first=first)
    assert "warning" not in run.err
    assert rms(pixels(tmp_path / "z.nii")[::-1].T - default[1]) < 1


@pytest.mark.parametrize(
    ("change", "flags", "roi"),
    [
        (lambda image: image, ("--solver", "fbp", "--size", 100), "27,24,34,28"),
        (lambda image: image.slicer[12:46, 10:40], (), "5,5,22,18"),
        (with_values(lambda hu: (hu + 1000) * 2e-5), (), "17,15,22,18"),
    ],
    ids=["an FBP on another grid", "a small field", "attenuation"],
)
def test_images_from_other_software(job, default, tmp_path, change, flags, roi):
    first = resaved(job, tmp_path, change, *flags)
    run = job.zoom(tmp_path / "z.nii", "--roi", roi, "--reference", job.source, first=first)
    assert "warning" not in run.err
    assert run.json["rmse"] < 1.3 * default[0]["rmse"]


@pytest.mark.parametrize("change", [lambda hu: hu[::-1], lambda hu: hu + 1000, lambda hu: hu * 0.8])
def test_an_image_that_does_not_fit_is_warned_of(job, tmp_path, change):
    first = resaved(job, tmp_path, with_values(change))
    assert "does not fit the scan" in job.zoom(tmp_path / "z.nii", "--lambda", 9, first=first).err


def test_threads_and_projectors(job, default, tmp_path):
    job.zoom(tmp_path / "one.nii", "--threads", 1)
    assert np.array_equal(pixels(tmp_path / "one.nii"), default[1])
    pytest.importorskip("astra")
    job.zoom(tmp_path / "astra.nii", "--projector", "astra", "--lambda", default[0]["lambda"])
    assert 0 < rms(pixels(tmp_path / "astra.nii") - default[1]) < 15
