"""Values that are compressed, kept in other files or still being written."""

import subprocess
import sys
from contextlib import contextmanager

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile

from lzoom_cli.io.measured.formats import open_tree
from lzoom_cli.io.measured.read import read_measured
from lzoom_cli.io.scans import read_scan
from lzoom_cli.model.errors import InputError, LzoomWarning
from tests import measured_files as files
from tests.io.measured.test_measured import SETUP, assert_holds
from tests.io.test_scan_file import write_example
from tests.measured_files import COUNTS, DARK, SLICES

pytestmark = pytest.mark.filterwarnings("ignore:.*they are estimated")


def virtual(path, name, sources, shape=COUNTS.shape):
    """`sources` are a file, a dataset, and the first and last-but-one frames that they fill."""
    layout = h5py.VirtualLayout(shape, "f8")
    for file_name, source, start, stop in sources:
        layout[start:stop] = h5py.VirtualSource(file_name, source, (stop - start, *shape[1:]))
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        file.create_virtual_dataset(name, layout)


@pytest.fixture
def nested(tmp_path):
    """Half the views come from a file, and half through a second virtual dataset and a link."""
    (tmp_path / "raw").mkdir()
    files.exchange(tmp_path / "scan.h5")
    files.hdf5(tmp_path / "first.h5", {"data": COUNTS[:24]})
    files.hdf5(tmp_path / "raw/second.h5", {"frames": COUNTS[24:]})
    files.hdf5(tmp_path / "raw/link.h5", {"data": h5py.ExternalLink("second.h5", "frames")})
    virtual(tmp_path / "raw/middle.h5", "data", [("link.h5", "data", 0, 24)], COUNTS[24:].shape)
    sources = [("first.h5", "data", 0, 24), ("raw/middle.h5", "data", 24, 48)]
    virtual(tmp_path / "scan.h5", "exchange/data", sources)
    return tmp_path / "scan.h5"


def test_nested_virtual_datasets_are_read(nested):
    assert_holds(read_scan(nested), SLICES)


@pytest.mark.parametrize("name", ["first.h5", "raw/middle.h5", "raw/link.h5", "raw/second.h5"])
def test_an_absent_source_is_named(nested, name):
    (nested.parent / name).unlink()
    with pytest.raises(InputError, match=rf"{name.removeprefix('raw/')}, which is absent"):
        read_scan(nested)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda path: files.hdf5(path, {"other": COUNTS[:24]}), "has no dataset 'data'"),
        (lambda path: files.hdf5(path, {"data": COUNTS[:20]}), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
    ],
)
def test_a_faulty_source_is_named(nested, spoil, fault):
    spoil(nested.parent / "first.h5")
    with pytest.raises(InputError, match=rf"first\.h5.*{fault}"):
        read_scan(nested)


def test_frames_without_a_source_are_refused(nested):
    virtual(nested, "exchange/data", [("first.h5", "data", 0, 24)])
    with pytest.raises(InputError, match="no source for 24 of the 48 frames"):
        read_scan(nested)


def test_a_virtual_dataset_of_numbered_files(tmp_path):
    block, endless = (16, 3, 41), h5py.h5s.UNLIMITED
    for number in range(3):
        files.hdf5(tmp_path / f"part{number}.h5", {"data": SLICES[16 * number :][:16]})
    space = h5py.h5s.create_simple(SLICES.shape, (endless, 3, 41))
    space.select_hyperslab((0, 0, 0), (endless, 1, 1), (16, 1, 1), block)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"part%b.h5", b"data", h5py.h5s.create_simple(block))
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        h5py.h5d.create(file.id, b"sino", h5py.h5t.NATIVE_FLOAT, space, properties)
    assert_holds(read_measured(tmp_path / "scan.h5", SETUP)[0], SLICES)


