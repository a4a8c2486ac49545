"""`--couple-slices`, and FBP as a zoom's rival."""

from dataclasses import replace

import nibabel
import numpy as np
import PIL.Image
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse.denoisers.bm3d import bm3d
from lzoom_cli.modalities.stacked import Stacked, stacked
from lzoom_cli.model.grid import Box
from lzoom_cli.tasks import coupling
from tests.support import ROOT, lzoom, pixels

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
ROI = 12, 10, 14, 16


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Its slices run towards the feet, against the normal of their plane."""
    path = tmp_path_factory.mktemp("stack") / "truth.nii"
    nibabel.load(ROOT / "sample_data" / "phantom-3d.nii.gz").slicer[:, :, 85:71:-1].to_filename(
        path
    )
    scan = lz.simulate(path, views=60, bins=80, dose=3000)
    return path, scan, lz.reconstruct(scan, size=40)


@pytest.fixture(scope="module")
def coupled(stack):
    return lz.zoom(*stack[1:], ROI, factor=2, margin=4, couple_slices=True)


def test_a_zoom_gains_and_keeps_its_slices(stack, coupled):
    alone = lz.zoom(*stack[1:], ROI, factor=2, margin=4)
    assert coupled.image.planes == alone.image.planes
    assert lz.compare(coupled, stack[0])["rmse"] < 0.89 * lz.compare(alone, stack[0])["rmse"]


def test_thinner_slices_show_what_lies_between_the_rows(stack, tmp_path):
    """The detector's rows are twice as high as the truth's slices."""
    truth = nibabel.load(stack[0])
    rows = truth.get_fdata().reshape(*truth.shape[:2], -1, 2).mean(axis=3)
    affine = truth.affine @ nibabel.affines.from_matvec(np.diag([1.0, 1, 2]), [0, 0, 0.5])
    nibabel.Nifti1Image(rows, affine).to_filename(tmp_path / "rows.nii")
    scan = lz.simulate(tmp_path / "rows.nii", views=60, bins=80, dose=1e5)
    with lz.Workspace(scan, lz.reconstruct(scan, size=40), roi=ROI, factor=2, margin=4) as work:
        thick, thin = (work.zoom(couple_slices=True, factor_z=n).image for n in (1, 2))
    middles = [[plane.middle_mm for plane in each.planes] for each in (thin, lz.read(stack[0]))]
    np.testing.assert_allclose(*np.array(middles)[:, :, 2], atol=1e-4)
    repeated = thin.with_pixels(thick.pixels.repeat(2, axis=0))
    assert lz.compare(thin, stack[0])["rmse"] < lz.compare(repeated, stack[0])["rmse"]


def test_every_task_takes_thinner_slices_and_a_figure_has_three_sections(stack, tmp_path):
    flags = {"roi": ROI, "factor": 1, "factor_z": 2, "margin": 2, "couple_slices": True, "lam": 300}
    with lz.Workspace(*stack[1:], **flags) as work:
        zoom = work.zoom(figure=tmp_path / "deep.png")
        assert work.zoom(figure=tmp_path / "flat.png", reference=zoom).scores["rmse"] < 0.01
        others = *work.sweep(steps=1), work.assess(draws=2, lesion=(4, 300)).zoom
        others += (list(work.steps())[-1],)
    assert len(zoom.image) == 2 * len(stack[1])
    for other in others:
        assert other.image.pixels == pytest.approx(zoom.image.pixels, abs=0.01)
    deep, flat = (PIL.Image.open(tmp_path / name).height for name in ("deep.png", "flat.png"))
    assert deep > 1.5 * flat


@pytest.mark.parametrize(
    ("step", "dose", "couple", "is_said"),
    [(1, 3e3, False, True), (1, 3e3, True, False), (1, 1e7, False, False), (4, 3e3, False, False)],
)
def test_a_run_that_would_gain_says_so(stack, recwarn, step, dose, couple, is_said):
    slices = range(0, 14, step)[:4]
    scan = lz.simulate(lz.read(stack[0]).select(slices), views=20, bins=160, dose=dose)
    lz.zoom(scan, stack[2].image.select(slices), ROI, factor=1, lam=300, couple_slices=couple)
    assert any("--couple-slices is likely" in str(each.message) for each in recwarn) == is_said


def test_a_task_without_the_flag_does_not_suggest_it(stack, recwarn):
    scan = lz.simulate(lz.read(stack[0]).select(range(4)), views=20, bins=160, dose=3e3)
    A = lz.operator(scan, roi_mm=(*scan.planes[1].middle_mm, 8))
    assert A.image_shape[0] == 4
    assert not any("--couple-slices" in str(each.message) for each in recwarn)


def test_an_initial_image_gains(stack):
    together = lz.reconstruct(stack[1], size=40, couple_slices=True)
    assert together.image.planes == stack[2].image.planes
    assert lz.compare(together, stack[0])["rmse"] < lz.compare(stack[2], stack[0])["rmse"]


def test_slabs_leave_no_seam(stack, coupled, monkeypatch):
    monkeypatch.setattr(coupling, "_THICKEST", 7)
    slabs = lz.zoom(*stack[1:], ROI, factor=2, margin=4, couple_slices=True, lam=coupled.lam)
    apart = np.sqrt(np.mean((slabs.image.pixels - coupled.image.pixels) ** 2, axis=(1, 2)))
    assert 0 < apart.max() < 0.25 * lz.compare(coupled, stack[0])["rmse"]


def test_a_sweep_and_an_assessment_describe_the_coupled_zoom(stack, coupled, tmp_path):
    flags = {"factor": 2, "margin": 4, "couple_slices": True, "lam": coupled.lam}
    path = lz.sweep(*stack[1:], ROI, steps=1, output=tmp_path / "s", **flags)
    found = lz.assess(*stack[1:], ROI, draws=2, lesion=(4, 300), output=tmp_path / "a", **flags)
    for image in path[0].image, found.zoom.image:
        assert image.pixels == pytest.approx(coupled.image.pixels, abs=0.01)
    assert found.fwhm_z.planes == found.noise.planes == coupled.image.planes


@pytest.mark.parametrize("modality", ["mri", "pet"])
def test_other_modalities(stack, modality):
    truth = lz.read(stack[0])
    images = [
        replace(each, pixels=each.pixels + 1000, units="", modality=modality) for each in truth
    ][:3]
    small = (
        {"matrix": 40, "snr": 8, "calibration": 12}
        if modality == "mri"
        else {"views": 40, "bins": 48, "counts": 3e4}
    )
    scan = lz.simulate(images, modality=modality, **small)
    alone, together = (lz.reconstruct(scan, size=40, couple_slices=each) for each in (False, True))
    assert lz.compare(together, images)["rmse"] < lz.compare(alone, images)["rmse"]


def test_the_stacks_operator_has_an_adjoint_on_thicker_slices(stack):
    acquisition, rng = (
        Stacked([part.acquisition for part in stack[1]], 0.5),
        np.random.default_rng(0),
    )
    own = acquisition.grid(stack[1].plane.grid.resize(20)).crop(Box((3, 2, 4), (9, 11, 7)))
    coarse = own.with_shape((4, 11, 7))
    operator = acquisition.operator(coarse)
    x, y = rng.random(coarse.shape), rng.random(operator.data_shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))
    assert operator.forward(np.ones(coarse.shape)) == pytest.approx(
        acquisition.operator(own).forward(np.ones(own.shape)), abs=1e-5
    )


def test_the_stacks_fbp_is_each_slices_own(stack):
    parts = list(stack[1])
    acquisition, face = Stacked([part.acquisition for part in parts], 0.5), parts[0].plane.grid
    grid = acquisition.grid(face.resize(20)).slab(range(3, 6))
    image = acquisition.direct(stacked([part.likelihood for part in parts]), grid)
    own = [part.acquisition.direct(part.likelihood, face.resize(20))[0] for part in parts[3:6]]
    assert image == pytest.approx(np.array(own), abs=1e-6)


def test_uneven_slices_are_refused(stack):
    with pytest.raises(lz.InputError, match="even, upright"):
        lz.reconstruct(stack[1].select([0, 1, 5]), couple_slices=True)


def test_bm3d_draws_on_neighbouring_slices():
    rng = np.random.default_rng(0)
    clean = np.broadcast_to(rng.normal(0, 2, (12, 12)).repeat(3, 0).repeat(3, 1), (9, 36, 36))
    noisy = clean + rng.normal(0, 1, clean.shape)
    assert (bm3d(noisy, 1.0) - clean).std() < 0.7 * (bm3d(noisy[0], 1.0) - clean[0]).std()


def test_fbp_of_a_box_is_the_whole_images_and_is_the_rival_in_the_scores(job, tmp_path):
    flags = "--factor=2", "--filter=hann", "--reference", job.source
    own = job.zoom(tmp_path / "fbp.nii", "--solver=fbp", *flags).json
    rival = job.zoom(tmp_path / "zoom.nii", *flags, "--figure", tmp_path / "f.png").json
    assert rival["fbp"]["rmse"] == own["rmse"] > rival["rmse"] and own["lambda"] == 0
    lzoom(
        "reconstruct",
        job.scan,
        "-o",
        tmp_path / "all.nii",
        "--solver=fbp",
        "--filter=hann",
        "--size=128",
    )
    assert pixels(tmp_path / "fbp.nii") == pytest.approx(
        pixels(tmp_path / "all.nii")[30:66, 34:78], abs=1
    )


def test_fbp_can_be_assessed(job):
    sharp, smooth = (
        lz.assess(
            job.scan, job.first, ROI, factor=4, solver="fbp", filter=name, draws=2, lesion=(9, 99)
        )
        for name in ("ramp", "hann")
    )
    assert smooth.noise.pixels.mean() < 0.7 * sharp.noise.pixels.mean()
    assert smooth.ttf.falls_to(0.5) < sharp.ttf.falls_to(0.5)
    assert sharp.lesions[0].recovered == pytest.approx(1, abs=0.1)
