import subprocess
import sys
import tracemalloc
from collections import deque

import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.pixels import apply_modality_lut

from lzoom_cli.io.images import check_image_output, read_images, write_images
from lzoom_cli.model.errors import InputError, LzoomWarning
from lzoom_cli.model.grid import Box
from lzoom_cli.model.image import Plane
from tests.io.images.files import (
    STORED,
    assert_valid,
    dicom,
    item,
    planes_at,
    position_mm,
    tagged_position_mm,
    voxel_position_mm,
    write,
)

CORNERS = [(0, 0), (34, 0), (0, 40)]
RECORD = {"settings": {"lambda": 0.1, "roi": [1, 2]}, "long": 'é\\"\n' * 9000}
KINDS = [
    ("ct", "HU", STORED * 11.3 - 1000),
    ("ct", "HU", STORED - 9000.0 * (STORED[0, 0] == STORED)),
    ("ct", "1/mm", STORED * 1.234e-5),
    ("", "", STORED * 1e9),
    ("mri", "", STORED / 7),
    ("mri", "rad", STORED / 500 - 3),
    ("pet", "BQML", STORED * 77.7),
    ("pet", "", STORED * 0.0),
    *[(kind, "mm", np.where(STORED < 300, np.nan, STORED / 999)) for kind in ("ct", "mri", "pet")],
]