def test_external_storage_is_found_beside_its_file_and_must_be_whole(tmp_path):
    raw = SLICES.astype("<f4").tobytes()
    (tmp_path / "raw.bin").write_bytes(raw)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("sino", SLICES.shape, "<f4", external=[("raw.bin", 0, len(raw))])
    assert_holds(read_measured(tmp_path / "scan.h5", SETUP)[0], SLICES)
    (tmp_path / "raw.bin").write_bytes(raw[:-400])
    with pytest.raises(InputError, match=r"raw\.bin, which is cut short"):
        read_measured(tmp_path / "scan.h5", SETUP)
    (tmp_path / "raw.bin").unlink()
    with pytest.raises(InputError, match=r"raw\.bin, which is absent"):
        read_measured(tmp_path / "scan.h5", SETUP)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (files.exchange, "exchange/data"),
        (files.exchange, "exchange/data_white"),
        (files.exchange, "exchange/data_dark"),
        (files.nxtomo, "entry/instrument/detector/data"),
    ],
)
def test_a_needed_link_that_leads_nowhere_is_named(tmp_path, write, name):
    write(tmp_path / "scan.h5", **{name: h5py.ExternalLink("gone.h5", "/frames")})
    with pytest.raises(InputError, match=r"'/frames' in gone\.h5, which is absent"):
        read_scan(tmp_path / "scan.h5")
    files.hdf5(tmp_path / "gone.h5", {"other": DARK})
    with pytest.raises(InputError, match=r"'/frames' in gone\.h5, which .*lacks it"):
        read_scan(tmp_path / "scan.h5")


def test_a_flag_stands_in_for_a_lost_link(tmp_path):
    files.exchange(tmp_path / "x.h5", **{"exchange/theta": h5py.ExternalLink("gone.h5", "/t")})
    with pytest.warns(LzoomWarning, match=r"gone\.h5"):
        assert_holds(read_measured(tmp_path / "x.h5", SETUP)[0], SLICES)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(
    ("compression", "predictor"), [("lzw", None), ("lzw", 3), ("zlib", 3), ("zstd", None)]
)
def test_compressed_tiff(tmp_path, byteorder, compression, predictor):
    options = {"byteorder": byteorder, "compression": compression, "predictor": predictor}
    files.stack(tmp_path / "x.tif", **options)
    stored = open_tree(tmp_path / "x.tif")[1][""]
    assert np.array_equal(stored.numbers(), SLICES.ravel())


def test_lossy_tiff_is_warned_of(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", np.eye(16, dtype="u1"), compression="jpeg")
    with pytest.warns(LzoomWarning, match="JPEG"):
        open_tree(tmp_path / "x.tif")


def test_filters_are_loaded_only_for_a_file_that_needs_them(tmp_path):
    """In a new process, since this one has them. The last file's filter is that of its source."""
    counts = COUNTS.round()
    files.hdf5(tmp_path / "plain.h5", {"data": counts})
    for name in ("Blosc", "Bitshuffle"):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file.create_dataset("data", data=counts, **getattr(hdf5plugin, name)())
    virtual(tmp_path / "virtual.h5", "data", [("Bitshuffle.h5", "data", 0, 48)])
    code = (
        "import sys, pathlib; from lzoom_cli.io.measured.formats import open_tree\n"
        "for name in sys.argv[1:]:\n"
        "    total = open_tree(pathlib.Path(name))[1]['data'].numbers().sum()\n"
        "    print(total, 'hdf5plugin' in sys.modules)"
    )
    paths = [tmp_path / f"{name}.h5" for name in ("plain", "virtual", "Blosc")]
    lines = subprocess.check_output([sys.executable, "-c", code, *paths], text=True).splitlines()
    assert lines == [f"{counts.sum()} {loaded}" for loaded in (False, True, True)]


@contextmanager
def being_written(path, swmr=False):
    code = (
        "import sys, h5py; file = h5py.File(sys.argv[1], 'r+', libver='latest');"
        + "file.swmr_mode = True;" * swmr
        + "print(flush=True); sys.stdin.read(); file.close()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as writer:
        assert writer.stdout.readline()
        yield


@pytest.mark.parametrize(
    ("write", "swmr"), [(files.exchange, False), (write_example, False), (write_example, True)]
)
def test_a_file_that_is_being_written_is_in_use(tmp_path, monkeypatch, write, swmr):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    write(tmp_path / "x.h5")
    with being_written(tmp_path / "x.h5", swmr), pytest.raises(InputError, match="is in use"):
        read_scan(tmp_path / "x.h5")
    assert len(read_scan(tmp_path / "x.h5")) > 1


def test_a_source_that_is_being_written_is_in_use(nested):
    with (
        being_written(nested.parent / "first.h5"),
        pytest.raises(InputError, match=r"first\.h5 is in use"),
    ):
        read_scan(nested)
