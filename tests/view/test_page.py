"""The viewer in Chromium, with a real mouse and keyboard."""

import shlex
import zipfile

import numpy as np
import PIL.Image
import pytest
from selenium.webdriver import Keys

import lzoom_cli as lz
from tests.run.batch.conftest import slice_of
from tests.support import lzoom
from tests.view.clients import served, until
from tests.view.page import Page, numbers_in

pytestmark = pytest.mark.filterwarnings("ignore")
BEAD_MM, BEAD = np.array([-5.0, -10.0, 9.0]), 0.05


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    """Opens a page, which then must raise no error."""
    monkeypatch.chdir(tmp_path)
    (downloads := tmp_path / "downloads").mkdir()
    behaviour = {"behavior": "allow", "downloadPath": str(downloads)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    browser.get_log("browser")
    pages = []
    yield lambda server: pages.append(Page(browser, server.address)) or pages[-1]
    assert pages[-1].errors() == []
    browser.get("about:blank")


def rerun(page):
    """The voxels of the command that the page gives."""
    program, *words = shlex.split(page.command())
    assert program == "lzoom"
    lzoom(*words, "--force")
    return lz.read(words[-1])


def downloaded(tmp_path, name):
    until((path := tmp_path / "downloads" / name).exists)
    return path


def test_a_bead_is_found_zoomed_and_saved_in_a_cone_beam(cone, opened, tmp_path):
    with served(cone, output=tmp_path / "kept") as server:
        page = opened(server)
        axial, coronal, _ = page.all("#overview canvas")
        heights = [page.hover(axial, (0, 0))[0][2]]
        for notches in 3, -3:
            page.scroll(axial, notches)
            heights.append(page.hover(axial, (1, 1))[0][2])
        assert np.diff(heights) == pytest.approx([3.8, -3.8], abs=0.2)

        at = page.offset_of(axial, BEAD_MM)
        assert page.hover(axial, at)[1]["Overview"] == pytest.approx(0.02, abs=0.004)
        page.one("#project").click()
        page.drag(axial, at - 16, at + 16)
        page.one("#project").click()
        page.zoomed()
        assert page.box()[:3] == pytest.approx(BEAD_MM, abs=2)
        _, values = page.hover(coronal, page.offset_of(coronal, BEAD_MM))
        assert values == pytest.approx({"Overview": BEAD, "Zoom": BEAD}, rel=0.15)

        page.keys("]", "]")
        until(lambda: page.text("#settings output").startswith("2"))
        until(page.one("#copy").is_enabled)
        saved = lz.read(path := page.save("nifti"))
        assert path == str(tmp_path / "kept" / "box-1.nii.gz")
        assert saved.record["settings"]["strength"] == 2
        np.testing.assert_array_equal(saved.pixels, rerun(page).pixels)
        assert len(lz.read(page.save("dicom"))) == len(saved) > 4

        before = page.box()
        page.drag(axial, at, at + np.array([30, 0]))
        page.zoomed()
        assert (page.box() - before)[0] > 5 and page.box()[1:] == pytest.approx(before[1:])
        moved = page.box()
        page.browser.refresh()
        page.wait_for_overview()
        page.zoomed()
        assert page.box() == pytest.approx(moved) and len(page.all("#boxes li")) == 1


def test_a_slice_is_zoomed_compared_measured_and_assessed(scan, first, opened, tmp_path):
    with served(scan, first, output=tmp_path, factor=2) as server:
        page = opened(server)
        assert page.text("#inputs") == f"{scan.name}, first.dcm" and not page.all("img")
        [overview], [zoom] = (page.all(f"#{kind} canvas") for kind in ("overview", "zoom"))
        corners = [
            page.offset_of(overview, np.array([x, y, 85])) for x, y in ((-20, -64), (4, -44))
        ]
        page.drag(overview, *corners)
        page.zoomed()
        assert page.box()[:5] == pytest.approx([-8, -54, 85, 24, 20])
        page.drag(overview, corners[1], page.offset_of(overview, np.array([12, -40, 85])))
        page.zoomed()
        assert page.box()[:5] == pytest.approx([-4, -52, 85, 32, 24])

        page.choose("#prior", "tv")
        until(page.one("#copy").is_enabled)
        wanted = lz.zoom(scan, first, (16, 15, 16, 12), factor=2, prior="tv").image.pixels
        assert lz.read(page.save("tiff")).pixels == pytest.approx(wanted, abs=1e-3)
        assert rerun(page).pixels == pytest.approx(wanted, abs=1e-3)

        alone = page.greys(zoom)
        page.choose("#rival", "fbp")
        until(lambda: "FBP at equal noise" in page.text("#readout"))
        page.drag(zoom, (0, 0), (-60, 0))
        differs = np.flatnonzero(page.greys(zoom) != alone)
        assert len(differs) > 50 and differs.max() == pytest.approx(len(alone) / 2 - 60, abs=3)

        page.one("[data-tool=ruler]").click()
        ends = [page.offset_of(zoom, np.array([x, y, 85])) for x, y in ((-10, -58), (-2, -52))]
        page.drag(zoom, *ends)
        length, least, most = numbers_in(page.text("#profile p"))
        assert length == pytest.approx(10, abs=0.3) and wanted.min() <= least < most <= wanted.max()

        page.one("[data-tool=window]").click()
        page.drag(overview, (0, 0), (0, 80))
        dark = page.greys(overview).mean()
        page.one("#overview .auto").click()
        assert dark < 0.7 * page.greys(overview).mean()

        page.one("#picture").click()
        assert PIL.Image.open(downloaded(tmp_path, "box-1.png")).width > 800

        page.one("#assess").click()
        until(page.one("#report").is_displayed)
        page.browser.switch_to.frame(page.one("#report iframe"))
        assert "FWHM" in until(lambda: page.all("#findings"))[0].text
        assert page.one("#maps").size["height"] > 100
        page.browser.switch_to.default_content()
        assert (tmp_path / "box-1-report" / "lesions.csv").exists()


def test_an_mri_by_the_keyboard_and_without_a_folder(opened, tmp_path):
    stack = [slice_of(index) for index in range(2)]
    stack = [lz.Image(each.pixels + 1000, each.plane) for each in stack]
    lz.simulate(stack, modality="mri", output="mri.h5")
    with served("mri.h5", factor=2) as server:
        page = opened(server)
        assert not page.all("#focus") and len(page.all("#rival option")) == 2
        overview = page.pane()
        places = []
        for notches in -1, 1:
            page.scroll(overview, notches)
            places.append(page.hover(overview, (notches, 0))[0][2])
        assert sorted(places) == pytest.approx([each.plane.middle_mm[2] for each in stack], abs=0.1)

        page.drag(overview, (-40, -40), (40, 40))
        page.zoomed()
        drawn = page.box()
        page.mouse().key_down(Keys.SHIFT).send_keys(Keys.RIGHT).key_up(Keys.SHIFT).send_keys(
            "+"
        ).perform()
        page.zoomed()
        grown = page.box() - drawn
        assert grown[0] > 0 and grown[3] == pytest.approx(2 * grown[0], abs=0.01)

        page.type_box(",".join(map(str, [*page.box()[:5], 99])))
        page.zoomed()
        page.one("[data-format=dicom]").click()
        with zipfile.ZipFile(downloaded(tmp_path, "box-1.zip")) as archive:
            archive.extractall("unpacked")
        ours, theirs = lz.read("unpacked/box-1"), rerun(page)
        assert len(ours) == 2 and ours.pixels == pytest.approx(theirs.pixels, abs=1)


def test_an_unknown_pitch_is_not_called_millimetres(opened, tmp_path):
    sinogram = lz.simulate(slice_of(0), geometry="parallel", views=48)[0].likelihood.data[:, 0]
    lz.import_scan(sinogram, geometry="parallel", arc=180, output=tmp_path / "s.h5")
    with served(tmp_path / "s.h5") as server:
        page = opened(server)
        page.type_box("0,0,0,12")
        page.zoomed()
        page.hover(page.pane(), (0, 0))
        assert "px" in page.text("#readout") and "mm" not in page.text("body").split()


def test_bad_boxes_get_a_message_and_an_ended_server_is_said_to_be(scan, opened):
    with served(scan) as server:
        page = opened(server)
        page.type_box("900, 0, 85, 10")
        assert "outside the scan's field" in page.message()
        page.type_box("0, 0, 85, 90000")
        until(lambda: "8,192" in page.text("#message") or "8192" in page.text("#message"))
        page.pane().send_keys(Keys.ENTER)
        page.zoomed()
        assert not page.text("#message") and not page.text("#ended")
    assert "has ended" in until(lambda: page.text("#ended"))
    assert not page.one("[data-format=nifti]").is_enabled()


def test_two_tabs_keep_their_own_boxes(scan, first, opened, browser):
    with served(scan, first, roi=(16, 15, 16, 12)) as server:
        one, home = opened(server), browser.current_window_handle
        status = one.zoomed()
        assert one.box()[:5] == pytest.approx([-4, -52, 85, 32, 24])
        browser.switch_to.new_window("tab")
        try:
            other = opened(server)
            other.drag(other.pane(), (20, 20), (70, 70))
            other.choose("#focus", "off")
            until(other.one("#copy").is_enabled)
            assert "--focus=off" in other.command()
        finally:
            browser.close()
            browser.switch_to.window(home)
        until(lambda: len(one.all("#boxes li")) == 2)
        assert one.zoomed() == status and "--focus" not in one.command()
        one.all("#boxes button")[0].click()
        until(lambda: one.one("#focus").get_property("value") == "off")
