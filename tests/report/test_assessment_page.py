"""The assessment's page, in headless Chromium."""

from dataclasses import replace

import lzoom_cli as lz
from lzoom_cli.report.assessment import write_assessment
from tests.support import ROOT


def test_the_page_stands_alone_and_keeps_text_as_text(browser, tmp_path):
    source = ROOT / "sample_data" / "phantom.dcm"
    scan = lz.simulate(source, views=60, bins=96, dose=1e4)
    found = lz.assess(scan, lz.reconstruct(scan, size=48), (16, 14, 12, 12), factor=2, draws=2)
    hostile = "</title><script>document.title = 'run'</script> $x"
    found = replace(found, shown=replace(found.shown, units="<b>HU"))
    write_assessment(tmp_path, found, hostile, None)
    browser.get((tmp_path / "index.html").as_uri())

    def each(selector):
        return browser.find_elements("css selector", selector)

    text = each("body")[0].text
    assert hostile in text and "100 <b>HU" in text and not each("script, b")
    assert "smoothing" in text and "model error" in text
    assert [cell.text for cell in each("td:nth-child(3)")] == [
        f"{lesion.recovered:.0%}" for lesion in found.lesions
    ]
    assert [image.get_property("naturalWidth") > 500 for image in each("img")] == [True] * 3
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not browser.get_log("browser")
