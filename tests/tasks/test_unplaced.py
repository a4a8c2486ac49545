"""Initial images and references that give no position, and often no pixel size."""

import nibabel
import numpy as np
import pytest
import tifffile
from skimage.transform import iradon

import lzoom_cli as lz
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import PER_MM, Image, Plane
from lzoom_cli.run.job import Job
from lzoom_cli.settings.solving import Boxes, Objective, Zoom
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.open_scan import OpenScan
from tests.phantoms import draw, sinogram_of
from tests.support import lzoom, write_nifti

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
PITCH = 1.7
GEOMETRY = Geometry(Beam.PARALLEL, np.arange(90) * np.pi / 90, 64, PITCH, 32.0)
SINOGRAM = sinogram_of(GEOMETRY) + np.random.default_rng(0).normal(0, 0.005, (90, 64))
FBP = iradon(SINOGRAM.T, np.degrees(GEOMETRY.angles_rad))
"""Per pixel, with the axis on pixel 32 of 64."""
FBP_GRID = Grid.flat((64, 64), (PITCH, PITCH), (-PITCH / 2, PITCH / 2))


def imported(sinogram=SINOGRAM, **keywords):
    return lz.import_scan(sinogram, geometry="parallel", arc=180, pitch=PITCH, **keywords)


def square(count, pixel_mm):
    return Grid.flat((count, count), (pixel_mm, pixel_mm))


def saved(path, array):
    np.save(path, array)
    return path


def assert_lies_on(scan, image, grid, x, index=0, **where):
    with Job() as job:
        pairing = Pairing(
            job, OpenScan(scan, image), Boxes(roi=(1, 1, 4, 4), **where), Objective(), Zoom()
        )
        first = pairing.opened.initial_image(index, range(1))
    np.testing.assert_allclose(first.grid.flat_parts, grid.flat_parts, atol=1e-5)
    np.testing.assert_allclose(first.x[0], x, atol=1e-7)


@pytest.mark.parametrize(
    "turn", [np.asarray, np.flipud, np.fliplr, np.transpose, np.rot90, lambda a: np.rot90(a, -1).T]
)
def test_scikit_images_fbp_is_laid_and_converted_in_any_orientation(tmp_path, turn):
    with pytest.warns(LzoomWarning, match="per pixel.*divided by 1.7 mm"):
        assert_lies_on(imported(), saved(tmp_path / "x.npy", turn(FBP)), FBP_GRID, FBP / PITCH)


@pytest.mark.parametrize(
    ("grid", "per_mm"),
    [
        (square(64, PITCH), 1),
        (square(41, 64 * PITCH / 41), 10),
        (square(30, 2 * PITCH), PITCH),
        (Grid.flat((30, 37), (PITCH, PITCH)), 1),
        (Grid.flat((30, 37), (PITCH, PITCH)), PITCH),
    ],
)
def test_the_pixel_size_and_the_unit_are_found(tmp_path, grid, per_mm):
    """The last two show only a part of the object."""
    x = draw(grid)[0]
    assert_lies_on(imported(), saved(tmp_path / "x.npy", x.T * per_mm), grid, x)


def test_hounsfield_units_and_stated_units_are_not_converted(tmp_path):
    x = draw(grid := square(64, PITCH))[0]
    assert_lies_on(imported(mu_water=0.02), saved(tmp_path / "x.npy", x * 5e4 - 1000), grid, x)
    assert_lies_on(imported(), saved(tmp_path / "x.npy", 10 * x), grid, 10 * x, units="mu")


def test_an_unplaced_nifti_in_values_per_pixel(tmp_path):
    nibabel.Nifti1Image(FBP[:, :, None], np.eye(4)).to_filename(tmp_path / "eye.nii")
    nibabel.Nifti1Image(FBP[:, :, None], None).to_filename(tmp_path / "none.nii")
    for name in ("eye.nii", "none.nii"):
        assert_lies_on(imported(), tmp_path / name, FBP_GRID, FBP / PITCH)
    x = draw(grid := square(50, 2.0))[0]
    path = write_nifti(tmp_path / "sized.nii", 2 * x, np.diag([2, 2, 1, 1]))
    assert_lies_on(imported(), path, grid, x)


def test_a_stack_is_paired_with_the_scans_slices_in_order(tmp_path):
    shares = np.array([1, 0.5, 0.25])
    scan = imported(SINOGRAM[:, None] * shares[:, None])
    stack = saved(tmp_path / "stack.npy", FBP * shares[:, None, None])
    assert_lies_on(scan, stack, FBP_GRID, FBP / 4 / PITCH, 2)
    assert_lies_on(scan, stack, FBP_GRID, FBP / 2 / PITCH, slices="1")
    lone = saved(tmp_path / "lone.npy", FBP / 4)
    assert_lies_on(scan, lz.read(lone), FBP_GRID, FBP / 4 / PITCH, slices="2")
    with pytest.raises(InputError, match=r"1 slice and no position, but the scan has 3.*--slices"):
        lz.zoom(scan, lone, (1, 1, 4, 4))


def test_an_array_unlike_the_scan_is_refused(tmp_path):
    with pytest.raises(InputError, match="unlike the scan's image"):
        lz.zoom(
            imported(),
            saved(tmp_path / "x.npy", np.tri(64).T % 2 * np.cos(np.arange(64))),
            (1, 1, 4, 4),
        )


def test_tiff_in_and_out_of_a_zoom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lz.write("scan.h5", imported())
    tifffile.imwrite("first.tif", FBP[::-1].astype(np.float32))
    grid = square(64, PITCH).refine(4)
    np.save("truth.npy", draw(grid)[0])
    lz.write("truth.nii", Image(draw(grid), Plane(grid), PER_MM))
    flags = "--roi", "22,34,14,14", "--roi", "34,30,9,9", "--factor", 2, "--lambda", 100
    run = lzoom("zoom", "scan.h5", "first.tif", "-o", "z.tif", *flags, "--reference", "truth.npy")
    assert "but for half a pixel, with pixels of 1.7 mm, upside down" in run.err
    assert lzoom("compare", "z-1.tif", "truth.nii", "--json").json["rmse"] < 0.002
    scores = lz.zoom(
        "scan.h5", "first.tif", (22, 34, 14, 14), lam=100, reference="truth.npy"
    ).scores
    placed = lz.zoom(
        "scan.h5", "first.tif", (22, 34, 14, 14), lam=100, reference="truth.nii"
    ).scores
    assert scores["rmse"] == pytest.approx(placed["rmse"], rel=1e-4)


def test_compare_lays_an_array_on_the_other_images_field(tmp_path):
    scan, truth = imported(), square(128, PITCH / 2)
    bare, placed = saved(tmp_path / "x.npy", draw(truth)), Image(draw(truth), Plane(truth), PER_MM)
    first = lz.reconstruct(scan, solver="fbp")
    for image in (first, lz.zoom(scan, first, (22, 14, 14, 9), lam=100)):
        assert lz.compare(image, bare) == pytest.approx(lz.compare(image, placed))
    assert lz.compare(bare, first)["rmse"] == pytest.approx(lz.compare(placed, first)["rmse"])
    with pytest.raises(InputError, match="90 x 128 pixels cannot cover"):
        lz.compare(first, saved(tmp_path / "y.npy", draw(truth)[0, :, :90]))
