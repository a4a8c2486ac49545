import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lzoom_cli.io.images import read_images, write_images
from lzoom_cli.model.errors import InputError
from tests.io.images.files import assert_valid, position_mm, tagged_position_mm, voxel_position_mm
from tests.support import real_data


@pytest.mark.parametrize(
    "encoding", ["big_endian", "j2k_lossless", "jpeg_lossless_sv1", "jpegls_lossless", "rle"]
)
def test_lossless_encodings_are_identical(encoding):
    (plain,) = read_images(real_data("formats/ct_explicit_le.dcm"))
    assert_array_equal(read_images(real_data(f"formats/ct_{encoding}.dcm"))[0].pixels, plain.pixels)


@pytest.mark.parametrize(
    ("name", "modality", "units"),
    [
        ("ct/abdomen_liver_crlm.dcm", "ct", "HU"),
        ("ct/chest_contrast_nysbu.dcm", "ct", "HU"),
        ("ct/chest_nodule_lidc0314.dcm", "ct", "HU"),
        ("ct/series_chest_lidc0314", "ct", "HU"),
        ("ct/series_head_tilt", "ct", "HU"),
        ("other/mr_t1_sts001.dcm", "mri", ""),
        ("other/pet_fdg_sts001.dcm", "pet", "BQML"),
    ],
)
def test_dicom_agrees_with_its_tags_and_is_written_validly(tmp_path, name, modality, units):
    path = real_data(name)
    datasets = [pydicom.dcmread(file) for file in (path.iterdir() if path.is_dir() else [path])]
    datasets.sort(key=lambda dataset: dataset.ImagePositionPatient[2])
    stack = read_images(path)
    for image, dataset in zip(stack, datasets, strict=True):
        values = pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset)
        padded = dataset.pixel_array == dataset.get("PixelPaddingValue", np.nan)
        assert_array_equal(image.pixels, np.where(padded, -1000, values))
        assert (image.modality, image.units) == (modality, units)
        expected = tagged_position_mm(dataset, 127, 90)
        assert_allclose(position_mm(image.plane, 127, 90), expected, rtol=0, atol=1e-4)
    write_images(tmp_path / "a.dcm", [image.plane], [image], {}, "copy")
    assert_valid(tmp_path / "a.dcm")


@pytest.mark.parametrize(
    ("name", "count", "units"),
    [("ct_multiframe_23x38x3.dcm", 3, ""), ("enhanced_ct_2frame.dcm", 2, "ml/100ml/s")],
)
def test_multi_frame_files(name, count, units):
    path = real_data(f"formats/{name}")
    stack, dataset = read_images(path), pydicom.dcmread(path)
    rescale = dataset.SharedFunctionalGroupsSequence[0].PixelValueTransformationSequence[0]
    frames = {
        groups.PlanePositionSequence[0].ImagePositionPatient[2]: stored + rescale.RescaleIntercept
        for groups, stored in zip(
            dataset.PerFrameFunctionalGroupsSequence, dataset.pixel_array, strict=True
        )
    }
    assert len(stack) == count
    for image in stack:
        assert_array_equal(image.pixels, frames[image.plane.first_pixel_mm[2]])
        assert image.units == units


def test_a_scout_is_refused():
    with pytest.raises(InputError, match="is a scout"):
        read_images(real_data("formats/ct_localizer_256x512.dcm"))


@pytest.mark.parametrize(
    ("name", "volume"),
    [
        ("axes_LPI.nii.gz", None),
        ("ct_sform_only_3mm.nii.gz", None),
        ("mr_4d_scl_slope_inter.nii", 13),
        ("mr_bigendian_las.nii", None),
        ("pet_qform_only.nii.gz", None),
    ],
)
def test_nifti_agrees_with_nibabel(name, volume):
    path = real_data(f"formats/{name}")
    theirs = nibabel.load(path)
    data = theirs.get_fdata() if volume is None else theirs.get_fdata()[..., volume]
    for k, image in enumerate(read_images(path, volume=volume)):
        assert_allclose(image.pixels, data[:, :, k].T)
        assert_allclose(position_mm(image.plane, 9, 4), voxel_position_mm(theirs.affine, 4, 9, k))
    assert k == data.shape[2] - 1


def test_opposite_axes_give_the_same_anatomy_at_the_same_place():
    ras, lpi = (read_images(real_data(f"formats/axes_{axes}.nii.gz")) for axes in ["RAS", "LPI"])
    assert_array_equal(ras[20].pixels, lpi[-21].pixels[::-1, ::-1])
    assert_allclose(
        position_mm(ras[20].plane, 7, 3), position_mm(lpi[-21].plane, -8, -4), atol=1e-4
    )
