"""Progress and warnings on standard error: a bar on a terminal, a few plain lines otherwise."""

import re
import sys
import threading
import time
from collections import defaultdict
from typing import Any

_PLAIN_EVERY_S = 15.0
_MOST_OF_A_KIND = 3


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._bar = quiet, None
        self._last_stage, self._last_time = "", 0.0
        self._warned: dict[str, set[str]] = defaultdict(set)
        self._turn = threading.RLock()
        if not quiet and sys.stderr.isatty():
            self._bar = _progress_bar()
            self._task = self._bar.add_task("starting", total=1.0)
            self._bar.start()

    def progress(self, stage: str, share: float) -> None:
        with self._turn:
            self._progress(stage, share)

    def _progress(self, stage: str, share: float) -> None:
        if self._bar:
            self._bar.update(self._task, description=stage, completed=min(share, 0.999))
        elif stage != self._last_stage or time.monotonic() > self._last_time + _PLAIN_EVERY_S:
            self.note(f"{stage}, {share:.0%}" if stage == self._last_stage else stage)
            self._last_stage, self._last_time = stage, time.monotonic()

    def note(self, text: str) -> None:
        if not self._quiet:
            print(f"lzoom: {text}", file=sys.stderr)

    def warn(self, text: str) -> None:
        """Once each, however many slices raise it, and only a few that differ in numbers alone."""
        with self._turn:
            kind = self._warned[re.sub(r"[\d.e+-]*\d", "", text)]
            if text not in kind and len(kind) < _MOST_OF_A_KIND:
                kind.add(text)
                more = " More like it are left unsaid." * (len(kind) == _MOST_OF_A_KIND)
                print(f"lzoom: warning: {text}{more}", file=sys.stderr)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def _progress_bar() -> Any:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
