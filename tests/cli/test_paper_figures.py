"""`--figure`, as a paper needs it."""

from xml.etree import ElementTree

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.report.window import robust_window
from lzoom_cli.tasks import zoom as zoom_task
from tests.cli.test_assess import blob
from tests.support import lzoom

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
SVG = "{http://www.w3.org/2000/svg}"


def words(figure):
    texts = ElementTree.parse(figure).iter(f"{SVG}text")
    return " ".join("".join(each.itertext()) for each in texts).replace(",", " ").split()


def test_an_svg_is_on_white_with_its_text_as_text(job, tmp_path):
    job.zoom(tmp_path / "z.nii", "--factor=2", "--figure", tmp_path / "f.svg")
    paper = next(ElementTree.parse(tmp_path / "f.svg").iter(f"{SVG}path"))
    assert paper.get("style") == "fill: #ffffff"
    assert {"Zoom", "noise", "mm"} <= set(words(tmp_path / "f.svg"))


def test_a_pdf_is_whole_and_is_known_again(job, tmp_path):
    flags = tmp_path / "z.nii", "--factor=2", "--figure", (figure := tmp_path / "f.pdf")
    job.zoom(*flags)
    content, written = figure.read_bytes(), figure.stat().st_mtime_ns
    table = int(content.split()[-2])
    assert content.startswith(b"%PDF") and content[table:].startswith(b"xref")
    job.zoom(*flags, "--resume")
    assert figure.stat().st_mtime_ns == written


def test_its_fbp_is_as_noisy_as_the_zoom(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(zoom_task, "draw", lambda _, __, views, ___: drawn.append(views[0].images))
    for seed in range(4):
        scan = lz.simulate(blob(64), views=120, bins=96, dose=3e4, seed=seed)
        flags = {"factor": 1, "lam": 100, "figure": tmp_path / f"{seed}.png"}
        lz.zoom(scan, blob(64), (14, 14, 36, 36), **flags)
    zoom, fbp = (
        np.var([each[name].pixels for each in drawn], axis=0).mean() ** 0.5
        for name in ("Zoom", "FBP at the zoom's noise")
    )
    assert fbp == pytest.approx(zoom, rel=0.2)


def test_the_window_reaches_the_brightest_thing():
    values = np.random.default_rng(0).normal(0, 1, (100, 100))
    values[0, 0] = 987.6
    level, width = robust_window([values], top=values.max())
    assert 987.6 <= level + width / 2 < 1000


def test_a_small_object_in_much_air_does_not_saturate():
    level, width = robust_window([np.repeat([-1000.0, 50.0, 1200.0], [98_000, 1_900, 100])])
    assert level + width / 2 == 1200


@pytest.mark.parametrize(("pitch", "unit", "other"), [(None, "px", "mm"), (0.5, "mm", "px")])
def test_an_unknown_pitch_is_not_called_millimetres(tmp_path, pitch, unit, other):
    sinogram = lz.simulate(blob(40), geometry="parallel", views=60)[0].likelihood.data[:, 0]
    lz.import_scan(sinogram, geometry="parallel", arc=180, pitch=pitch, output=tmp_path / "s.h5")
    for command, *flags in ("reconstruct", "--solver=fbp"), ("zoom", "--roi-mm=0,0,0,10"):
        output, figure = (tmp_path / f"{command}.{ending}" for ending in ("nii", "svg"))
        lzoom(command, tmp_path / "s.h5", *flags, "-o", output, "--figure", figure)
        assert unit in words(figure) and other not in words(figure)
