import gzip
from concurrent.futures import ThreadPoolExecutor

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lzoom_cli.io.images import read_images
from lzoom_cli.model.errors import InputError
from tests.io.images.files import AFFINE, VOLUME, nifti, position_mm, voxel_position_mm


def assert_holds(path, data=VOLUME, affine=AFFINE, volume=None):
    stack = read_images(path, volume=volume)
    assert_allclose(np.stack([image.pixels.T for image in stack], axis=-1), data, rtol=1e-6)
    columns, rows, slices = data.shape
    for i, j, k in [(0, 0, 0), (columns - 1, 0, 0), (0, rows - 1, 0), (1, 2, slices - 1)]:
        expected = voxel_position_mm(affine, i, j, k)
        assert_allclose(position_mm(stack.planes[k], j, i), expected, rtol=0, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.nii", nibabel.Nifti1Image),
        ("a.nii.gz", nibabel.Nifti1Image),
        ("a.nii", nibabel.Nifti2Image),
        ("a.hdr", nibabel.Nifti1Pair),
        ("a.img.gz", nibabel.Nifti2Pair),
    ],
)
def test_containers(tmp_path, name, kind):
    assert_holds(nifti(tmp_path / name, kind=kind))


def test_content_counts_and_not_the_ending(tmp_path):
    path = nifti(tmp_path / "a.nii.gz").rename(tmp_path / "a.dcm")
    assert_holds(path)
    assert (read_images(path)[0].units, read_images(path)[0].modality) == ("", "")


@pytest.mark.parametrize("form", ["sform", "qform"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1)])
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, -1, -1)])
def test_flipped_and_permuted_axes_from_one_form(tmp_path, form, order, signs):
    affine = AFFINE[:, [*order, 3]] * [*signs, 1]
    image = nibabel.Nifti1Image(VOLUME, None)
    getattr(image, f"set_{form}")(affine, "scanner")
    image.to_filename(tmp_path / "a.nii")
    assert_holds(tmp_path / "a.nii", affine=affine)
    assert read_images(tmp_path / "a.nii").facts["position_from"] == form


def test_a_tilted_stack_keeps_each_position(tmp_path):
    affine = AFFINE.copy()
    affine[:, 2] += affine[:, 1]
    assert_holds(nifti(tmp_path / "a.nii", affine=affine), affine=affine)


def test_no_position_at_all(tmp_path):
    path = nifti(tmp_path / "a.nii", affine=None)
    assert_holds(path, affine=nibabel.load(path).affine)


@pytest.mark.parametrize(("unit", "mm"), [("meter", 1000), ("micron", 0.001)])
def test_big_endian_scaled_values_and_other_lengths(tmp_path, unit, mm):
    header = nibabel.Nifti1Header(endianness=">")
    header.set_xyzt_units(unit, "sec")
    image = nibabel.Nifti1Image(VOLUME, np.diag([1 / mm] * 3 + [1]) @ AFFINE, header, dtype=">i2")
    image.header.set_slope_inter(0.25, -7)
    image.to_filename(tmp_path / "a.nii")
    assert_holds(tmp_path / "a.nii", VOLUME / 4 - 7)


def test_two_dimensions_and_values_that_are_not_finite(tmp_path):
    data = np.array([[np.nan, 1, 2], [np.inf, 4, 5]])
    (image,) = read_images(nifti(tmp_path / "a.nii", data))
    assert_array_equal(image.pixels, data.T)


def test_four_dimensions_ask_which_volume(tmp_path):
    path = nifti(tmp_path / "a.nii.gz", np.stack([VOLUME * 0, VOLUME, VOLUME * 2], axis=-1))
    assert_holds(path, volume=1)
    for volume in [None, 3, -1]:
        with pytest.raises(InputError, match="--volume, from 0 to 2"):
            read_images(path, volume=volume)
    assert_holds(nifti(path, VOLUME[..., None]))


@pytest.mark.parametrize(
    ("dtype", "said"), [("c8", "complex"), ([(band, "u1") for band in "RGB"], "colour")]
)
def test_pixels_that_are_not_one_real_number(tmp_path, dtype, said):
    with pytest.raises(InputError, match=said):
        read_images(nifti(tmp_path / "a.nii", np.zeros((2, 3, 4), dtype)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_that_claims_a_huge_size(tmp_path, pack):
    header = nibabel.Nifti1Header()
    header.set_data_shape((8000, 8000, 30000))
    (tmp_path / "a.nii").write_bytes(pack(header.binaryblock + bytes(100)))
    with pytest.raises(InputError, match="header claims"):
        read_images(tmp_path / "a.nii")


def test_a_wrong_checksum_is_found_even_from_the_first_slice(tmp_path):
    packed = bytearray(gzip.compress(nifti(tmp_path / "a.nii").read_bytes(), compresslevel=0))
    packed[380] ^= 1
    (tmp_path / "a.nii").write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        read_images(tmp_path / "a.nii")[0]


def test_chained_gzip_streams(tmp_path):
    whole = nifti(tmp_path / "a.nii").read_bytes()
    parts = [gzip.compress(whole[start : start + 100]) for start in range(0, len(whole), 100)]
    (tmp_path / "a.nii").write_bytes(b"".join(parts) + bytes(8))
    assert_holds(tmp_path / "a.nii")


@pytest.mark.parametrize("order", [1, -1])
def test_gzip_gives_the_same_slices_in_either_order(tmp_path, order):
    data = np.random.default_rng(2).integers(0, 99, (256, 256, 40), np.int32)
    stack = read_images(nifti(tmp_path / "a.nii.gz", data))
    for k in range(40)[::order]:
        assert_array_equal(stack[k].pixels.T, data[..., k])


def test_a_late_slice_of_gzip_is_reached_without_the_early_ones(tmp_path):
    data = np.random.default_rng(2).integers(0, 99, (256, 256, 40), np.int32)
    stack = read_images(nifti(tmp_path / "a.nii.gz", data))
    stack[0]
    with (tmp_path / "a.nii.gz").open("r+b") as file:
        file.write(bytes(2**20))
    assert_array_equal(stack[35].pixels.T, data[..., 35])


def test_threads_may_share_a_gzipped_file(tmp_path):
    stack = read_images(nifti(tmp_path / "a.nii.gz"))
    picks = np.random.default_rng(3).integers(0, 4, 200)
    with ThreadPoolExecutor(4) as pool:
        for k, image in zip(picks, pool.map(stack.load, picks), strict=True):
            assert_array_equal(image.pixels.T, VOLUME[..., k])
