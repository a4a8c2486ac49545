"""A small box of a scan with many views: a few stand in for them, and the answer is the same."""

from functools import cache

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.inverse import fit
from lzoom_cli.inverse.background import Background
from lzoom_cli.modalities.ct.cone.projector.operator import ConeProjector
from tests.cone_files import AIR, FLAGS, SCANNER, SHAPE, counts, imported
from tests.ellipsoids import SOLID, pictures

BOX = {"roi_mm": (-5, -10, 9, 12), "focus": "off"}


@cache
def many_views():
    exact = pictures(np.arange(480) * 0.75, SHAPE, *SCANNER.values(), SOLID, samples=1)
    noisy = np.random.default_rng(0).poisson(AIR * np.exp(-exact))
    return imported(noisy, flat=AIR, focus="off", **FLAGS)[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("fewest", "most_share"), [(fit._FEWEST_VIEWS, 0.5), (5, 3)], ids=["enough", "too few"]
)
def test_the_zoom_is_that_of_all_the_views(monkeypatch, fewest, most_share):
    views, add_adjoint = [], ConeProjector.add_adjoint

    def counted(self, data, totals):
        views.append(len(data))
        add_adjoint(self, data, totals)

    monkeypatch.setattr(ConeProjector, "add_adjoint", counted)
    with lz.Workspace(many_views(), lam=100, **BOX) as work:
        monkeypatch.setattr(fit, "_FEWEST_VIEWS", 1000)
        work.zoom(iterations=1)
        views.clear()
        every, cost = work.zoom(), sum(views)
        monkeypatch.setattr(fit, "_FEWEST_VIEWS", fewest)
        monkeypatch.setattr(fit, "_VIEWS_A_VOXEL", 0)
        views.clear()
        few = work.zoom()
    assert few.converged and sum(views) < most_share * cost
    assert np.std(few.image.pixels - every.image.pixels) < 0.01 * np.std(every.image.pixels)


@pytest.mark.filterwarnings("ignore")
def test_a_box_whose_margin_ends_at_the_sources_plane_has_a_whole_background():
    scan = imported(counts(), flat=AIR, focus="off", **FLAGS)[0]
    first = lz.reconstruct(scan, solver="fbp").image
    for z_mm in -12, 12:
        box = {"roi_mm": (18, 0, z_mm, 8), "pixel_size": 1.0}
        zoom = lz.zoom(scan, first, **box)
        assert zoom.misfit < 1.3 and not zoom.focus.applied


@pytest.mark.filterwarnings("ignore")
def test_a_resumed_box_keeps_its_background(tmp_path, monkeypatch):
    scan = imported(counts(), flat=AIR, focus="off", **FLAGS)[0]
    first = lz.reconstruct(scan, solver="fbp").image

    def interrupt(stage, _):
        if stage == "choosing lambda":
            raise KeyboardInterrupt

    whole = lz.zoom(scan, first, **BOX)
    with pytest.raises(KeyboardInterrupt):
        lz.zoom(scan, first, output=tmp_path / "a.nii", progress=interrupt, **BOX)
    monkeypatch.setattr(Background, "solved", lambda *_: pytest.fail("it is solved again"))
    resumed = lz.zoom(scan, first, output=tmp_path / "a.nii", resume=True, **BOX)
    np.testing.assert_allclose(resumed.image.pixels, whole.image.pixels, atol=1e-8)
