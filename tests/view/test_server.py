"""What the server answers, to whom, and what it writes."""

import json
import signal
import socket
import stat
import threading
from pathlib import Path

import numpy as np
import pytest

import lzoom_cli as lz
from lzoom_cli.view import server as servers
from tests.support import lzoom
from tests.view.clients import Client, running, served, until

pytestmark = pytest.mark.filterwarnings("ignore")
BOX = {"roi_mm": [-4, -52, 85, 24]}


@pytest.fixture
def client(scan, first, tmp_path):
    with served(scan, first, output=tmp_path / "kept") as server:
        (client := Client(server.address)).overview()
        yield client


def test_only_its_own_page_with_the_token_is_answered(client):
    token, own = client.token, f"127.0.0.1:{client.port}"
    assert len(token) >= 32
    allowed = [f"/?token={token}", f"/{token}/news", f"/{token}/main.js"]
    refused = ["/", "/?token=", f"/?token={token[:-1]}", "/?token=%C3%A9", "/news", "/x/main.js"]
    assert {client.request(path).status for path in refused} == {403}
    assert client.request(f"/{token}/../viewer.py").status == 404
    for path in allowed:
        for headers in {}, {"Origin": f"http://{own}"}, {"Host": "localhost:9000"}:
            assert client.request(path, **headers).status == 200
        others = {"Host": "a.example"}, {"Host": f"{own}.example"}, {"Origin": "null"}
        for headers in *others, {"Origin": f"http://127.0.0.1:{client.port + 1}"}:
            assert client.request(path, **headers).status == 403
    assert (
        client.request(f"/{token}/zoom", json.dumps(BOX), Origin="http://a.example").status == 403
    )
    assert "default-src 'none'" in client.request(allowed[0]).headers["Content-Security-Policy"]


def test_it_listens_on_the_loopback_address_alone(client):
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    listening = [row[1] for row in rows if row[3] == "0A"]
    assert [each for each in listening if each.endswith(f":{client.port:04X}")] == [
        f"0100007F:{client.port:04X}"
    ]


def test_the_browser_names_no_file_and_no_code(client, tmp_path):
    (tmp_path / "evil.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    more = {"denoiser": f"{tmp_path}/evil.py:f", "output": f"{tmp_path}/a.nii", "config": "x.toml"}
    assert client.last("zoom", **BOX, **more)["kind"] == "done"
    bad = [{"prior": more["denoiser"]}, {"key": "../a"}, {"format": "../a.nii"}, {"strength": -1}]
    for each in *bad, {"roi_mm": [1, 2, 3]}, {"roi_mm": None}, {"roi_mm": [0, 0, float("nan"), 1]}:
        assert client.last("save", **BOX | {"format": "nifti"} | each)["kind"] == "error"
    for body, status in ("[]", 400), ("{", 400), (" " * 9999, 413):
        assert client.request(f"/{client.token}/zoom", body).status == status
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["evil.py", "kept"]


def test_saving_replaces_nothing(client, tmp_path):
    (tmp_path / "kept" / "box-1.dcm").write_text("mine")
    (tmp_path / "kept" / "box-1-2.dcm").symlink_to(tmp_path / "elsewhere.dcm")
    path = client.last("save", **BOX, format="dicom")["path"]
    assert Path(path).name == "box-1-3.dcm" and lz.read(path).record["command"] == "zoom"
    assert (tmp_path / "kept" / "box-1.dcm").read_text() == "mine"
    assert not (tmp_path / "elsewhere.dcm").exists()


def test_leaving_cancels_the_work_and_no_one_elses(scan, first):
    with served(scan, first, iterations=10**7, tolerance=0, lam=100) as server:
        (client := Client(server.address)).overview()

        def workers():
            return [each for each in threading.enumerate() if each.name == "work"]

        one, other = (client.messages("zoom", roi_mm=[x, -52, 85, 24], key=f"k{x}") for x in (0, 8))
        for messages in one, other:
            next(each for each in messages if each.get("iterations"))
        assert len(workers()) == 2
        one.close()
        until(lambda: len(workers()) == 1)
        assert next(each for each in other if each.get("iterations", 0) > 50)
        other.close()
        until(lambda: not workers())


def test_the_command_takes_a_pipe_and_leaves_nothing(scan, first, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with scan.open("rb") as pipe, running("-", first, stdin=pipe) as (address, process):
        assert address.startswith("http://127.0.0.1:")
        (client := Client(address)).overview()
        *_, picture, done = client.messages("zoom", **BOX, focus="off")
        assert {stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir()} == {0o700}
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 143
    wanted = lz.zoom(scan, first, focus="off", **BOX)
    np.testing.assert_array_equal(picture["values"][0], wanted.image.pixels.astype("f4"))
    assert done["lambda"] == wanted.lam and not any(tmp_path.iterdir())


def test_the_token_is_not_on_the_browsers_command_line(tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(servers.webbrowser, "open", opened.append)
    servers._open_browser("http://127.0.0.1:1/?token=secret", tmp_path)
    assert "secret" not in opened[0] and "secret" in Path(opened[0][7:]).read_text()


def test_bad_starts_are_refused(scan, first, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in lzoom("view", scan, "--port", taken.getsockname()[1], expect=2).err
    assert "either SCAN" in lzoom("view", expect=2).err
    assert "error" in lzoom("view", tmp_path / "none.h5", "--json", expect=2).json
    assert "cannot be made a folder" in lzoom("view", scan, "-o", first, expect=2).err
    lz.write(f"{tmp_path}/series/", lz.read(first))
    series = tmp_path / "series"
    assert "an input too" in lzoom("view", scan, series, "-o", series, expect=2).err
