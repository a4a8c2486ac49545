"""Boxes from masks and viewers' files, against voxels counted by hand."""

import json
import struct
import zipfile

import nibabel
import numpy as np
import pytest
import tifffile
from roifile import ROI_TYPE, ImagejRoi

from lzoom_cli.io.images import read_images, write_images
from lzoom_cli.io.roi_files import boxes_from, corners_from
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Image, Placement, Plane

pytestmark = pytest.mark.filterwarnings("error::lzoom_cli.model.errors.LzoomWarning")


def stack(heights, shear=0.0):
    """Column i and row j are at LPS x = 10 + i / 2 and y = -20 + j."""
    firsts = (Placement((10, -20 + shear * z, z)) for z in heights)
    return [Plane.from_first_pixel((21, 31), (1.0, 0.5), first) for first in firsts]


PLANES = stack(30 + 2.0 * np.arange(11))
BOX = Box.of(4, 7, 2, 6, 3, 4)
LOW, HIGH = np.array([11.75, -13.5, 33]), np.array([14.75, -10.5, 41])


def slicer(path, *rois, encoding="utf-8"):
    roi = {"type": "ROI", "center": list((LOW + HIGH) / 2), "size": list(HIGH - LOW)}
    markups = [{"type": "Fiducial"}, *(roi | each for each in rois)]
    path.write_text(json.dumps({"markups": markups}), encoding)
    return path


def rectangle(left, top, right, bottom, position=0):
    """The bytes of a rectangle, as ImageJ's RoiDecoder describes them."""
    return struct.pack(">4shBx4h40xi4x", b"Iout", 227, 1, top, left, bottom, right, position)


def assert_spans(corners, low, high):
    assert len(np.unique(corners.round(3), axis=0)) == 8
    np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], [low, high], atol=1e-4)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 0, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mask_on_another_grid_in_any_orientation(tmp_path, axes, sign):
    affine = np.eye(4)
    affine[:3, :3] = np.diag([0.25 * sign, 0.5, 1.0])[:, axes]
    affine[:3, 3] = np.array([13.125, -12.25, 37.5]) - affine[:3, :3] @ (10, 10, 10)
    lps = nibabel.affines.apply_affine(affine, np.indices((19, 20, 21)).transpose(1, 2, 3, 0))
    inside = ((lps > LOW) & (lps < HIGH)).all(axis=-1)
    file = tmp_path / "mask.nii.gz"
    nibabel.Nifti1Image(inside.astype(np.uint8), np.diag([-1, -1, 1, 1]) @ affine).to_filename(file)
    assert boxes_from(file, PLANES) == [BOX]
    assert boxes_from(file, PLANES[::-1]) == [Box.of(4, 7, 5, 6, 3, 4)]
    assert_spans(*corners_from(file), LOW, HIGH)


def test_a_mask_on_the_same_tilted_and_uneven_slices(tmp_path):
    planes = stack([0, 1, 2, 3, 7, 11, 12], shear=0.4)
    marks = np.zeros((7, 21, 31))
    marks[2, 7, 9] = marks[5, 9, 4] = 1
    images = [Image(pixels, plane, "", "mri") for pixels, plane in zip(marks, planes, strict=True)]
    write_images(tmp_path / "mask", planes, images, {}, "mask", folder=True)
    assert boxes_from(tmp_path / "mask", read_images(tmp_path / "mask").planes) == [BOX]


def test_a_bare_mask_lies_voxel_for_voxel(tmp_path):
    marks = np.zeros((11, 21, 31), np.float32)
    np.save(tmp_path / "empty.npy", marks)
    marks[2, 7, 9], marks[5, 9, 4], marks[0, 0, 0] = 3, -1, np.nan
    tifffile.imwrite(tmp_path / "mask.tif", marks)
    assert boxes_from(tmp_path / "mask.tif", PLANES) == [BOX]
    with pytest.raises(InputError, match=r"mask\.tif has no position and 31 x 21 x 11 voxels"):
        boxes_from(tmp_path / "mask.tif", PLANES[1:])
    with pytest.raises(InputError, match=r"empty\.npy is empty"):
        boxes_from(tmp_path / "empty.npy", PLANES)
    with pytest.raises(InputError, match="without a position; give the IMAGE"):
        corners_from(tmp_path / "mask.tif")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_slicer_rois_in_any_frame_units_and_orientation(tmp_path, encoding):
    rois = [
        {"coordinateSystem": "LPS", "orientation": [-1, 0, 0, 0, -1, 0, 0, 0, 1]},
        {"coordinateSystem": "RAS", "center": [-13.25, 12, 37]},
        *({"coordinateUnits": unit} for unit in ("cm", "um", "\N{MICRO SIGN}m", "inch")),
        {"coordinateUnits": ["cm", "UCUM", "centimeter"]},
        {"orientation": [0, 1, 0, 0, 0, 1, 1, 0, 0], "size": [8, 3, 3]},  # Its first axis is z.
    ]
    file = slicer(tmp_path / "any.name", *rois, encoding=encoding)
    assert boxes_from(file, PLANES) == [BOX] * len(rois)
    for corners in corners_from(file):
        assert_spans(corners, LOW, HIGH)


