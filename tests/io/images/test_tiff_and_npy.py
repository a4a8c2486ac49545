from dataclasses import replace

import numpy as np
import pydicom
import pytest
import tifffile

import lzoom_cli as lz
from lzoom_cli.io.images import read_images
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import HU, Image, Placement, Plane
from tests.io.test_damage import survive

PIXELS = np.random.default_rng(0).normal(size=(5, 7, 9)).astype(np.float32)
GREY = {"photometric": "minisblack"}


def folder(path):
    path.mkdir()
    (path / "log.txt").write_text("not a slice")
    for number, pixels in enumerate(PIXELS, 8):
        tifffile.imwrite(path / f"recon_{number}.tiff", pixels)


def own(path):
    grid = Grid.flat((7, 9), (0.3, 0.7))
    places = [Placement((4.0, -2.0, z), (0, 1, 0), (-1, 0, 0), 0.5) for z in (1, 3, 5, 7, 12)]
    images = [Image(p, Plane(grid, at), HU, "ct") for p, at in zip(PIXELS, places, strict=True)]
    lz.write(path, images)
    return images


WRITERS = {
    "x.npy": lambda path: np.save(path, np.asfortranarray(PIXELS[..., None].astype(">f8"))),
    "x.tif": lambda path: tifffile.imwrite(path, PIXELS, compression="lzw", byteorder=">", **GREY),
    "own.tif": own,
    "folder": folder,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_is_read_in_order(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(lz.read(tmp_path / name).pixels, PIXELS)
    assert [lz.info(tmp_path / name)[key] for key in ("slices", "rows", "columns")] == [5, 7, 9]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["x.npy", "x.tif", "own.tif"])
def test_damage_gives_one_message(tmp_path, name):
    WRITERS[name](tmp_path / name)
    survive(tmp_path / name, lambda path: read_images(path).pixels, 40)


def test_written_tiff_reads_back_whole_and_is_calibrated_for_imagej(tmp_path):
    images, back = own(tmp_path / "x.TIFF"), lz.read(tmp_path / "x.TIFF")
    for image, read in zip(images, back, strict=True):
        assert read.plane.grid == image.plane.grid
        assert read.plane.first_pixel_mm == pytest.approx(image.plane.first_pixel_mm)
        placement = image.plane.placement
        assert replace(read.plane.placement, origin_mm=placement.origin_mm) == placement
    assert (back.units, back.modality, back.record["command"]) == (HU, "ct", "write")
    with tifffile.TiffFile(tmp_path / "x.TIFF") as file:
        assert (file.series[0].axes, file.series[0].dtype) == ("ZYX", np.float32)
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == ("mm", 2.75)
        assert file.pages.first.resolution == pytest.approx((1 / 0.7, 1 / 0.3))
    with pytest.raises(InputError, match="is an image"):
        lz.reconstruct(tmp_path / "x.TIFF")


def test_a_note_that_outlived_a_crop_is_not_believed(tmp_path):
    own(tmp_path / "x.tif")
    with tifffile.TiffFile(tmp_path / "x.tif") as file:
        kept = {"resolution": file.pages.first.resolution, "imagej": True}
        metadata = {"Info": file.imagej_metadata["Info"], "unit": "mm", "axes": "ZYX"}
    tifffile.imwrite(tmp_path / "crop.tif", PIXELS[:, 2:], metadata=metadata, **kept)
    facts = lz.info(tmp_path / "crop.tif")
    assert (facts["description"], "made_by" in facts) == ("no position", False)


@pytest.mark.parametrize(
    ("options", "spacing_mm"),
    [
        ({"imagej": True, "resolution": (2, 4), "metadata": {"unit": "micron"}}, [25e-5, 5e-4]),
        ({"resolution": (20, 40), "resolutionunit": "CENTIMETER"}, [0.25, 0.5]),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, [1, 1]),
    ],
)
def test_the_pixel_size_of_another_programs_tiff(tmp_path, options, spacing_mm):
    tifffile.imwrite(tmp_path / "x.tif", PIXELS[0], **options)
    assert lz.info(tmp_path / "x.tif")["pixel_spacing_mm"] == pytest.approx(spacing_mm)


def test_a_stray_tiff_does_not_hide_a_dicom_folder(tmp_path):
    pydicom.examples.ct.save_as(tmp_path / "slice")
    tifffile.imwrite(tmp_path / "preview.tif", PIXELS[0])
    assert lz.read(tmp_path).units == HU


@pytest.mark.parametrize(
    ("name", "write", "fault"),
    [
        ("x.npy", lambda path: np.save(path, PIXELS * 1j), "complex64"),
        ("x.npy", lambda path: np.save(path, PIXELS[0, 0]), r"shape \(9,\)"),
        ("x.tif", lambda path: tifffile.imwrite(path, np.zeros((7, 9, 3), "u1")), "plain grey"),
        ("x.tif", lambda path: tifffile.imwrite(path, [PIXELS, PIXELS], **GREY), "channels"),
    ],
)
def test_what_is_no_image_is_named(tmp_path, name, write, fault):
    write(tmp_path / name)
    with pytest.raises(InputError, match=fault):
        read_images(tmp_path / name)
