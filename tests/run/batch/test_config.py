"""`--config`."""

import pytest

from lzoom_cli.io.images import read_images
from tests.run.batch.conftest import contents
from tests.support import ROOT, lzoom

PROTOCOL = """
slices = "2:4"
quiet = true

[reconstruct]
pixel_size = 5.0

[zoom]
roi = [6, 5, 9, 8]
factor = 2
lambda = 80
prior = "tv"
"""


@pytest.fixture
def zoom(volume, tmp_path):
    def run(text, *flags, expect=0):
        (tmp_path / "p.toml").write_text(text)
        command = "zoom", volume.scan, volume.first, "-o", tmp_path / "out.nii", "--json"
        return lzoom(*command, "--config", tmp_path / "p.toml", *flags, expect=expect)

    return run


def test_a_protocol_does_what_its_flags_would(volume, tmp_path, zoom):
    assert zoom(PROTOCOL).err == ""
    flags = "--slices=2:4", "--roi=6,5,9,8", "--factor=2", "--lambda=80", "--prior=tv"
    lzoom("zoom", volume.scan, volume.first, "-o", tmp_path / "typed.nii", *flags)
    assert contents(tmp_path / "out.nii") == contents(tmp_path / "typed.nii")


def test_flags_win_even_at_their_defaults(tmp_path, zoom):
    result = zoom(PROTOCOL, "--factor", 4, "--roi=7,7,3,2").json
    assert [box["roi"] for box in result["boxes"]] == [[7, 7, 3, 2]] and result["lambda"] == 80
    assert read_images(tmp_path / "out.nii").planes[0].grid.shape == (1, 8, 12)


@pytest.mark.parametrize(("flags", "columns"), [([], 20), (["--size=10"], 10)])
def test_a_flag_wins_over_another_way_to_say_it(volume, tmp_path, flags, columns):
    (tmp_path / "p.toml").write_text(PROTOCOL)
    command = "reconstruct", volume.scan, "-o", tmp_path / "out.nii", "--solver=fbp"
    lzoom(*command, f"--config={tmp_path}/p.toml", *flags)
    assert read_images(tmp_path / "out.nii").planes[0].grid.shape[2] == columns


def test_a_list_of_boxes_repeats_the_flag(zoom):
    result = zoom('roi = ["6,5,3,3", [7, 7, 3, 2]]\nslices = 1\nlambda = 80').json
    assert [box["roi"] for box in result["boxes"]] == [[6, 5, 3, 3], [7, 7, 3, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("facter = 2", "did you mean factor"),
        ("[reconstruct]\nsise = 2", "`lzoom reconstruct` lacks"),
        ("[zom]\nfactor = 2", "[zom]"),
        ("factor = 2.5", "bad factor"),
        ("factor = 99", "bad factor"),
        ("strength = nan", "bad strength"),
        ("factor = true", "what would follow"),
        ("quiet = 'yes'", "true or false"),
        ("slices = 07:30:00", "text, or one or more numbers"),
        ("denoiser = 'mine:f'", "only the command line"),
        ("scheduler = 'tcp://127.0.0.1:1'", "only the command line"),
        ("factor 2", "not TOML"),
    ],
)
def test_faults_name_the_file_and_the_key(zoom, text, words):
    err = zoom(text, "--roi=6,5,9,8", expect=2).err
    assert words in err and "p.toml" in err


def test_a_missing_file_is_refused(volume, tmp_path):
    command = "reconstruct", volume.scan, "-o", tmp_path / "out.nii"
    assert "absent.toml" in lzoom(*command, "--config", tmp_path / "absent.toml", expect=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_saved_on_windows_reads_the_same(tmp_path, encoding):
    protocol, scan = tmp_path / "protocol.toml", tmp_path / "scan.h5"
    protocol.write_bytes('# Schädel\r\npreset = "sparse"\r\nviews = 7\r\n'.encode(encoding))
    lzoom("simulate", ROOT / "sample_data" / "phantom.dcm", "-o", scan, "--config", protocol)
    assert lzoom("info", scan, "--json").json["views"] == 7
