"""The compiled loops of reading, against NumPy's and h5py's own arithmetic."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.io import hdf5_chunks
from lzoom_cli.modalities.ct.cone.projections import Calibration
from lzoom_cli.modalities.ct.gaps import interpolate_gaps
from lzoom_cli.modalities.ct.preprocess import spool
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.rays import Rays
from tests.cone_files import AIR, FLAGS, counts, imported

SEEDS = pytest.mark.parametrize("seed", range(4))


@SEEDS
def test_counts_and_line_integrals_are_calibrated_as_the_manual_says(seed):
    rng, shape = np.random.default_rng(seed), (3, 5, 37)
    values, flat = np.exp(rng.uniform(-8, 25, shape)).astype("f4"), rng.uniform(1, 1e5, shape[1:])
    values[0, 0, :4] = 0, -1, np.nan, np.inf
    usable = np.isfinite(values) & (values > 0)
    data, weights = Calibration.uniform(shape, True, flat).apply(values, Rays.all(shape))
    exact = np.log(flat / np.where(usable, values, 1))
    assert_allclose(data, exact * usable, rtol=3e-7, atol=2e-7)
    assert_array_equal(weights, np.where(usable, values, 0))
    _, weights = Calibration.uniform(shape, False, flat).apply(exact, Rays.all(shape))
    assert_allclose(weights, flat * np.exp(-exact), rtol=3e-6)


@SEEDS
def test_gaps_are_bridged_as_by_numpy(seed):
    rng = np.random.default_rng(seed)
    data, usable = rng.random((30, 9)), rng.random((30, 9)) < rng.random((30, 1))
    expected = [
        np.interp(range(9), np.flatnonzero(good), line[good]) if good.any() else 0 * line
        for line, good in zip(data, usable, strict=True)
    ]
    assert_allclose(interpolate_gaps(np.where(usable, data, np.nan), usable), expected)


@pytest.fixture
def scan_file(tmp_path):
    lz.write(tmp_path / "a.h5", imported(counts(), flat=AIR, focus="off", **FLAGS)[0])
    return tmp_path / "a.h5"


@SEEDS
def test_chunks_are_read_as_hdf5_reads_them(scan_file, seed):
    store, rng = lz.read(scan_file)[0].measurements.values, np.random.default_rng(seed)
    for _ in range(10):
        index = tuple(slice(*np.sort(rng.integers(0, n + 3, 2))) for n in store.shape)
        block = hdf5_chunks.read_block(store.path, store.name, store.stamp, index)
        assert_array_equal(block, counts()[index], strict=True)


@pytest.mark.parametrize("damage", ["flip", "swap"])
def test_a_damaged_chunk_is_refused(scan_file, damage):
    with h5py.File(scan_file) as file:
        at = file["exchange/data"].id.get_chunk_info(4).byte_offset + 10
    data = bytearray(scan_file.read_bytes())
    data[at : at + 4] = data[at + 2 : at + 4] + data[at : at + 2] if damage == "swap" else b"flip"
    scan_file.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        lz.read(scan_file)[0].measurements.values[:]


def test_packed_pictures_are_decoded_once(monkeypatch):
    monkeypatch.setattr(spool, "_LEAST_VALUES", 0)
    frames, decoded = counts(), []

    def read(*runs):
        decoded.extend(range(len(frames))[runs[0]])
        return frames[runs]

    spooled = spool.spooled(FrameStack(frames.shape, read, is_packed=True))
    for rows in slice(3, 9), slice(None), slice(40, 43):
        assert_array_equal(spooled.take(range(72), rows, slice(5, 50)), frames[:, rows, 5:50])
    assert sorted(decoded) == [*range(72)]
