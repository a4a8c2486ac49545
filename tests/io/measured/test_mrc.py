"""Tilt series, whose headers are packed here after the MRC2014 standard."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from tests.cone_files import imported
from tests.measured_files import DEGREES, SLICES

TILTS = DEGREES - 90
LINES = "".join(f"{angle:9.4f}\n" for angle in TILTS)
MODES = {"i1": 0, "i2": 1, "f4": 2, "u2": 6}


def mrc(path, stack, angstroms=5.0, order="<", extended=0):
    size = stack.shape[::-1]
    cell = [angstroms * count for count in size]
    mode = MODES[stack.dtype.str[1:]]
    head = struct.pack(f"{order}10i6f3i", *size, mode, 0, 0, 0, *size, *cell, 90, 90, 90, 1, 2, 3)
    head = head.ljust(92, b"\0") + struct.pack(f"{order}i", extended)
    head = head.ljust(208, b"\0") + b"MAP " + (b"\x44\x44" if order == "<" else b"\x11\x11")
    path.write_bytes(
        head.ljust(1024 + extended, b"\0") + stack.astype(stack.dtype.newbyteorder(order)).tobytes()
    )
    return path


def data_of(scan):
    return np.concatenate([part.likelihood.data for part in scan], axis=1)


@pytest.mark.parametrize(("order", "extended"), [("<", 0), (">", 0), ("<", 4096)])
@pytest.mark.parametrize("name", ["cell.rawtlt", "cell.tlt"])
def test_bright_field_counts_with_their_angles(tmp_path, name, order, extended):
    (tmp_path / name).write_text(LINES)
    stack = np.rint(30000 * np.exp(-SLICES)).astype("u2")
    scan, said = imported(mrc(tmp_path / "cell.st", stack, order=order, extended=extended))
    assert_allclose(data_of(scan), SLICES, atol=1e-3)
    assert_allclose(np.degrees(scan[0].acquisition.geometry.angles_rad), TILTS, atol=1e-4)
    assert scan.facts["pitch_mm"] == pytest.approx(5e-7) and name in said


def test_dark_field_values_are_line_integrals(tmp_path):
    (tmp_path / "haadf.rawtlt").write_text(LINES)
    stack = np.rint(9000 * SLICES).astype("i2")
    scan, said = imported(mrc(tmp_path / "haadf.mrc", stack))
    assert_allclose(data_of(scan), stack, atol=0.5)
    assert "dark-field" in said


def test_an_aligned_stack_takes_the_refined_angles(tmp_path):
    (tmp_path / "cell.rawtlt").write_text("0\n" * len(TILTS))
    (tmp_path / "cell.tlt").write_text(LINES)
    assert "cell.tlt" in imported(mrc(tmp_path / "cell_ali.mrc", SLICES))[1]


def test_angles_that_are_missing_or_too_few_are_named(tmp_path):
    path = mrc(tmp_path / "cell.mrc", SLICES)
    with pytest.raises(InputError, match=r"no cell\.rawtlt beside it"):
        lz.import_scan(path)
    (tmp_path / "cell.rawtlt").write_text(LINES[10:])
    with pytest.raises(InputError, match=r"48 pictures, but cell\.rawtlt has 47"):
        lz.import_scan(path)
    assert imported(path, angles=TILTS)[0].facts["views"] == 48


def test_a_stack_that_is_cut_short_is_refused(tmp_path):
    path = mrc(tmp_path / "cell.mrc", SLICES)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"cell\.mrc"):
        lz.import_scan(path, angles=TILTS)
