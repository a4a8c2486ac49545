"""lzoom and Dask as processes of their own."""

import subprocess
import sys
import time
from contextlib import contextmanager

from tests.support import ROOT

PATIENCE_S = 300
LZOOM = sys.executable, "-m", "lzoom_cli"


@contextmanager
def started(*command, **settings):
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": ROOT} | settings
    with subprocess.Popen([str(word) for word in command], **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None, f"it ended first: {process.communicate()}"
        assert time.monotonic() < deadline
        time.sleep(0.002)


def saved_pieces(folder):
    """The slices, steps and chunks that runs in this folder have finished."""
    return list(folder.glob(".lzoom-saved-*/[a-z]*[0-9]"))
