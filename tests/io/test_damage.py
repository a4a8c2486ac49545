"""Whatever is done to a file's bytes, reading it gives finite data or one message."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

from lzoom_cli.io.measured.geometry_file import read_geometry_file, write_geometry_file
from lzoom_cli.io.measured.read import read_measured
from lzoom_cli.io.scans import read_scan
from lzoom_cli.io.text import read_list
from lzoom_cli.model.errors import InputError
from tests import ctpd_files as ctpd
from tests import measured_files as files
from tests.ellipsoids import SOLID
from tests.io.measured.test_measured import SETUP
from tests.io.test_scan_file import assert_is_the_example, write_example

pytestmark = pytest.mark.filterwarnings("error", "ignore::lzoom_cli.model.errors.LzoomWarning")


def damaged(raw, count):
    """Empty, then cut short or overwritten in a few bytes, most often near the start."""
    yield b""
    rng = np.random.default_rng(0)
    for trial in range(count):
        copy = bytearray(raw)
        for _ in range(rng.integers(1, 6)):
            reach = min(len(raw), rng.choice([200, 3000, 9000, len(raw)]))
            copy[rng.integers(reach)] = rng.choice([0, 255, rng.integers(256)])
        yield copy if trial % 4 else raw[: rng.integers(len(raw))]


def survive(path, read, count=20):
    read(path)
    refused = 0
    tracemalloc.start()
    try:
        for raw in damaged(path.read_bytes(), count):
            path.write_bytes(raw)
            try:
                read(path)
            except InputError as error:
                assert path.name in str(error)
                assert str(error).isprintable()
                refused += 1
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()
    assert refused > 1


def assert_finite(stack):
    likelihood = stack[len(stack) // 2].likelihood
    assert np.isfinite([likelihood.data, likelihood.weights]).all()


def test_a_scan_file_is_right_or_refused(tmp_path):
    path = write_example(tmp_path / "scan.h5")
    survive(path, lambda path: assert_is_the_example(read_scan(path)), 80)


@pytest.mark.parametrize("name", files.SELF_DESCRIBING)
def test_files_that_describe_themselves(tmp_path, name):
    files.SELF_DESCRIBING[name](tmp_path / name)
    survive(tmp_path / name, lambda path: assert_finite(read_scan(path)), 12)


@pytest.mark.parametrize("name", files.BARE)
def test_bare_sinograms(tmp_path, name):
    path = tmp_path / name
    files.BARE[name](path)
    victim = path / "view_7.TIF" if path.is_dir() else path
    survive(victim, lambda _: assert_finite(read_measured(path, SETUP)[0]), 12)


@pytest.mark.parametrize("name", ["00001.dcm", "00007.dcm", "all.dcm"])
def test_dicom_ct_pd(tmp_path, name):
    scanner = ctpd.Scanner(views_a_turn=12)
    scan = scanner, ctpd.helix(scanner, 1.25, 12.0, ctpd.FFS["FFSZ"]), ctpd.through(SOLID, scanner)
    if name == "all.dcm":
        ctpd.write_multiframe(tmp_path / name, *scan)
    else:
        ctpd.write(tmp_path, *scan)

    def read(path):
        try:
            assert_finite(read_scan(path if name == "all.dcm" else tmp_path))
        except InputError as error:
            # A view that is no longer DICOM is named by its number, and series are listed.
            text = str(error).replace("view 7 is missing", name).replace("\n", " ")
            raise InputError(text) from None

    survive(tmp_path / name, read, 40)


def test_angles_and_geometry_files(tmp_path):
    np.savetxt(tmp_path / "angles.txt", files.DEGREES)
    survive(tmp_path / "angles.txt", partial(read_list, what="angles"), 100)
    write_geometry_file(tmp_path / "geometry.toml", SETUP)
    survive(tmp_path / "geometry.toml", read_geometry_file, 100)


def test_a_broken_heap_of_strings_does_not_hang_hdf5(tmp_path):
    files.exchange(tmp_path / "x.h5")
    raw = bytearray((tmp_path / "x.h5").read_bytes())
    first_size = raw.index(b"GCOL") + 24
    raw[first_size - 8 : first_size + 8] = bytes(16)
    (tmp_path / "x.h5").write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        read_scan(tmp_path / "x.h5")
