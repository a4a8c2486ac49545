"""Which pictures a scanner's header describes."""

import shutil

import numpy as np
import pytest

import lzoom_cli as lz
from tests import scanner_files as files
from tests.cone_files import imported
from tests.io.measured.test_scanner_headers import assert_is_in_place

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.LzoomWarning")


def connected(folder):
    """Two parts, of which the second has fewer views. The whole scan's log is the first's copy."""
    for part, count in enumerate([82, 80]):
        name = f"fish~{part:02}"
        changes = {"Filename Prefix": name, "Number of connected scans": 2}
        log = files.skyscan(folder / name, files.views(0, 2.5, count), **changes)
        for file in log.parent.iterdir():
            file.rename(folder / file.name.replace("bone2", name))
        log.parent.rmdir()
    shutil.copy(folder / "fish~00.log", folder / "fish.log")


def test_a_part_of_a_connected_scan_is_a_scan(tmp_path):
    connected(tmp_path)
    for name, views in {"fish~00.log": 82, "fish~01.log": 80, "fish~01_rec.log": 80}.items():
        scan, said = imported(tmp_path / name)
        assert scan.facts["views"] == views and "one of the 2 parts" in said
        assert_is_in_place(scan)


def test_the_parts_are_listed_unless_one_is_alone(tmp_path):
    connected(tmp_path)
    for whole in tmp_path, tmp_path / "fish.log":
        with pytest.raises(lz.InputError, match=r"\(fish~00.log, fish~01.log\)"):
            lz.info(whole)
    for picture in tmp_path.glob("fish~00*.tif"):
        picture.unlink()
    assert lz.info(tmp_path)["views"] == 80


@pytest.mark.parametrize("names", [{"InputName": "part", "InputDigits": 4}, {}])
@pytest.mark.parametrize("name", ["part_00", "part_001"])
def test_nikons_pictures_need_not_be_named_like_its_volume(tmp_path, name, names):
    """As a prefix, `part_001` would find ten of them."""
    header = files.nikon(tmp_path, Name=name, **names).rename(tmp_path / f"{name}.xtekct")
    scan, said = imported(header)
    assert scan.facts["views"] == 72 and "missing" not in said
    assert_is_in_place(scan)


def test_nikons_input_name_picks_among_series(tmp_path):
    header = files.nikon(tmp_path, Name="other", InputName="part")
    for number in range(1, 73):
        shutil.copy(tmp_path / "part_0001.tif", tmp_path / f"other_{number:04}.tif")
    assert_is_in_place(lz.import_scan(header))


@pytest.mark.parametrize("header", ["cast.pca", "renamed.pca"])
def test_a_closing_picture_does_not_stand_in_for_a_missing_first(tmp_path, header):
    files.waygate(tmp_path).rename(tmp_path / header)
    (tmp_path / "cast00001.tif").unlink()
    scan, said = imported(tmp_path)
    assert "cast00001.tif" in said and scan.facts["first_and_last_angle_deg"] == pytest.approx(
        [5, 355]
    )
    assert_is_in_place(scan)


@pytest.mark.parametrize(
    ("name", "is_packed"), [("a.mha", False), ("a.mha", True), ("a.mhd", False)]
)
@pytest.mark.parametrize(("stated", "wrong"), [(b"MET_DOUBLE", b"MET_FLOAT"), (b"69 45", b"68 45")])
def test_a_metaimage_with_more_bytes_than_it_says(tmp_path, name, is_packed, stated, wrong):
    frames, header = files.rtk(tmp_path)
    files.metaimage(file := tmp_path / name, frames.astype(np.float64), header, is_packed)
    file.write_bytes(file.read_bytes().replace(stated, wrong, 1))
    with pytest.raises(lz.InputError, match="more bytes"):
        lz.import_scan(tmp_path)