def test_a_turned_roi_is_held_whole(tmp_path):
    c = 0.5**0.5  # The square's diagonal, 4.24 mm, lies along x and y.
    file = slicer(tmp_path / "a.mrk.json", {"orientation": [c, -c, 0, c, c, 0, 0, 0, 1]})
    assert boxes_from(file, PLANES) == [Box.of(2, 6, 2, 10, 5, 4)]


def test_a_region_is_cut_to_the_image_with_one_warning(tmp_path):
    for size, planes, box in [
        ([9, 3, 8], PLANES, Box.of(0, 7, 2, 16, 3, 4)),
        ([3, 3, 8], PLANES[3:4], Box.of(4, 7, 6, 3)),
        ([9, 3, 80], PLANES, Box.of(0, 7, 0, 16, 3, 11)),
    ]:
        with pytest.warns(LzoomWarning, match=f"cut to the box {box}") as warned:
            assert boxes_from(slicer(tmp_path / "a.mrk.json", {"size": size}), planes) == [box]
        assert len(warned) == 1


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"type": "Line"}, "holds no ROI"),
        ({"center": [0, 0, 37]}, "lies outside"),
        ({"center": [13, -12, -37]}, "lies outside"),
        ({"center": [1, "a", 3]}, "center of .* not 3 finite"),
        ({"size": [1, float("nan"), 3]}, "size of .* not 3 finite"),
        ({"size": [0, 0, 0]}, "is empty"),
        ({"orientation": [1, 0, 0]}, "not 9 finite"),
        ({"coordinateSystem": {}}, "use one of LPS, RAS"),
    ],
)
def test_faulty_slicer_files(tmp_path, change, fault):
    with pytest.raises(InputError, match=fault) as error:
        boxes_from(slicer(tmp_path / "a.mrk.json", change), PLANES)
    assert "a.mrk.json" in str(error.value)


@pytest.mark.parametrize(
    ("position", "deep", "z", "depth"),
    [(4, False, 3, 1), (0, False, 0, 11), (4, True, 2, 3), (0, True, 4, 3)],
)
def test_the_slices_of_an_imagej_roi(tmp_path, position, deep, z, depth):
    (file := tmp_path / "a.roi").write_bytes(rectangle(4, 7, 16, 10, position))
    assert boxes_from(file, PLANES, deep=deep) == [Box.of(4, 7, z, 12, 3, depth)]
    with pytest.raises(InputError, match="is an ImageJ ROI"):
        corners_from(file)


def test_an_imagej_set_of_any_shapes(tmp_path):
    polygon = ImagejRoi.frompoints([[4.5, 7.5], [9.5, 8.0], [6.0, 9.5]], z=2)
    line = ImagejRoi(roitype=ROI_TYPE.LINE, x1=9.0, y1=7.0, x2=4.0, y2=7.0, position=1)
    with zipfile.ZipFile(tmp_path / "set", "w") as archive:
        archive.writestr("notes.txt", "none")
        archive.writestr("b.roi", polygon.tobytes())
        archive.writestr("a.roi", line.tobytes())
    assert boxes_from(tmp_path / "set", PLANES) == [Box.of(4, 7, 2, 6, 3, 1), Box.of(4, 7, 6, 1)]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (rectangle(4, 7, 16, 10, 12), "on slice 12"),
        (rectangle(40, 7, 46, 10), "lies outside"),
        (rectangle(0, 0, 0, 0), "is empty"),
        (rectangle(4, 7, 16, 10)[:30], "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b'{"markups": [', "not valid JSON"),
        (b"", "is empty"),
    ],
    ids=range(7),
)
def test_faulty_files(tmp_path, content, fault):
    (tmp_path / "a.roi").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.roi .*{fault}"):
        boxes_from(tmp_path / "a.roi", PLANES)
