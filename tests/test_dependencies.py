"""The main job, through every dependency. `make lowest` runs this at their lower bounds."""

import h5py
import hdf5plugin
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

import lzoom_cli as lz
from tests import measured_files
from tests.io.images.files import STORED, SYNTAXES, dicom
from tests.measured_files import SINOGRAM
from tests.phantoms import draw
from tests.support import ROOT, lzoom, pixels, write_nifti


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_simulate_reconstruct_and_zoom_with_a_figure():
    phantom = ROOT / "sample_data" / "phantom.dcm"
    lzoom("simulate", phantom, "-o", "scan.h5")
    lzoom("reconstruct", "scan.h5", "-o", "first.dcm", "--size", 128)
    flags = "--roi=32,30,48,48", "--figure=detail.png", "--reference", phantom, "--json"
    result = lzoom("zoom", "scan.h5", "first.dcm", "-o", "detail.dcm", *flags).json
    assert result["rmse"] < result["bicubic"]["rmse"]
    assert pixels("detail.dcm").shape == (192, 192)
    assert np.asarray(PIL.Image.open("detail.png").convert("L")).std() > 10


def test_a_measured_scan_becomes_its_object():
    measured_files.exchange("exchange.h5")
    lzoom("import", "exchange.h5", "-o", "scan.h5", "--mu-water=0.02", "--slices=0")
    lzoom("reconstruct", "scan.h5", "-o", "image.nii", "--solver=fbp")
    truth_hu = draw(measured_files.GEOMETRY.detector_grid())[0] / 0.02 * 1000 - 1000
    assert np.abs(pixels("image.nii") - truth_hu).mean() < 60


def test_a_missing_argument_is_a_usage_error():
    assert "Missing argument" in lzoom("reconstruct", "-o", "image.nii", expect=2).err


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda syntax: syntax.keyword)
def test_dicom_in_each_encoding(tmp_path, syntax):
    assert_array_equal(lz.read(dicom(tmp_path / "a.dcm", syntax=syntax)).pixels, STORED - 1024)


def test_gzipped_nifti():
    assert_array_equal(lz.read(write_nifti("a.nii.gz", SINOGRAM)).pixels, SINOGRAM)


@pytest.mark.parametrize("predictor", [None, "floatingpoint"])
@pytest.mark.parametrize("compression", ["lzw", "zstd", "zlib"])
def test_tifffile_finds_its_codecs(compression, predictor):
    tifffile.imwrite("a.tif", SINOGRAM, compression=compression, predictor=predictor)
    assert_array_equal(tifffile.imread("a.tif"), SINOGRAM)


@pytest.mark.parametrize("codec", [hdf5plugin.Blosc, hdf5plugin.Bitshuffle])
def test_h5py_finds_its_filters(codec):
    ramp = np.arange(4000, dtype=np.uint16)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("ramp", data=ramp, **codec())
    with h5py.File("a.h5") as file:
        assert file["ramp"].id.get_storage_size() < ramp.nbytes
        assert_array_equal(file["ramp"], ramp)
