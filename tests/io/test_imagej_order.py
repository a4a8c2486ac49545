"""ImageJ stacks DICOM by Instance Number, and what it saves counts slices so."""

import numpy as np
import pydicom
import pytest
import tifffile

import lzoom_cli as lz
from tests.io.test_roi_files import rectangle
from tests.run.batch.conftest import slice_of

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")

NUMBERS = [[5, 4, 3, 2, 1], [7, 30, 8, 9, 100], [1, 2, 3, 4, 5]]
"""Of the slices at z = 12, 15, 18, 21 and 24."""


@pytest.fixture(scope="module")
def scan():
    return lz.simulate([slice_of(k) for k in range(5)], views=24, bins=48)


def series(folder, numbers):
    lz.write(f"{folder}/", [slice_of(k) for k in range(5)])
    for file, number in zip(sorted(folder.iterdir()), numbers, strict=True):
        dataset = pydicom.dcmread(file)
        dataset.remove_private_tags()
        dataset.InstanceNumber = number
        dataset.save_as(file)
    return folder


def z_of_second(numbers):
    return 12 + 3 * numbers.index(sorted(numbers)[1])


def z_zoomed(scan, image, roi_from, **keywords):
    return lz.zoom(scan, image, roi_from=roi_from, solver="fbp", **keywords).image.plane.middle_mm[
        2
    ]


@pytest.mark.parametrize("numbers", NUMBERS)
def test_an_roi_lands_on_the_slice_that_it_was_drawn_on(scan, tmp_path, numbers):
    images, roi = series(tmp_path / "images", numbers), tmp_path / "a.roi"
    roi.write_bytes(rectangle(4, 7, 16, 10, position=2))
    assert z_zoomed(scan, images, roi) == z_of_second(numbers)
    assert z_zoomed(scan, lz.read(images), roi, slices="1:4") == z_of_second(numbers)
    with pytest.raises(lz.InputError, match="on slice 2"):
        z_zoomed(scan, images, roi, slices="4")


@pytest.mark.parametrize("numbers", NUMBERS)
def test_a_mask_follows_the_program_that_saved_it(scan, tmp_path, numbers):
    images, mask = series(tmp_path / "images", numbers), np.zeros((5, 36, 40), np.uint8)
    mask[1, 7:10, 4:16] = 255
    tifffile.imwrite(tmp_path / "imagej.tif", mask, imagej=True, metadata={"axes": "ZYX"})
    np.save(tmp_path / "python.npy", mask)
    assert z_zoomed(scan, images, tmp_path / "imagej.tif") == z_of_second(numbers)
    with pytest.warns(lz.LzoomWarning) as caught:
        assert z_zoomed(scan, images, tmp_path / "python.npy", lam=1) == 15
    is_warned = any("Instance Numbers" in str(each.message) for each in caught)
    assert is_warned == (numbers != sorted(numbers))


def test_a_stack_from_imagej_is_compared_in_its_order(tmp_path):
    images = series(tmp_path / "images", NUMBERS[0])
    pixels = lz.read(images).pixels[::-1].astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "ZYX"})
    assert lz.compare(tmp_path / "a.tif", images)["rmse"] < 1e-3
