import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.scan_file import write_scan
from lzoom_cli.io.scans import read_scan
from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.physics import Physics
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from tests.phantoms import line_integrals, small_geometry
from tests.support import ROOT

RECORD = {"command": "simulate", "settings": {"noise": "none"}, "seed": 7}


def example(index):
    geometry = small_geometry("fan-curved", 7, 11, offset=0.25 * index)
    data = line_integrals(geometry) * (1 + index)
    placement = Placement((1.0, -2.0, 3.5 * index), (1.0, 0.0, 0.0), (0.0, 0.8, -0.6), 2.5)
    plane = Plane(Grid.flat((5, 9), (1.5, 0.5), (0.5, -1.0)), placement)
    likelihood = Gaussian(data, 1e4 * np.exp(-data))
    return Part(
        Ct(geometry),
        Measurements.of(likelihood),
        plane,
        Units.of_ct(0.02),
        {"PatientName": "Müller^山田"},
    )


def write_example(path, scans=None):
    scans = scans or [example(0), example(1)]
    write_scan(path, [scan.plane for scan in scans], iter(scans), RECORD)
    return path


def assert_is_the_example(stack):
    assert stack.record == RECORD
    assert len(stack) == 2
    for index, scan in enumerate(stack):
        wanted = example(index)
        assert (scan.plane, scan.units, scan.study) == (wanted.plane, wanted.units, wanted.study)
        for name, value in vars(wanted.acquisition.geometry).items():
            close = value if name == "beam" else pytest.approx(value, rel=1e-15)
            assert getattr(scan.acquisition.geometry, name) == close
        assert scan.likelihood.data.dtype == scan.likelihood.weights.dtype == np.float64
        np.testing.assert_allclose(scan.likelihood.data, wanted.likelihood.data, rtol=1e-7)
        np.testing.assert_allclose(scan.likelihood.weights, wanted.likelihood.weights, rtol=1e-7)


def test_round_trip(tmp_path):
    stack = read_scan(write_example(tmp_path / "é scan.h5"))
    assert_is_the_example(stack)
    assert stack[0].facts["holds_study_identity"] is True
    assert (stack[0].facts["views"], stack[0].facts["bins"]) == (7, 11)


def test_a_version_1_file_still_opens_whole():
    assert_is_the_example(read_scan(ROOT / "tests" / "data" / "scan-v1.h5"))


def test_a_version_2_file_of_slices_still_opens_whole():
    scan = read_scan(ROOT / "tests" / "data" / "scan-v2-slices.h5")
    assert_is_the_example(scan)
    assert scan.facts["format_version"] == 2
    assert [part.acquisition.physics for part in scan] == [Physics(0.7, 1.2, 0.03)] * 2


def test_the_layout_is_data_exchange_with_a_chunk_a_slice(tmp_path):
    with h5py.File(write_example(tmp_path / "scan.h5")) as file:
        assert (file["exchange/data"].shape, file["exchange/data"].chunks) == (
            (7, 2, 11),
            (7, 1, 11),
        )
        assert file["exchange/theta"][1] == pytest.approx(360 / 7)


def test_a_newer_version_is_refused(tmp_path):
    path = write_example(tmp_path / "scan.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        read_scan(path)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("exchange/data", np.nan),
        ("exchange/weights", -1),
        ("exchange/theta", np.inf),
        ("lzoom/grid/spacing_mm", 0),
        ("lzoom/placement/down", 0),
        ("lzoom/geometry/source_origin_mm", 1e4),
        ("lzoom/geometry/trajectory", b"helical"),
        ("lzoom/units/slope", 0),
    ],
)
def test_impossible_values_are_refused(tmp_path, name, value):
    path = write_example(tmp_path / "scan.h5")
    with h5py.File(path, "r+") as file:
        file[name][0] = value
    with pytest.raises(InputError, match=r"scan\.h5"):
        read_scan(path)[0].likelihood.value(0)


def test_a_failed_write_leaves_nothing(tmp_path):
    other = replace(example(1), acquisition=Ct(small_geometry("fan-curved", 7, 11, arc=3)))
    with pytest.raises(InputError, match="differs from the first"):
        lz.write(tmp_path / "scan.h5", [example(0), other])
    assert not list(tmp_path.iterdir())


def test_reading_imports_nothing_heavy(tmp_path):
    code = (
        "import sys, pathlib; from lzoom_cli.io.scans import read_scan;"
        "read_scan(pathlib.Path(sys.argv[1]))[0];"
        "heavy = 'numba pydicom nibabel tifffile scipy.fft scipy.ndimage scipy.linalg';"
        "print(*set(heavy.split()) & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, write_example(tmp_path / "scan.h5")]
    assert subprocess.check_output(command).strip() == b""


def test_measurements_are_read_only_when_asked_for_and_in_single_precision(tmp_path):
    path = write_example(tmp_path / "scan.h5")
    unread, part = read_scan(path)
    rays = Rays(np.array([5, 1]), np.array([2, 6]), 3)
    values, whole = part.measurements.read(rays), example(1).likelihood.data
    assert values.dtype == np.float32
    assert np.array_equal(values, [whole[5, :, 2:5], whole[1, :, 6:9]])
    path.unlink()
    with pytest.raises(InputError, match="cannot open"):
        unread.measurements.read(rays)


@pytest.mark.parametrize("seed", range(5))
def test_rays_are_read_a_block_of_views_at_a_time(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    data, views = rng.random((23, 7, 11), np.float32), rng.integers(0, 23, 15)
    first, first_row, read = rng.integers(3, 6, 15), rng.integers(1, 3, 15), []

    class Store:
        shape = data.shape

        def __getitem__(self, index):
            read.append(data[index].shape)
            return data[index]

    monkeypatch.setattr("lzoom_cli.model.rays._BLOCK_VALUES", 4 * 7 * 11)
    expected = [
        data[v, r : r + 2, b : b + 4] for v, r, b in zip(views, first_row, first, strict=True)
    ]
    assert np.array_equal(Rays(views, first, 4, first_row, 2).take(Store()), expected)
    assert all(not shape[0] or (np.array(shape) <= (4, 3, 6)).all() for shape in read)
