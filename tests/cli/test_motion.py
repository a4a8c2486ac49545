"""Moving scans and the solvers of a whole slice, as a user meets them."""

import h5py
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from lzoom_cli.io.displacements import Displacements
from lzoom_cli.io.images import read_images
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.ct.motion.warp import Warp
from lzoom_cli.model.grid import Grid
from lzoom_cli.util.arrays import rms
from tests.phantoms import draw
from tests.support import lzoom, real_data

GRID = Grid.flat((46, 50), (2.0, 2.0))
SMALL = "--views", 120, "--bins", 80
TURNED = (0, -1, 0, 1, 0, 0, 0, 0, 1)


def pixels(path):
    return read_images(path)[0].pixels


def itk_image(direction=None):
    image = sitk.GetImageFromArray(draw(GRID) * 5e4 - 1000)
    image.SetSpacing((2, 2, 3))
    image.SetOrigin((-31, 12, 40))
    if direction:
        image.SetDirection(direction)
    return image


def itk_field(image, angle_rad=0.06):
    """A turn and a shift, on a grid of the field's own."""
    dimension = image.GetDimension()
    middle = image.TransformContinuousIndexToPhysicalPoint((20.0, 25.0, 0.0)[:dimension])
    motion = sitk.AffineTransform(dimension)
    motion.SetCenter(middle)
    motion.Rotate(0, 1, angle_rad)
    motion.SetTranslation((3, -5, 0)[:dimension])
    size, spacing = (41, 37, 3)[:dimension], (4, 4.5, 5)[:dimension]
    origin = np.subtract(middle, (80, 80, 4)[:dimension]).tolist()
    axes = np.eye(dimension).ravel().tolist()
    return sitk.TransformToDisplacementField(
        motion, sitk.sitkVectorFloat64, size, origin, spacing, axes
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    sitk.WriteImage(itk_image(), folder / "source.nii")
    lzoom("simulate", folder / "source.nii", "-o", folder / "scan.h5", "--frames", 3, *SMALL)
    for motion in "stored", "none":
        lzoom("reconstruct", folder / "scan.h5", "-o", folder / f"{motion}.nii", "--motion", motion)
    return folder


def error_db(folder, path):
    return 20 * np.log10(rms(pixels(path) - pixels(folder / "source.nii")))


def test_known_motion_gains_and_an_estimate_gains_at_least_half_as_much(folder, tmp_path):
    saved, image, again = tmp_path / "motion.nii.gz", tmp_path / "a.nii", tmp_path / "b.nii"
    common = "reconstruct", folder / "scan.h5", "--motion"
    run = lzoom(*common, "estimate", "--save-motion", saved, "-o", image, "--json")
    none = error_db(folder, folder / "none.nii")
    gain = none - error_db(folder, folder / "stored.nii")
    assert gain > 3
    assert none - error_db(folder, image) > gain / 2
    lzoom(*common, saved, "-o", again, "--lambda", run.json["lambda"])
    assert rms(pixels(again) - pixels(image)) < 3
    assert read_images(again).record["settings"]["motion"] == "file"


@pytest.mark.parametrize("prior", ["fair", "tv"])
def test_admm_cg_and_the_default_reach_one_image_with_defaults(folder, tmp_path, prior):
    images = []
    for solver in "admm", "cg", "auto":
        out = tmp_path / f"{solver}.nii"
        flags = "--solver", solver, "--prior", prior, "--json"
        assert lzoom("reconstruct", folder / "scan.h5", "-o", out, *flags).json["converged"]
        images.append(pixels(out))
    assert max(rms(images[0] - other) for other in images[1:]) < 2


@pytest.mark.parametrize(
    "flags", [("--solver", "admm", "--motion", "estimate"), ("--solver", "imask")]
)
def test_threads_do_not_change_the_pixels(folder, tmp_path, flags):
    for threads in 1, 3:
        rest = "--lambda", 100, "--iterations", 2, "--threads", threads
        lzoom("reconstruct", folder / "scan.h5", "-o", tmp_path / f"{threads}.nii", *flags, *rest)
    np.testing.assert_array_equal(pixels(tmp_path / "1.nii"), pixels(tmp_path / "3.nii"))


def test_zoom_and_sweep_follow_the_motion(folder, tmp_path):
    scan, first = folder / "scan.h5", tmp_path / "first.nii"
    lzoom("reconstruct", scan, "-o", first, "--size", 25)
    box = "--roi", "7,5,12,10", "--factor", 2, "--reference", folder / "source.nii", "--json"
    moving = lzoom("zoom", scan, first, "-o", tmp_path / "a.nii", *box).json
    still = lzoom("zoom", scan, first, "-o", tmp_path / "b.nii", *box, "--motion", "none").json
    assert moving["rmse"] < 0.7 * moving["bicubic"]["rmse"]
    assert moving["rmse"] < 0.3 * still["rmse"]
    lzoom("sweep", scan, first, "-o", tmp_path / "sweep", *box, "--lambdas", moving["lambda"])
    [swept] = (tmp_path / "sweep").rglob("*.nii*")
    assert rms(pixels(swept) - pixels(tmp_path / "a.nii")) < 1


@pytest.mark.parametrize("kind", ["volume", "turned", "flat", "in RAS"])
def test_a_field_that_simpleitk_wrote_warps_as_simpleitk_does(tmp_path, kind):
    image = sitk.DiscreteGaussian(
        itk_image(TURNED if kind == "turned" else None) + 1000, (16, 16, 0)
    )
    sitk.WriteImage(image, tmp_path / "image.nii")
    image = image[:, :, 0] if kind == "flat" else image
    sitk.WriteImage(itk_field(image), tmp_path / "field.nii.gz")
    if kind == "in RAS":
        field = nibabel.load(tmp_path / "field.nii.gz")
        field = nibabel.Nifti1Image(field.get_fdata() * [-1, -1, 1], field.affine, field.header)
        field.header.set_intent("displacement vector")
        field.to_filename(tmp_path / "field.nii.gz")
    field = sitk.Cast(sitk.ReadImage(tmp_path / "field.nii.gz"), sitk.sitkVectorFloat64)
    warped = sitk.Resample(image, sitk.DisplacementFieldTransform(field), sitk.sitkBSpline)

    source = read_images(tmp_path / "image.nii")[0]
    motion, grid = (
        Displacements([tmp_path / "field.nii.gz"]).motion(source.plane, 2),
        source.plane.grid,
    )
    ours = Warp(grid.shape, grid, motion.sources(grid, 1, grid.middle(grid.shape)).astype("f4"))
    expected = sitk.GetArrayFromImage(warped).reshape(grid.shape)
    assert rms(expected - source.voxels) > 100
    assert rms((ours.forward(source.voxels) - expected)[0, 6:-6, 6:-6]) < 1


def test_a_users_fields_move_the_scan_and_are_saved_as_simpleitk_reads_them(folder, tmp_path):
    (tmp_path / "fields").mkdir()
    fields = {
        name: itk_field(itk_image(), angle) for name, angle in {"f9": 0.05, "f10": -0.1}.items()
    }
    for name, field in fields.items():
        sitk.WriteImage(field, tmp_path / "fields" / f"{name}.nii")
    scan, out, saved = tmp_path / "scan.h5", tmp_path / "out.nii", tmp_path / "saved.nii"
    flags = "--frames", 3, "--frame-order", "consecutive", "--motion", tmp_path / "fields"
    lzoom("simulate", folder / "source.nii", "-o", scan, *flags, *SMALL)
    assert read_scan(scan)[0].acquisition.frame_of_view.tolist() == [0] * 40 + [1] * 40 + [2] * 40
    lzoom("reconstruct", scan, "-o", out, "--save-motion", saved)
    assert rms(pixels(out) - pixels(folder / "source.nii")) < 25
    vectors = sitk.GetArrayFromImage(sitk.ReadImage(saved))
    expected = sitk.GetArrayFromImage(sitk.Resample(fields["f10"], itk_image()))
    np.testing.assert_allclose(vectors[2], expected, atol=1e-3)


def test_import_is_told_each_views_frame(folder, tmp_path):
    with h5py.File(folder / "scan.h5") as file:
        np.save(tmp_path / "data.npy", file["exchange/data"][:, 0])
    np.savetxt(tmp_path / "phases.txt", np.arange(120) % 3 * 25 + 10)
    geometry = "--geometry", "fan-flat", "--arc", 360, "--pitch", 2.625, "--center", 39.5
    distances = "--source-origin", 200, "--source-detector", 400, "--mu-water", 0.02
    scan, out = tmp_path / "scan.h5", tmp_path / "out.nii"
    frames = "--frames", tmp_path / "phases.txt"
    lzoom("import", tmp_path / "data.npy", "-o", scan, *geometry, *distances, *frames)
    assert read_scan(scan)[0].acquisition.frame_of_view.tolist() == [0, 1, 2] * 40
    facts = lzoom("info", scan, "--json").json
    assert (facts["frames"], facts["holds_motion"]) == (3, False)
    solve = "reconstruct", scan, "-o", out, "--lambda", 100, "--force", "--json"
    assert "stores no motion" in lzoom(*solve, "--motion", "stored", expect=2).err
    still = lzoom(*solve)
    assert "taken as still" in still.err
    moving = lzoom(*solve, "--motion", "estimate")
    assert moving.json["misfit"]["after"] < 0.5 * still.json["misfit"]["after"]


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (("--frames", 0), "1 to 256 frames"),
        (("--frames", 10**9), "1 to 256 frames"),
        (("--frames", 121), "120 views cannot serve"),
        (("--frames", "nowhere.txt"), "cannot open"),
        (("--frame-order", "consecutive"), "goes with --frames"),
        (("--frames", 2, "--modality", "pet"), "--frames is not for PET"),
    ],
)
def test_impossible_frames_are_refused(folder, tmp_path, flags, fault):
    out = tmp_path / "scan.h5"
    assert (
        fault in lzoom("simulate", folder / "source.nii", "-o", out, *SMALL, *flags, expect=2).err
    )
    assert not out.exists()


