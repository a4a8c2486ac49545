"""NRRD as ITK, and so 3D Slicer, writes and places it."""

import nrrd
import numpy as np
import pytest
import SimpleITK as sitk

import lzoom_cli as lz
from lzoom_cli.io.roi_files import boxes_from
from tests.io.images.files import OBLIQUE, position_mm
from tests.io.test_roi_files import BOX, PLANES
from tests.run.batch.conftest import slice_of

VOXELS = np.random.default_rng(0).integers(-1000, 2000, (4, 5, 7)).astype(np.int16)


def assert_is_as_itk_reads_it(path):
    theirs, ours = sitk.ReadImage(str(path)), lz.read(path)
    assert np.array_equal(ours.pixels, sitk.GetArrayFromImage(theirs))
    for k, row, column in (0, 0, 0), (3, 4, 1), (1, 2, 6):
        expected = theirs.TransformIndexToPhysicalPoint((column, row, k))
        assert position_mm(ours.planes[k], row, column) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "packed"), [("a.nrrd", True), ("a.nrrd", False), ("a.nhdr", True)]
)
@pytest.mark.parametrize("signs", [(1, 1, 1), (1, -1, 1)])
def test_a_volume_that_itk_wrote(tmp_path, name, packed, signs):
    image = sitk.GetImageFromArray(VOXELS)
    image.SetSpacing((0.5, 0.8, 2.5))
    image.SetOrigin((-40, 13, 700))
    image.SetDirection((OBLIQUE * signs).ravel())
    sitk.WriteImage(image, str(tmp_path / name), packed)
    assert_is_as_itk_reads_it(tmp_path / name)


@pytest.mark.parametrize(
    "space", ["right-anterior-superior", "RAS", "left-anterior-superior", "LPS"]
)
def test_every_space_and_byte_order(tmp_path, space):
    header = {"space": space, "space directions": OBLIQUE.T * 2, "space origin": [3, -4, 5]}
    nrrd.write(str(tmp_path / "a.nrrd"), VOXELS.T.astype(">i2"), header)
    assert_is_as_itk_reads_it(tmp_path / "a.nrrd")


def layered(path, **more):
    """Two layers, each with a half of `BOX`."""
    layers = np.zeros((2, 6, 3, 4), np.uint8)
    layers[0, :3], layers[1, 3:] = 1, 2
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": np.vstack([np.full(3, np.nan), np.diag([0.5, 1, 2])]),
        "space origin": [12, -13, 34],
    }
    nrrd.write(str(path), layers, header | more)
    return path


def test_a_segmentations_layers_make_one_mask(tmp_path):
    assert boxes_from(layered(tmp_path / "a.seg.nrrd", Segment0_Layer="0"), PLANES) == [BOX]


def test_another_fourth_axis_needs_a_volume(tmp_path):
    with pytest.raises(lz.InputError, match="holds 2 volumes"):
        lz.read(layered(tmp_path / "a.nrrd"))
    assert lz.read(tmp_path / "a.nrrd", volume=1).pixels[0, 0].tolist() == [0, 0, 0, 2, 2, 2]


@pytest.mark.parametrize(
    ("header", "spacing_mm"),
    [
        ({}, [1, 1]),
        ({"spacings": [0.5, 0.8, 2]}, [0.8, 0.5]),
        (
            {"space dimension": 3, "space directions": 20 * np.eye(3), "space units": ["um"] * 3},
            [0.02, 0.02],
        ),
    ],
)
def test_without_a_position(tmp_path, header, spacing_mm):
    nrrd.write(str(tmp_path / "a.nrrd"), VOXELS.T, header)
    facts = lz.info(tmp_path / "a.nrrd")
    assert facts["pixel_spacing_mm"] == pytest.approx(spacing_mm)
    assert "no position" in facts["description"]


@pytest.mark.parametrize("unit", [b"um", b"\xb5m", b"\xc2\xb5m", b"\xce\xbcm", b"micrometres"])
def test_every_spelling_of_a_micrometre(tmp_path, unit):
    header = {"space": "LPS", "space directions": 20 * np.eye(3), "space units": ["UNIT"] * 3}
    nrrd.write(str(file := tmp_path / "a.nrrd"), VOXELS.T, header)
    file.write_bytes(file.read_bytes().replace(b"UNIT", unit))
    assert lz.info(file)["pixel_spacing_mm"] == pytest.approx([0.02, 0.02])
    assert np.array_equal(lz.read(file).pixels, VOXELS)


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:-30],
        lambda content: content[:60],
        lambda content: content.replace(b"sizes: 7 5 4", b"sizes: 7 5 3"),
        lambda content: content.replace(b"sizes: 7 5 4", b"sizes: 8000 8000 30000"),
    ],
)
def test_damage_is_refused(tmp_path, encoding, damage):
    nrrd.write(str(file := tmp_path / "a.nrrd"), VOXELS.T, {"encoding": encoding})
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(lz.InputError, match=r"a\.nrrd"):
        lz.read(file)[0]


def test_it_gives_the_zoom_that_nifti_does(tmp_path):
    scan = lz.simulate([slice_of(k) for k in range(2)], views=48, bins=64)
    lz.reconstruct(scan, size=20, output=tmp_path / "a.nii")
    sitk.WriteImage(sitk.ReadImage(str(tmp_path / "a.nii")), str(tmp_path / "a.nrrd"))
    nifti, theirs = (
        lz.zoom(scan, tmp_path / n, (6, 5, 4, 4), lam=300) for n in ("a.nii", "a.nrrd")
    )
    assert theirs.image.pixels == pytest.approx(nifti.image.pixels, abs=0.05)
    assert theirs.image.plane.first_pixel_mm == pytest.approx(nifti.image.plane.first_pixel_mm)
