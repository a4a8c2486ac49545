"""`lzoom view`."""

from collections.abc import Callable
from typing import Annotated, Any

from lzoom_cli.cli.command import SCAN, Report
from lzoom_cli.cli.zoom import InitialImageArgument
from lzoom_cli.model.errors import RunError
from lzoom_cli.settings.commands import ViewSettings
from lzoom_cli.util.progress import Progress
from lzoom_cli.view import server


def view(
    scan: Annotated[str | None, SCAN] = None,
    image: InitialImageArgument = None,
    *,
    announce: Callable[[Report], None],
    progress: Progress,
    **keywords: Any,
) -> Report:
    """Look at a scan in a browser: draw a box, and watch it sharpen.

    The first line printed is the address. Only this machine can reach it, so from another use
    ssh -L PORT:127.0.0.1:PORT. Flags of zoom hold for every box. Ctrl-C ends it.

    Example: lzoom view scan.h5 -o zooms/
    """
    with server.serving(scan, image, ViewSettings(**keywords), progress) as running:
        summary = "open that address in a browser; Ctrl-C ends the viewer"
        announce(Report({"address": running.address}, summary, running.address))
        running.wait()
    raise RunError("the viewer's server has stopped; start it again.")