@pytest.mark.parametrize(
    ("shape", "value", "origin", "fault"),
    [
        ((50, 46, 1, 5, 3), 0, 40, "holds 5 displacement fields"),
        ((50, 46, 3), 0, 40, "no displacement field"),
        ((50, 46, 1, 3, 3), np.nan, 40, "NaN"),
        ((50, 46, 1, 3, 3), 500, 40, "not positions"),
        ((50, 46, 1, 3, 3), 0, 90, "covers 0%"),
        (None, 0, 40, "cut short"),
    ],
)
def test_unusable_fields_are_refused(folder, tmp_path, shape, value, origin, fault):
    affine, path = nibabel.load(folder / "source.nii").affine, tmp_path / "field.nii"
    affine[2, 3] = origin
    nibabel.Nifti1Image(np.full(shape or (50, 46, 1, 3, 3), value, "f4"), affine).to_filename(path)
    if shape is None:
        path.write_bytes(path.read_bytes()[:5000])
    run = lzoom(
        "reconstruct", folder / "scan.h5", "-o", tmp_path / "o.nii", "--motion", path, expect=2
    )
    assert fault in run.err
    assert "field.nii" in run.err


def test_a_still_scan_has_no_motion_to_estimate(folder, tmp_path):
    scan, out = tmp_path / "scan.h5", tmp_path / "out.nii"
    lzoom("simulate", folder / "source.nii", "-o", scan, *SMALL)
    assert (
        "no frames" in lzoom("reconstruct", scan, "-o", out, "--motion", "estimate", expect=2).err
    )
    assert "--levels is for" in lzoom("reconstruct", scan, "-o", out, "--levels", 2, expect=2).err


@pytest.mark.parametrize("prior", ["tv", "l2"])
def test_imask_reaches_the_default_solvers_image_of_a_real_slice(tmp_path, prior):
    scan, source = tmp_path / "scan.h5", real_data("ct/chest_nodule_lidc0314.dcm")
    lzoom("simulate", source, "-o", scan, "--views", 100, "--bins", 128, "--projector", "native")
    for solver in "auto", "imask", "imask-seq":
        flags = "--size", 96, "--solver", solver, "--prior", prior
        lzoom("reconstruct", scan, "-o", tmp_path / f"{solver}.nii", *flags)
        assert rms(pixels(tmp_path / f"{solver}.nii") - pixels(tmp_path / "auto.nii")) < 10
