"""Starting the viewer: its port, its scan, its threads and its browser."""

import html
import os
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import uvicorn

import lzoom_cli as lz
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.commands import ViewSettings
from lzoom_cli.util.machine import share_one_heap
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.signals import finally_even_if_signalled
from lzoom_cli.view.routes import application
from lzoom_cli.view.saving import Saving
from lzoom_cli.view.viewer import Viewer

_LOOPBACK = "127.0.0.1"
_SAMPLE = {"preset": "cbct", "bins": 160, "views": 180}


class Server(NamedTuple):
    address: str
    wait: Callable[[], None]
    """Returns only if the server stops."""


@contextmanager
def serving(
    scan: str | None, image: str | None, settings: ViewSettings, progress: Progress = silent
) -> Iterator[Server]:
    """A scan that cannot be opened is refused here. Later faults are told in the page."""
    if settings.sample == bool(scan):
        raise InputError("give either SCAN, or --sample to try a phantom's.")
    share_one_heap()
    with ExitStack() as stack:
        listener = stack.enter_context(_listening(settings.port))
        private = TemporaryDirectory(prefix="lzoom-", ignore_cleanup_errors=True)
        stack.enter_context(finally_even_if_signalled(private.cleanup))
        scratch = Path(private.name)
        scan = scan or _sample(scratch, progress)
        inputs = [
            name if name == "-" else str(Path(name).absolute()) for name in (scan, image) if name
        ]
        work = lz.Workspace(
            scan, image, progress=progress, threads=settings.threads, **settings.of_zoom
        )
        stack.enter_context(work)
        viewer = Viewer(work, inputs, settings, Saving(settings.output, inputs, scratch))

        token = secrets.token_hex(24)
        config = uvicorn.Config(
            application(viewer, token), interface="asgi3", lifespan="off", ws="none",
            log_config=None, log_level="critical", proxy_headers=False, server_header=False,
            timeout_graceful_shutdown=1,
        )  # fmt: skip
        server = uvicorn.Server(config)
        # Off the main thread, uvicorn leaves signals to lzoom.
        thread = _started(lambda: server.run([listener]))
        _started(viewer.prepare)
        address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/?token={token}"
        if not settings.no_browser and _has_screen():
            _started(lambda: _open_browser(address, scratch))
        try:
            yield Server(address, thread.join)
        finally:
            server.should_exit = True
            thread.join()


def _listening(port: int | None) -> socket.socket:
    try:
        listener = socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"--port {port} cannot be used: {reason}; leave it out.") from None
    # Its connections inherit this. Without it, a small message may wait 40 ms for the last.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _sample(folder: Path, progress: Progress) -> str:
    lz.samples(folder)
    scan = str(folder / "sample.h5")
    lz.simulate(folder / "phantom-3d.nii.gz", output=scan, progress=progress, **_SAMPLE)
    return scan


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _has_screen() -> bool:
    """Without one, Python would start a text browser in the terminal."""
    wanted = "BROWSER", "DISPLAY", "WAYLAND_DISPLAY"
    return sys.platform != "linux" or any(map(os.environ.get, wanted))


def _open_browser(address: str, private: Path) -> None:
    """Through a private file, since other users can read a browser's command line."""
    link, file = html.escape(address), private / "open.html"
    file.write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={link}">'
        f'<title>lzoom</title><a href="{link}">Open lzoom</a>'
    )
    webbrowser.open(file.as_uri())
