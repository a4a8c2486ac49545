"""The viewer in headless Chromium: how soon it answers, how it scrolls, and its memory.

Name parts to run only those. `pictures` leaves screenshots of public scans in benchmarks/out.
"""

import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import lzoom_cli as lz
from benchmarks.cases import DATA, OUT, Table, command
from benchmarks.cylinder import BALL, SCANNER
from tests.browser import chromium
from tests.view.clients import Client, running, until
from tests.view.page import Page

# From the release of the mouse to the frame after the one that draws the first picture.
FIRST_PICTURE = """
const zoom = document.querySelector("#zoom");
addEventListener("pointerup", () => {
  const released = performance.now();
  window.waited = new Promise((done) => window.drawn = () => done(performance.now() - released));
}, true);
new MutationObserver(() => {
  if (zoom.dataset.stage !== "stale") setTimeout(window.drawn);
}).observe(zoom, { attributeFilter: ["data-stage"] });
"""
# One notch of the wheel in each frame, and the times between those frames.
SCROLLING = """
const [canvas, done] = arguments, times = [];
(function frame(now) {
  canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: times.length % 60 < 30 ? 100 : -100 }));
  if (now) times.push(now);
  times.length < 180 ? requestAnimationFrame(frame) : done(times);
})();
"""


def cylinder():
    if not (scan := OUT / "cylinder.h5").exists():
        command("import", DATA / "cone" / "cylinder", "-o", scan, *SCANNER.split())
    return scan


def ready(browser, address):
    browser.set_window_size(1366, 860)
    until(lambda: not Client(address).news()["status"])
    return Page(browser, address)


def answering(table, browser):
    with running(cylinder(), "-q") as (address, _):
        page, waits, boxes = ready(browser, address), [], []
        browser.execute_script(FIRST_PICTURE)
        idle = np.diff(browser.execute_async_script(SCROLLING, page.pane()))
        for x in -70, -30, 10, 50, -70, -30:
            page.drag(page.pane(), (x, 0), (x + 30, 30))
            # Polling would take its share of the cores.
            waits.append(browser.execute_script("return window.waited") / 1000)
            boxes.append(page.box())
        busy = np.diff(browser.execute_async_script(SCROLLING, page.pane()))
        assert "misfit" not in page.text("#zoom .status"), "the zoom ended too soon"
    with lz.Workspace(cylinder()) as work:
        [*work.overviews()]
        own = []
        for box in boxes:
            began = time.perf_counter()
            next(work.steps(roi_mm=box))
            own.append(time.perf_counter() - began)
    more = np.median(np.subtract(waits, own))
    table.row("From the mouse to the first picture, s", f"{np.median(waits):.2f}", "")
    table.row("Beyond `Workspace.steps`, s", f"{more:.3f}", 0.1, met=more <= 0.1)
    for name, gaps in ("idle", idle), ("while a zoom runs", busy):
        median, slow = np.percentile(gaps, [50, 95])
        cells = f"{median:.0f}; {slow:.0f}", 50
        table.row(f"A frame of scrolling {name}, ms: median; 95%", *cells, met=slow <= 50)


def memory(table, _):
    with running("--sample", "-q", "--iterations=4", "--lambda=300") as (address, process):
        client, sizes, rng = Client(address), [], np.random.default_rng(0)
        until(lambda: not client.news()["status"])
        for index in range(100):
            box = [*rng.uniform((-6, -48, 67), (30, -12, 103)), rng.uniform(6, 12)]
            for message in client.messages("zoom", key=f"k{index}", roi_mm=box):
                assert message["kind"] != "error"
                if index % 2 and message["kind"] == "picture":
                    break  # Half are cancelled.
            status = Path(f"/proc/{process.pid}/status").read_text()
            sizes.append(int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1000)
    early, late = max(sizes[20:40]), max(sizes[80:])
    cells = f"{early:.0f}; {late:.0f}", "Level"
    table.row("Most MB in boxes 21 to 40; 81 to 100", *cells, met=late <= 1.1 * early)


def pictures(_, browser):
    tooth, knee = OUT / "tooth.h5", OUT / "knee.h5"
    command("import", DATA / "measured" / "tooth.h5", "-o", tooth)
    command("import", DATA / "kspace" / "coronal_fatsat_2D_knee.mat", "-o", knee, "--modality=mri")
    scans = {"sample": "--sample", "tooth": tooth, "knee": knee, "cylinder": cylinder()}
    boxes = {"sample": (2, -36, 92, 16), "cylinder": (*BALL[:3], 12)}
    for name, scan in scans.items():
        with running(scan, "-q") as (address, _):
            page = ready(browser, address)
            if name in boxes:
                page.type_box(",".join(map(str, boxes[name])))
            else:
                page.drag(page.pane(), (-45, -45), (35, 35))
            page.zoomed()
            page.choose("#rival", "initial" if name == "knee" else "fbp")
            until(lambda page=page: len(page.hover(page.pane("zoom"), (0, 0))[1]) == 3)
            page.one("[data-tool=ruler]").click()
            page.drag(page.pane("zoom"), (-70, 10), (80, 10))
            page.text("#readout")
            browser.save_screenshot(OUT / f"view-{name}.png")


PARTS = answering, memory, pictures

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    figures, named = Table("What", "Measured", "Target"), {part.__name__: part for part in PARTS}
    with chromium() as chrome:
        for asked in sys.argv[1:] or named:
            named[asked](figures, chrome)
    sys.exit(figures.verdict())