@pytest.mark.parametrize("name", ["a.nii", "à b.NII.GZ", "series"])
@pytest.mark.parametrize("depths_mm", [[0], [0, 2.5, 5], [0, -2.5, -5], [0, 0.63, 1.25]])
def test_planes_and_record_come_back(tmp_path, name, depths_mm):
    planes = planes_at(depths_mm)
    stack = read_images(write(tmp_path / name, planes, record=RECORD))
    assert stack.record == RECORD
    assert stack.facts["description"] == "zoom \u00d74"
    for index, (plane, image) in enumerate(zip(planes, stack, strict=True)):
        assert_allclose(image.pixels, STORED / 3 + index, atol=0.01)
        assert image.plane.placement.thickness_mm == 1.25
        for pixel in CORNERS:
            expected = position_mm(plane, *pixel)
            assert_allclose(position_mm(image.plane, *pixel), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(("modality", "units", "pixels"), KINDS)
def test_every_kind_of_value_comes_back(tmp_path, modality, units, pixels):
    half_step = np.nanmax(np.abs(pixels)) / 65500
    for name in ["a.nii", "a.dcm"]:
        path = write(tmp_path / name, planes_at([0]), pixels, units=units, modality=modality)
        (image,) = read_images(path)
        assert (image.modality, image.units) == (modality, units)
        assert_allclose(image.pixels, pixels, rtol=0, atol=half_step)
    dataset = pydicom.dcmread(path)
    padded = dataset.pixel_array == dataset.get("PixelPaddingValue")
    values = np.where(padded, np.nan, apply_modality_lut(dataset.pixel_array, dataset))
    assert_allclose(values, pixels, rtol=0, atol=half_step)
    assert dataset.Modality == {"mri": "MR", "pet": "PT"}.get(modality, "CT")
    assert_valid(path)


@pytest.mark.parametrize("step_mm", [2.5, -2.5])
def test_nifti_as_nibabel_sees_it(tmp_path, step_mm):
    zoom = [
        Plane(plane.grid.crop(Box.of(3, 1, 41, 35)), plane.placement)
        for plane in planes_at([0, step_mm])
    ]
    path = write(tmp_path / "a.nii.gz", zoom, study={"PatientName": "Phantom^Water"})
    image = nibabel.load(path)
    assert image.get_data_dtype() == np.float32
    assert image.header.get_xyzt_units()[0] == "mm"
    assert_array_equal(image.get_fdata()[:, :, 1].T, (STORED / 3 + 1).astype(np.float32))
    for affine, code in [image.get_qform(coded=True), image.get_sform(coded=True)]:
        assert code == 1
        for row, column in CORNERS:
            expected = position_mm(zoom[1], row, column)
            assert_allclose(voxel_position_mm(affine, column, row, 1), expected, atol=1e-4)
    assert b"Phantom" not in image.to_bytes()
    assert path.read_bytes() == write(tmp_path / "b.nii.gz", zoom).read_bytes()


def test_a_nifti_file_that_another_program_moved_is_read_where_it_now_is(tmp_path):
    image = nibabel.load(write(tmp_path / "a.nii", planes_at([0, 2])))
    moved = image.affine + np.outer([3, 0, 0, 0], [0, 0, 0, 1])
    nibabel.Nifti1Image(image.get_fdata(), moved, image.header).to_filename(tmp_path / "b.nii")
    first_mm = read_images(tmp_path / "b.nii").planes[0].first_pixel_mm
    assert_allclose(first_mm, voxel_position_mm(moved, 0, 0, 0), atol=1e-4)


def test_a_series_is_new_and_exact_and_stays_in_its_study(tmp_path):
    (source,) = read_images(dicom(tmp_path / "source.dcm"))
    planes = planes_at([0, 1, 1, 7], shift_mm=0.3)
    folder = write(tmp_path / "out", planes, units="HU", modality="ct", study=source.study)
    datasets = [pydicom.dcmread(path) for path in sorted(folder.iterdir())]
    for dataset, plane in zip(datasets, planes, strict=True):
        assert (dataset.StudyInstanceUID, dataset.FrameOfReferenceUID) == ("1.2.3.1", "1.2.3.3")
        assert dataset.SeriesInstanceUID == datasets[0].SeriesInstanceUID != "1.2.3.2"
        assert dataset.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        for pixel in CORNERS:
            expected = position_mm(plane, *pixel)
            assert_allclose(tagged_position_mm(dataset, *pixel), expected, rtol=0, atol=1e-8)
        assert_valid(dataset.filename)
    assert len({dataset.SOPInstanceUID for dataset in datasets} - {"1.2.3.4"}) == 4


def test_images_of_no_study_do_not_share_one(tmp_path):
    a, b = (pydicom.dcmread(write(tmp_path / name, planes_at([0]))) for name in ["a.dcm", "b.dcm"])
    assert a.StudyInstanceUID != b.StudyInstanceUID
    assert a.FrameOfReferenceUID != b.FrameOfReferenceUID


@pytest.mark.parametrize(
    ("charset", "name"),
    [
        (None, "Fantôme^Éprouvette"),
        ("ISO_IR 100", "Prüfkörper^Größe"),
        ("ISO_IR 144", "Фантом^Водный"),
        (["", "ISO 2022 IR 87"], "Mokei^Mizu=模型^水"),
        ("GB18030", "模体^水"),
    ],
)
def test_names_stay_intact(tmp_path, charset, name):
    (image,) = read_images(dicom(tmp_path / "a", SpecificCharacterSet=charset, PatientName=name))
    path = write(tmp_path / "b.dcm", [image.plane], study=image.study)
    assert pydicom.dcmread(path).PatientName == name
    assert_valid(path)


@pytest.mark.filterwarnings("ignore::UserWarning:pydicom")
@pytest.mark.parametrize("modality", ["CT", "MR", "PT"])
def test_a_faulty_source_gives_a_valid_file(tmp_path, modality):
    faults = {
        "StudyDate": "1999.12.31",
        "StudyTime": "23:59:01",
        "PatientBirthDate": "00000000",
        "PatientSex": "unknown",
        "PatientAge": "45",
        "PatientName": "a^b^c^d^e^f^g",
        "PatientID": "a\\b",
        "PatientWeight": "70.12345678901234567",
        "PatientPosition": "hfs",
        "AccessionNumber": "x" * 30,
        "StudyDescription": "é" * 70,
        "Laterality": "B",
        "FrameOfReferenceUID": "1.02.x",
        "DecayCorrection": "START",
        "CorrectedImage": ["DECY", "", "attn"],
    }
    (image,) = read_images(dicom(tmp_path / "a.dcm", Modality=modality, **faults))
    with pytest.warns(LzoomWarning, match="FrameOfReferenceUID"):
        paths = [
            write(tmp_path / name, [image.plane], modality=image.modality, study=image.study)
            for name in ["b.dcm", "c.dcm"]
        ]
    assert_valid(paths[0])
    first, second = map(pydicom.dcmread, paths)
    assert (first.StudyDate, first.StudyTime) == ("19991231", "235901")
    assert first.FrameOfReferenceUID == second.FrameOfReferenceUID


def test_pet_keeps_what_suv_needs(tmp_path):
    tracer = item(RadionuclideTotalDose=3.7e8, RadiopharmaceuticalStartTime="101500")
    pet = {"Modality": "PT", "Units": "BQML", "SeriesTime": "111500", "DecayCorrection": "START"}
    source = dicom(tmp_path / "a", RadiopharmaceuticalInformationSequence=[tracer], **pet)
    (image,) = read_images(source)
    write_images(tmp_path / "b.dcm", [image.plane], [image], {}, "")
    dataset = pydicom.dcmread(tmp_path / "b.dcm")
    assert {keyword: dataset.get(keyword) for keyword in pet} == pet
    assert dataset.RadiopharmaceuticalInformationSequence[0].RadionuclideTotalDose == 3.7e8
    assert_valid(tmp_path / "b.dcm")


@pytest.mark.parametrize(
    ("name", "planes", "said"),
    [
        ("a.png", planes_at([0]), "names no image format"),
        ("a.dcm", planes_at([0, 1]), "one slice, not 2.*DICOM folder"),
        ("a.nii", planes_at([0, 1, 3]), "unevenly spaced, 1 to 2 mm.*DICOM folder"),
        ("a.nii", planes_at([0, 1, 1]), "share a position.*DICOM folder"),
        ("a.nii", planes_at([0, 1, 2], shift_mm=0.3), "gantry tilt.*DICOM folder"),
        ("a.nii", [*planes_at([0]), Plane(planes_at([0])[0].grid)], "orientation.*DICOM folder"),
    ],
)
def test_an_output_that_cannot_hold_the_planes(tmp_path, name, planes, said):
    with pytest.raises(InputError, match=said):
        check_image_output(tmp_path / name, planes, folder=False)
    check_image_output(tmp_path / name, planes, folder=True)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "series"])
def test_slices_stream(tmp_path, name):
    grid = planes_at([0])[0].grid.with_shape((1, 256, 256))
    pixels = np.zeros(grid.shape)

    def peak_bytes(count):
        planes = [Plane(grid, plane.placement) for plane in planes_at(range(count))]
        tracemalloc.start()
        try:
            deque(read_images(write(tmp_path / name, planes, pixels)), maxlen=0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak_bytes(4)
    assert peak_bytes(40) - few < 0.1 * 36 * pixels.nbytes


def test_dicom_needs_no_other_format_s_library(tmp_path):
    script = (
        "import sys; from pathlib import Path; from lzoom_cli.io.images import *;"
        "assert 'pydicom' not in sys.modules; stack = read_images(Path('a.dcm'));"
        "write_images(Path('b.dcm'), stack.planes, stack, {}, '');"
        "assert not {'nibabel', 'scipy', 'h5py'} & set(sys.modules)"
    )
    dicom(tmp_path / "a.dcm")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
