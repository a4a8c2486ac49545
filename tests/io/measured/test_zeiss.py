"""Zeiss's `.txrm`, written as other readers' sources describe it, and one real file."""

import nibabel
import numpy as np
import olefile
import pytest
from numpy.testing import assert_allclose

from lzoom_cli.model.errors import InputError
from tests.cone_files import AIR, CENTER, DEGREES, SCANNER, SHAPE, counts, imported, line_integrals
from tests.ellipsoids import SOLID, pictures
from tests.ole import write_ole
from tests.support import lzoom, real_data

BEAM = AIR * np.random.default_rng(0).uniform(0.8, 1.2, SHAPE)


def txrm(path, views=None, **changes):
    views, each = counts(BEAM) if views is None else views, np.ones(len(DEGREES), "<f4")
    info = {"ImageHeight": SHAPE[0], "ImageWidth": SHAPE[1], "DataType": 5, "ImagesTaken": 72}
    streams = {f"ImageInfo/{name}": np.uint32(value) for name, value in info.items()} | {
        "ImageInfo/Angles": -DEGREES.astype("<f4"),
        "ImageInfo/PixelSize": np.float32(2000 * 220 / 350),
        "ImageInfo/StoRADistance": -220 * each,
        "ImageInfo/DtoRADistance": 130 * each,
        "ReferenceData/DataType": np.uint32(10),
        "ReferenceData/Image": BEAM[::-1].astype("<f4"),
    }
    streams |= {f"ImageData{at // 50 + 1}/Image{at + 1}": v[::-1] for at, v in enumerate(views)}
    return write_ole(path / "scan.txrm", streams | changes)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_cone_beam_needs_no_flag_whichever_way_its_angles_count(tmp_path, sign):
    scan, _ = imported(txrm(tmp_path, **{"ImageInfo/Angles": sign * DEGREES.astype("<f4")}))
    geometry = scan[0].acquisition.geometry
    assert_allclose((scan[0].likelihood.data - line_integrals()).mean(axis=0), 0, atol=0.006)
    assert_allclose(np.degrees(geometry.fan.angles_rad), DEGREES, atol=1e-4)
    assert_allclose([scan.facts[f"{name}_mm"] for name in SCANNER], [2, 220, 350], rtol=1e-5)
    assert scan.facts["center_bin"] == pytest.approx(CENTER, abs=0.1)


@pytest.mark.parametrize("sign", [-1, 1])
def test_each_views_shifts_are_undone_after_the_reference(tmp_path, sign):
    moves = np.random.default_rng(1).uniform(-3, 3, (len(DEGREES), 2))
    shown = [
        pictures([degrees], SHAPE, *SCANNER.values(), SOLID, CENTER + across, 21 + down)[0]
        for degrees, (down, across) in zip(DEGREES, moves, strict=True)
    ]
    views = np.random.default_rng(0).poisson(BEAM * np.exp(-np.array(shown))).astype("<u2")
    stated = (sign * moves * [1, -1]).astype("<f4")
    shifts = {f"Alignment/{axis}-Shifts": stated[:, at] for at, axis in enumerate("YX")}
    scan, said = imported(txrm(tmp_path, views, **shifts))
    rays = scan[0].likelihood
    assert np.std((rays.data - line_integrals())[rays.weights > 0]) < 0.02
    assert ("reversed" in said) == (sign < 0) and "dead" not in said


def test_an_aborted_scan_has_the_views_that_it_took(tmp_path):
    scan, _ = imported(txrm(tmp_path, **{"ImageInfo/ImagesTaken": np.uint32(60)}))
    assert scan.facts["views"] == 60


def test_it_is_zoomed_without_an_import(tmp_path):
    flags = "--roi-mm=11,-6,-7,4", "--solver", "fbp", "-o", tmp_path / "a.nii"
    lzoom("zoom", txrm(tmp_path), *flags)
    assert nibabel.load(tmp_path / "a.nii").get_fdata().mean() == pytest.approx(0.035, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_file_is_read_or_refused(tmp_path, seed):
    rng, path = np.random.default_rng(seed), txrm(tmp_path)
    data = np.frombuffer(path.read_bytes(), np.uint8).copy()
    data[-rng.integers(1, 20000, 40)] = rng.integers(0, 256, 40)
    path.write_bytes(data[: len(data) // 2 if seed == 0 else None])
    try:
        scan, _ = imported(path, focus="off")
    except InputError as error:
        assert "scan.txrm" in str(error)
    else:
        assert np.isfinite(scan[0].likelihood.data).all()


def test_a_real_file_under_another_name(tmp_path):
    (file := tmp_path / "chip").write_bytes(real_data("measured/chip.txrm").read_bytes())
    scan, said = imported(file, flat=400, keep_outliers=True, keep_drift=True, focus="off")
    assert (len(scan), scan.facts["views"], scan.facts["geometry"]) == (256, 7, "parallel")
    assert "as the file states" in said
    with olefile.OleFileIO(file) as ole:
        first = np.frombuffer(ole.openstream("ImageData1/Image1").read(), "<u2").reshape(256, 256)
    mine = np.array([400 * np.exp(-part.likelihood.data[0, 0]) for part in scan])
    assert np.corrcoef(mine[2:-2, 2:-2].ravel(), first[::-1][2:-2, 2:-2].ravel())[0, 1] > 0.95
