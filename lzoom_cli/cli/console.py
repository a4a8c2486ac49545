"""Progress and warnings on standard error: a bar on a terminal, a few plain lines otherwise."""

import sys
import time
from typing import Any

_PLAIN_EVERY_S = 15.0


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._bar = quiet, None
        self._last_stage, self._last_time = "", 0.0
        self._warned: set[str] = set()
        if not quiet and sys.stderr.isatty():
            self._bar = _progress_bar()
            self._task = self._bar.add_task("starting", total=1.0)
            self._bar.start()

    def progress(self, stage: str, share: float) -> None:
        if self._bar:
            self._bar.update(self._task, description=stage, completed=min(share, 0.999))
        elif stage != self._last_stage or time.monotonic() > self._last_time + _PLAIN_EVERY_S:
            self.note(f"{stage}, {share:.0%}" if stage == self._last_stage else stage)
            self._last_stage, self._last_time = stage, time.monotonic()

    def note(self, text: str) -> None:
        if not self._quiet:
            print(f"lzoom: {text}", file=sys.stderr)

    def warn(self, text: str) -> None:
        """Once each, however many slices raise it."""
        if text not in self._warned:
            self._warned.add(text)
            print(f"lzoom: warning: {text}", file=sys.stderr)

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
