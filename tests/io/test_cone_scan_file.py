"""Scan format 2."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lzoom_cli as lz
from lzoom_cli.io.scan_file import write_scan
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.cone.projections import Calibration, Projections
from lzoom_cli.modalities.ct.geometry import Geometry
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Plane
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from tests.support import ROOT

SMALL, LARGE = (7, 5, 11), (17, 70, 130)


def numbers(shape):
    """Counts, flat, dark and offsets, each with a pattern of its own."""
    counts = 500 + np.arange(np.prod(shape)).reshape(shape) * 37 % 3001
    pixels = np.arange(np.prod(shape[1:]), dtype=float).reshape(shape[1:])
    return counts.astype(np.uint16), 4000 + pixels % 13, pixels % 5, np.arange(shape[0]) / 64


def write_example(path, shape=SMALL):
    views, rows, bins = shape
    fan = Geometry(Beam.FAN_FLAT, np.arange(views) * 2 * np.pi / views, bins, 0.5, 5.25, 100, 250)
    geometry, (counts, *fields) = ConeGeometry.of(fan, rows, 0.75, 1.5, 2.0), numbers(shape)
    projections = Projections(counts, Calibration(True, *fields, gain=0.25))
    part = Part(Cone(geometry), projections, Plane(geometry.field_grid()), Units.of_ct(0.02))
    write_scan(path, [part.plane], [part], {"command": "import"})
    return path


def assert_is_the_example(scan):
    (part,), (counts, flat, dark, offsets) = scan, numbers(SMALL)
    assert_array_equal(part.measurements.values[:], counts, strict=True)
    expected = np.log(flat / (counts - dark)) - offsets[:, None, None]
    assert_allclose(part.likelihood.data, expected, atol=1e-6)
    assert_allclose(part.likelihood.weights, 0.25 * (counts - dark))
    stated = {"rows": 5, "row_pitch_mm": 0.75, "center_row": 1.5, "detector_tilt_deg": 2.0}
    stated |= {"center_bin": 5.25, "source_origin_mm": 100, "source_detector_mm": 250}
    assert {key: part.facts[key] for key in stated} == pytest.approx(stated)
    assert (part.plane.grid.shape, part.units.name) == ((8, 11, 11), "HU")
    assert part.plane.grid.center_mm == pytest.approx((-0.15, 0, 0))
    assert scan.record == {"command": "import"}


def test_a_scan_comes_back_as_it_was_written(tmp_path):
    lz.write(tmp_path / "again.h5", lz.read(write_example(tmp_path / "scan.h5")))
    assert_is_the_example(lz.read(tmp_path / "again.h5"))


def test_a_version_2_file_still_opens_whole():
    assert_is_the_example(lz.read(ROOT / "tests" / "data" / "scan-v2.h5"))


def test_a_window_reads_only_its_chunks(tmp_path):
    path, raw = write_example(tmp_path / "scan.h5", LARGE), numbers(LARGE)[0]
    content = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        chunks = file["exchange/data"].id
        for chunk in map(chunks.get_chunk_info, range(chunks.get_num_chunks())):
            content[chunk.byte_offset] ^= 0xFF * (chunk.chunk_offset != (8, 32, 64))
    path.write_bytes(content)
    assert lz.info(path)["views"] == 17
    part = lz.read(path)[0]
    window = Rays(np.arange(8, 16), np.full(8, 70), 50, np.array([35]), 20)
    assert_array_equal(window.take(part.measurements.values), raw[8:16, 35:55, 70:120])
    with pytest.raises(InputError, match="damaged"):
        part.measurements.read(Rays.all(LARGE))


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = write_example(tmp_path / "scan.h5").read_bytes(), tmp_path / "damaged.h5"
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        path.write_bytes(whole[:place] if place % 6 == 0 else flipped)
        try:
            assert_is_the_example(lz.read(path))
        except InputError as error:
            assert "damaged.h5" in str(error)
