"""What lzoom cannot take as it is, it names."""

import struct

import numpy as np
import pytest

from tests.cone_files import folder
from tests.support import lzoom

PROTOCOL = b"Config\0" + struct.pack("<I", 900) + b"<XProtocol> {"
FRAMES = np.ones((9, 6, 7), np.uint16)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("meas_MID12.dat", struct.pack("<II", 9000, 4) + PROTOCOL, "Siemens"),
        ("renamed", struct.pack("<II", 0, 2).ljust(10248, b"\0") + PROTOCOL, "Siemens"),
        ("part.txm", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "Zeiss"),
        ("tilts.st", b"\x40" + bytes(207) + b"MAP " + bytes(900), "MRC"),
        ("ct.mhd", b"ObjectType = Image\nNDims = 3\n", "MetaImage"),
    ],
)
def test_a_file_is_named_by_every_command(tmp_path, name, content, kind):
    (file := tmp_path / name).write_bytes(content)
    for command in ["info"], ["import", "-o", tmp_path / "a.h5"]:
        said = lzoom(*command, file, expect=2).err
        assert kind in said and "cut short" not in said


@pytest.mark.parametrize(
    "series",
    [["p_{}.png"], ["p_{}.tif", "flat_{}.tif"], ["p_{}.tif", "dark/{}.tif"], ["dark/p_{}.tif"]],
)
def test_a_folder_of_projections(tmp_path, series):
    for name in series:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        folder(tmp_path, FRAMES, name)
    facts = lzoom("info", tmp_path, "--json").json
    assert facts["kind"] == "projections" and f"9 like {series[0].format('#')}" in facts["series"]
    said = lzoom("compare", tmp_path, tmp_path, expect=2).err
    assert "seem to be projections" in said and "lzoom import" in said
