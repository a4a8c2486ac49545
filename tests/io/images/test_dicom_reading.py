import shutil
from io import BytesIO
from pathlib import Path

import numpy as np
import PIL.Image
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid
from pydicom.data import get_testdata_file
from pydicom.encaps import encapsulate

from lzoom_cli.io.images import read_images
from lzoom_cli.model.errors import InputError, LzoomWarning
from tests.io.images.files import (
    OBLIQUE,
    STORED,
    SYNTAXES,
    dicom,
    enhanced,
    position_mm,
    tagged_position_mm,
)


def depths_mm(stack):
    return [plane.first_pixel_mm[2] for plane in stack.planes]


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda syntax: syntax.keyword)
def test_every_transfer_syntax_gives_the_same_values(tmp_path, syntax):
    stack = read_images(dicom(tmp_path / "IM1", syntax=syntax))
    assert stack.facts["transfer_syntax"] == syntax.name
    (image,) = stack
    assert (image.pixels.dtype, image.units, image.modality) == (np.float64, "HU", "ct")
    assert_array_equal(image.pixels, STORED - 1024)


@pytest.mark.parametrize("syntax", SYNTAXES[:3], ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("lost", ["preamble", "prefix", "meta"])
def test_a_file_may_lack_its_opening(tmp_path, syntax, lost):
    path = dicom(tmp_path / "côte brisée.DCM", syntax=syntax)
    meta = 144 + pydicom.dcmread(path).file_meta.FileMetaInformationGroupLength
    path.write_bytes(path.read_bytes()[{"preamble": 128, "prefix": 132, "meta": meta}[lost] :])
    assert_array_equal(read_images(path)[0].pixels, STORED - 1024)


def as_jpeg(path, syntax, codestream):
    dataset = pydicom.dcmread(path)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.PixelData = encapsulate([codestream])
    dataset.save_as(path)
    return path


def test_eight_bit_jpeg(tmp_path):
    stored, jpeg = (STORED // 12).astype(np.uint8), BytesIO()
    PIL.Image.fromarray(stored).save(jpeg, "JPEG", quality=100)
    path = dicom(tmp_path / "a.dcm", stored, BitsAllocated=8, BitsStored=8, HighBit=7)
    (image,) = read_images(as_jpeg(path, uid.JPEGBaseline8Bit, jpeg.getvalue()))
    assert_allclose(image.pixels, stored - 1024.0, atol=2)


def test_twelve_bit_jpeg_names_its_decoder(tmp_path):
    if "pylibjpeg" in pydicom.pixels.get_decoder(uid.JPEGExtended12Bit).available_plugins:
        pytest.skip("the GPL decoder is installed")
    path = dicom(tmp_path / "a.dcm", BitsStored=12, HighBit=11)
    as_jpeg(path, uid.JPEGExtended12Bit, b"\xff\xd8\xff\xd9")
    with pytest.raises(InputError, match="pylibjpeg-libjpeg"):
        read_images(path)[0]


def test_the_demo_image_has_signed_values_and_air_in_its_corners():
    path = get_testdata_file("J2K_pixelrep_mismatch.dcm")
    stored = pydicom.dcmread(path).pixel_array
    assert stored[0, 0] == -2000
    assert_array_equal(read_images(Path(path))[0].pixels, np.where(stored == -2000, -1000, stored))


@pytest.mark.parametrize(
    ("changes", "expected", "units"),
    [
        ({"RescaleSlope": 0.5, "RescaleIntercept": -1000}, STORED / 2 - 1000, "HU"),
        ({"RescaleSlope": None, "RescaleIntercept": None}, STORED, "HU"),
        ({"RescaleIntercept": None, "PixelRepresentation": 0}, STORED, ""),
        ({"PhotometricInterpretation": "MONOCHROME1"}, STORED - 1024, "HU"),
        ({"RescaleType": "US"}, STORED - 1024, "HU"),
        ({"RescaleType": "MGML"}, STORED - 1024, "MGML"),
        ({"Modality": "MR", "RescaleIntercept": None}, STORED, ""),
        ({"Modality": "PT", "Units": "BQML", "RescaleIntercept": 0}, STORED, "BQML"),
    ],
)
def test_true_values_and_units(tmp_path, changes, expected, units):
    (image,) = read_images(dicom(tmp_path / "a.dcm", **changes))
    assert_array_equal(image.pixels, expected)
    assert image.units == units
    assert image.modality == {"MR": "mri", "PT": "pet", None: "ct"}[changes.get("Modality")]


@pytest.mark.parametrize(
    ("stored_value", "declared"),
    [
        (-2000, {}),
        (4095, {"PixelPaddingValue": ("SS", 4095)}),
        (-7, {"PixelPaddingValue": ("US", 65529)}),
        (-7, {"PixelPaddingValue": ("SS", -1), "PixelPaddingRangeLimit": ("SS", -9)}),
    ],
)
def test_padding_is_air(tmp_path, stored_value, declared):
    stored, expected = STORED.copy(), STORED - 1024
    stored[:3], expected[:3] = stored_value, -1000
    dataset = pydicom.dcmread(dicom(tmp_path / "a.dcm", stored))
    for keyword, (vr, value) in declared.items():
        dataset.add_new(keyword, vr, value)
    dataset.save_as(tmp_path / "a.dcm")
    assert_array_equal(read_images(tmp_path / "a.dcm")[0].pixels, expected)


def test_decimal_commas(tmp_path):
    path = dicom(tmp_path / "a.dcm", RescaleSlope=1.5)
    path.write_bytes(path.read_bytes().replace(b"0.8\\0.5", b"0,8\\0,5").replace(b"1.5", b"1,5"))
    (image,) = read_images(path)
    assert image.plane.grid.spacing_mm == (1, 0.8, 0.5)
    assert_array_equal(image.pixels, STORED * 1.5 - 1024)


def test_oblique_oblong_pixels_lie_where_the_tags_say(tmp_path):
    cosines = OBLIQUE.T[:2].ravel().round(7).tolist()
    path = dicom(tmp_path / "a.dcm", ImageOrientationPatient=cosines)
    (plane,) = read_images(path).planes
    for pixel in [(0, 0), (34, 0), (3, 40)]:
        expected = tagged_position_mm(pydicom.dcmread(path), *pixel)
        assert_allclose(position_mm(plane, *pixel), expected, atol=1e-5)


@pytest.mark.parametrize("syntax", [*SYNTAXES[:5], *SYNTAXES[6:]], ids=lambda s: s.keyword)
def test_enhanced_frames_have_their_own_place_and_rescale(tmp_path, syntax):
    stack = read_images(enhanced(tmp_path / "a.dcm", syntax))
    assert depths_mm(stack) == [3, 6, 9]
    assert_allclose(position_mm(stack.planes[0], 1, 1), [0.3, 1.7, 3])
    for image, n in zip(stack, [1, 2, 0], strict=True):
        assert_array_equal(image.pixels, (STORED + n) * (n + 1) - 1000)


def test_frames_without_groups_follow_the_first(tmp_path):
    path = dicom(tmp_path / "a.dcm", np.stack([STORED, STORED]), SpacingBetweenSlices=4)
    assert depths_mm(read_images(path)) == [30, 34]


@pytest.fixture
def folder(tmp_path):
    """Slices out of order, uneven and with a duplicate, among files of other kinds."""
    for number, z in enumerate([7, -2, 7, 0.5]):
        place = {"ImagePositionPatient": [0, z / 3, z], "InstanceNumber": 9 - number}
        dicom(tmp_path / f"IM{number}", RescaleIntercept=-number, **place)
    dicom(tmp_path / "scout", ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    dicom(tmp_path / "report", Modality="SR", SeriesInstanceUID="1.2.9", PixelData=None)
    dicom(tmp_path / "earlier output" / "1.dcm", SeriesInstanceUID="1.2.8")
    shutil.copy(get_testdata_file("DICOMDIR"), tmp_path)
    (tmp_path / "notes.txt").write_text("contrast at 10:15")
    (tmp_path / "._IM0").write_bytes(b"\x08\0\0\0\0\0\0\0")
    return tmp_path


@pytest.mark.parametrize("name", ["", "DICOMDIR"])
def test_a_folder_is_ordered_by_position(folder, name):
    stack = read_images(folder / name)
    assert depths_mm(stack) == [-2, 0.5, 7, 7]
    assert [STORED[0, 0] - image.pixels[0, 0] for image in stack] == [1, 3, 2, 0]


def test_two_series_are_listed_and_picked(tmp_path):
    dicom(tmp_path / "a" / "1", SeriesDescription="lung\x1b[2J")
    dicom(tmp_path / "b" / "1", STORED + 1, SeriesInstanceUID="1.2.7", SeriesNumber=5)
    for series in [None, "6"]:
        with pytest.raises(InputError, match=r"--series.*\n  2: lung \[2J, .*\n  5: .*1\.2\.7"):
            read_images(tmp_path, series)
    for series in ["5", "1.2.7"]:
        assert_array_equal(read_images(tmp_path, series)[0].pixels, STORED - 1023)


def test_a_damaged_slice_is_never_left_out_in_silence(folder):
    (folder / "lost.dcm").touch()
    with pytest.warns(LzoomWarning, match=r"lost\.dcm"):
        read_images(folder)
    (folder / "lost.dcm").write_bytes((folder / "IM0").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"lost\.dcm is damaged"):
        read_images(folder)


def test_damage_to_another_series_does_not_matter(folder):
    dicom(folder / "other", SeriesInstanceUID="1.2.7", SeriesNumber=5, PixelData=b"12")
    assert len(read_images(folder, "2")) == 4


def test_pixels_are_read_only_on_demand(folder):
    stack = read_images(folder)
    (folder / "IM1").unlink()
    assert_array_equal(stack[1].pixels, STORED - 3)
    with pytest.raises(InputError, match=r"cannot open .*IM1"):
        stack[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, "is a scout"),
        ({"Modality": "DX"}, "is a radiograph"),
        ({"PhotometricInterpretation": "RGB", "SamplesPerPixel": 3}, "is a colour capture"),
        ({"Modality": "SR", "PixelData": None}, "is a structured report"),
        ({"SOPClassUID": uid.RTPlanStorage, "Modality": "RTPLAN", "PixelData": None}, "RT Plan"),
        ({"PixelSpacing": None}, "no Pixel Spacing"),
        ({"PixelSpacing": [0, 1]}, "pixels measure 1 x 0 mm"),
        ({"ImageOrientationPatient": [1, 0, 0, 0.6, 0.8, 0]}, "meet at 53.1 degrees"),
        ({"Rows": 60000}, "41 x 60000 pixels"),
        ({"NumberOfFrames": 2**30}, "1073741824 slices"),
        ({"NumberOfFrames": 2}, "2870 of 5740 bytes"),
    ],
)
def test_what_is_refused_is_named(tmp_path, changes, said):
    for path in [dicom(tmp_path / "a.dcm", **changes), tmp_path]:
        with pytest.raises(InputError, match=said):
            read_images(path)


def test_projection_data_is_named(tmp_path):
    dataset = pydicom.dcmread(dicom(tmp_path / "a.dcm"))
    dataset.private_block(0x7029, "DetectorSystemArrangementModule", True).add_new(0x10, "US", 64)
    dataset.private_block(0x7031, "DetectorDynamicsModule", True).add_new(0x01, "FL", 0.3)
    dataset.save_as(tmp_path / "a.dcm")
    with pytest.raises(InputError, match="DICOM-CT-PD"):
        read_images(tmp_path / "a.dcm")
