"""Folders as they come: flats and darks under their usual names, and missing views."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from tests.cone_files import AIR, DEGREES, FLAGS, SHAPE, counts, folder, imported, line_integrals

ACROSS = np.linspace(0, 1, SHAPE[1]) + np.zeros(SHAPE)
BEAM, DARK = AIR * (1 - 0.4 * ACROSS), np.rint(300 + 200 * ACROSS).astype(np.uint16)
VIEWS = counts(BEAM) + DARK
FLATS = np.random.default_rng(1).poisson(BEAM, (12, *SHAPE)).astype(np.uint16) + DARK
DARKS = np.stack([DARK] * 3)
PARALLEL = {"geometry": "parallel", "arc": 360, "pitch": 1.25, "center": 35.3}


def write(path, **series):
    frames = {"views": VIEWS, "flats": FLATS, "darks": DARKS}
    for kind, name in series.items():
        place = (path / name).parent
        place.mkdir(exist_ok=True, parents=True)
        folder(place, frames[kind], (path / name).name)
    return path


def assert_is_corrected(scan):
    data = np.concatenate([part.likelihood.data for part in scan], axis=1)
    assert_allclose((data - line_integrals()).mean(axis=0), 0, atol=0.015)


@pytest.mark.parametrize("flags", [FLAGS, PARALLEL], ids=["cone", "parallel"])
@pytest.mark.parametrize(
    ("views", "flats", "darks"),
    [
        ("proj_{:04}.tif", "flat_{:04}.tif", "dark_{:04}.tif"),
        ("tomo{}.tif", "OB{}.tif", "DC{}.tif"),
        ("white_oak_{}.png", "white_oak_ref_{}.png", "white_oak_dark_{}.png"),
        ("scan_{}.tif", "Flats/{}.tif", "Darks/{}.tif"),
        ("projections/img{}.tif", "open_beam/img{}.tif", "dark/img{}.tif"),
    ],
)
def test_flats_and_darks_are_found_and_named(tmp_path, views, flats, darks, flags):
    scan, said = imported(write(tmp_path, views=views, flats=flats, darks=darks), **flags)
    assert "the flat field is 12 like" in said and "the dark field is 3 like" in said
    assert "Left out" not in said
    assert_is_corrected(scan)


def test_flat_and_dark_take_a_pattern_or_a_folder(tmp_path):
    write(tmp_path, views="p_{}.tif", flats="q_{}.tif", darks="z/{}.tif")
    for flat in "q_*.tif", str(tmp_path / "q_*.tif"):
        scan, said = imported(tmp_path, flat=flat, dark=str(tmp_path / "z"), **FLAGS)
        assert "Left out" not in said
        assert_is_corrected(scan)
    with pytest.raises(InputError, match=r"no file matches r_\*"):
        lz.import_scan(tmp_path, flat="r_*.tif", **FLAGS)


def test_a_picture_that_is_only_named_like_a_flat_is_left_out(tmp_path):
    folder(folder(tmp_path, counts()), DARKS, "flat_{}.png")
    scan, said = imported(tmp_path, **FLAGS)
    assert "is not as bright as the views' open beam" in said
    assert_is_corrected(scan)


def test_a_flat_that_was_found_is_never_replaced(tmp_path):
    write(tmp_path, views="p_{}.png", flats="flats/{}.png")
    with pytest.raises(InputError, match="would overwrite the input"):
        lz.import_scan(tmp_path, figure=tmp_path / "flats/3.png", force=True, **FLAGS)


@pytest.mark.parametrize(
    ("missing", "flags"),
    [([10], {}), (range(2, 72, 5), {}), ([0, 1, 2], {"views": 72}), ([70, 71], {"views": 72})],
)
def test_the_numbers_give_the_angles_of_the_views_that_are_there(tmp_path, missing, flags):
    folder(tmp_path, counts())
    for view in missing:
        (tmp_path / f"Projection{view}.png").unlink()
    scan, said = imported(tmp_path, flat=AIR, **FLAGS, **flags)
    assert f"missing views: {len(missing)} of 72" in said
    angles = np.degrees(scan[0].acquisition.geometry.fan.angles_rad)
    assert_allclose(angles, np.delete(DEGREES, missing), atol=1e-6)


def test_numbers_that_begin_late_draw_a_warning(tmp_path):
    folder(tmp_path, counts())
    for view in range(3):
        (tmp_path / f"Projection{view}.png").unlink()
    assert "begins at Projection3.png" in imported(tmp_path, flat=AIR, **FLAGS)[1]


@pytest.mark.parametrize("name", ["{:.0f}deg.png", "view_{:07.3f}.png"])
def test_numbers_that_are_angles_leave_no_gap(tmp_path, name):
    for degrees, view in zip(DEGREES, counts(), strict=True):
        folder(tmp_path, [view], name.format(degrees))
    assert "missing" not in imported(tmp_path, flat=AIR, **FLAGS)[1]
