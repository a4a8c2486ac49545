"""`batch`: its rows against `zoom`, its reruns and shards, and what a cell may not do."""

import csv
import shutil

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.tasks import open_scan, zooming_rows
from tests.run.batch.dask_cluster import DaskCluster
from tests.run.batch.processes import LZOOM, started, wait_until
from tests.support import lzoom, pixels

pytestmark = pytest.mark.filterwarnings("ignore::lzoom_cli.model.errors.LzoomWarning")
HEADER = "name,scan,image,x,y,z,size"
QUICK = "--factor=2", "--lambda=300"


def row(name, x=10, y=-20, more=""):
    return f"{name},scan.h5,first.dcm,{x},{y},85,16{more}"


@pytest.fixture
def table(job, tmp_path):
    """Writes the table beside the scan, and gives the command's words."""
    shutil.copy(job.scan, tmp_path)
    shutil.copy(job.first, tmp_path)

    def write(*rows, more=""):
        (tmp_path / "t.csv").write_text("\n".join([HEADER + more, *rows]))
        return "batch", tmp_path / "t.csv", "-o", tmp_path / "out", *QUICK

    return write


def results(tmp_path):
    return list(csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines()))


def spied(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_rows_are_zooms_and_a_bad_one_stops_nothing(job, table, tmp_path, monkeypatch):
    opened = spied(monkeypatch, open_scan, "open_modelled")
    rows = (
        row("a", more=",tv,yes"),
        "b,none.h5,,1,2,3,4",
        row("c", "ten"),
        row("a", 0),
        row("e", 900),
    )
    facts = lzoom(*table(*rows, more=",prior,trust-model"), "--json", expect=1).json
    assert len(opened) == 2
    found = results(tmp_path)
    assert [each["status"] for each in found] == ["done", "failed", "failed", "done", "failed"]
    assert "none.h5" in found[1]["error"] and "line 4: its x is 'ten'" in found[2]["error"]
    assert (facts["done"], facts["failed"]) == (2, 3) and "3 of 5" in facts["error"]
    for each, flags in (
        (found[0], ["10,-20,85,16", "--prior=tv", "--trust-model"]),
        (found[3], ["0,-20,85,16"]),
    ):
        alone = job.zoom(tmp_path / "z.nii", "--roi-mm", *flags, *QUICK, "--force").json
        assert np.array_equal(pixels(tmp_path / "out" / each["output"]), pixels(tmp_path / "z.nii"))
        assert float(each["misfit"]) == alone["misfit"]["after"]


def test_a_rerun_does_only_what_is_missing(table, tmp_path, monkeypatch):
    lzoom(*table(row("a"), row("b", 0), row("c", "?")), expect=1)
    zoomed, out = spied(monkeypatch, zooming_rows, "zoom_boxes"), tmp_path / "out"
    (out / "b.nii.gz").unlink()
    assert lzoom(*table(row("a"), row("b", 0), row("c", 5)), "--json").json["resumed"] == 1
    assert [settings.output[-8:] for _, settings, _ in zoomed] == ["b.nii.gz", "c.nii.gz"]

    before = {file: file.read_bytes() for file in out.glob("*.gz")}
    words = table(row("a", 12), row("b", 0), row("c", 5))
    assert "--force" in lzoom(*words, expect=1).err
    assert before == {file: file.read_bytes() for file in out.glob("*.gz")}
    lzoom(*words, "--force")
    assert [file.name for file, was in before.items() if file.read_bytes() != was] == ["a.nii.gz"]

    shutil.rmtree(out / ".lzoom-rows")
    earlier = results(tmp_path)
    lzoom(*words)
    assert results(tmp_path) == earlier


def test_a_killed_batch_goes_on(table, tmp_path):
    words = table(*(row(f"r{k}", k) for k in range(8)))
    with started(*LZOOM, *words, "--tolerance=0", "--iterations=40") as process:
        wait_until((tmp_path / "out" / "r1.nii.gz").exists, process)
    written = (tmp_path / "out" / "r0.nii.gz").stat()
    assert 1 <= lzoom(*words, "--tolerance=0", "--iterations=40", "--json").json["resumed"] < 8
    assert (tmp_path / "out" / "r0.nii.gz").stat().st_mtime_ns == written.st_mtime_ns
    assert [each["status"] for each in results(tmp_path)] == ["done"] * 8


@pytest.mark.parametrize("shards", [(1, 2, 3), (2, 0, 1)])
def test_shards_share_the_rows_and_the_results(table, tmp_path, shards):
    words, names = table(*(row(name) for name in "abcd")), []
    for number in shards:
        facts = lzoom(*words, f"--shard={number}/3", "--json").json
        names += [each["name"] for each in facts["rows"]]
        assert [each["status"] for each in results(tmp_path)] == [
            "done" if name in names else "pending" for name in "abcd"
        ]
    assert sorted(names) == list("abcd")


def test_a_cluster_gives_the_same_voxels(table, tmp_path):
    pytest.importorskip("distributed")
    words = table(*(row(f"r{k}", k) for k in range(4)), row("bad", 900))
    lzoom(*words, expect=1)
    (tmp_path / "out").rename(tmp_path / "here")
    with DaskCluster(tmp_path) as cluster:
        cluster.add_workers(1)
        assert "1 of 5 rows" in lzoom(*words, "--scheduler", cluster.address, expect=1).err
    for name in (f"r{k}.nii.gz" for k in range(4)):
        assert np.array_equal(pixels(tmp_path / "out" / name), pixels(tmp_path / "here" / name))


@pytest.mark.parametrize("units", [{}, {"units": "mu"}])
def test_air_and_missing_views_are_flagged(job, tmp_path, units):
    source = lz.read(job.source)
    if units:
        source = lz.Image((source.pixels / 1000 + 1) * 0.02, source.plane, "1/mm", "ct")
    lz.simulate(source, views=90, bins=128, output=tmp_path / "wide.h5")
    lz.simulate(source, views=90, bins=64, pitch=1, geometry="parallel", output=tmp_path / "cut.h5")
    rows = "wide.h5,12,-89,85,4", "wide.h5,10,-20,85,8", "cut.h5,38,-4,85,8"
    (tmp_path / "t.csv").write_text("\n".join(["scan,x,y,z,size", *rows]))
    found = lz.batch(tmp_path / "t.csv", output=tmp_path / "out")
    assert [list(each.flags) for each in found] == [["only air"], [], ["lacks views"]]


def test_a_cell_runs_no_code_and_writes_nothing_elsewhere(table, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "link.nii.gz").symlink_to(tmp_path / "linked.nii.gz")
    (tmp_path / "p.toml").write_text(f"figure = '{tmp_path}/f.png'")
    cells = [
        "../x.nii,,,,", f"{tmp_path}/x.nii,,,,", "..\\x.nii,,,,", "results.csv,,,,", "-,,,,",
        ",../f.png,,,", ",,os:system,,", ",,,p.toml,", ",,,,yes",
    ]  # fmt: skip
    rows = [row(f"r{k}", more=f",{each}") for k, each in enumerate(cells)]
    words = table(*rows, row("link"), row("../up"), more=",output,figure,denoiser,config,force")
    before = sorted(tmp_path.iterdir())
    lzoom(*words, "--force", expect=1)
    assert [each["output"] for each in results(tmp_path)] == [""] * 10 + ["up.nii.gz"]
    assert sorted(tmp_path.iterdir()) == before


def test_no_input_and_no_strangers_file_is_replaced(table, tmp_path):
    lz.write(image := tmp_path / "b.nii.gz", lz.read(tmp_path / "first.dcm"))
    content = image.read_bytes()
    words = *table(row("b"), "c,scan.h5,b.nii.gz,10,-20,85,16"), "-o", tmp_path, "--force"
    assert "would overwrite the input" in lzoom(*words, expect=1).err
    assert image.read_bytes() == content
    assert "1 of the rows" in lzoom(*table(row("b")), "-o", tmp_path, expect=1).err
    edited = (tmp_path / "results.csv").read_text().replace("error\n", "error,reading\n")
    (tmp_path / "results.csv").write_text(edited)
    assert "rename it" in lzoom(*words, expect=2).err
    assert (tmp_path / "results.csv").read_text() == edited


def test_the_page_shows_every_row_and_text_stays_text(browser, table, tmp_path):
    names = "=1+1", "<script>alert(1)</script>", "<i>x"
    words = table(
        row(names[0], more=",4;5,yes"),
        row(names[1], 0),
        row(names[2], "<b>"),
        more=",notes,measure",
    )
    assert "notes" in lzoom(*words, "--assess", "--draws=2", "--lesion=5,100", expect=1).err
    found = results(tmp_path)
    assert [each["name"] for each in found] == ["'=1+1", *names[1:]]
    assert float(found[0]["noise"]) > 0
    assert [each["flags"] for each in found] == ["too faint", "", ""]
    browser.get((tmp_path / "out" / "index.html").as_uri())

    def each(selector):
        return browser.find_elements("css selector", selector)

    assert tuple(heading.text for heading in each("h2")) == names and not each("script, i")
    assert [image.get_property("naturalWidth") for image in each("img")] == [160, 160]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    each("a")[0].click()
    assert browser.title.startswith("Assessment")
