"""Progress and warnings on standard error: a bar on a terminal, a few plain lines otherwise."""

import os
import re
import sys
import threading
import time
import warnings
from collections import defaultdict
from contextlib import ExitStack
from typing import Any, Self

from lzoom_cli.cli import bar
from lzoom_cli.model.errors import LzoomNote, LzoomWarning
from lzoom_cli.util.progress import STARTING
from lzoom_cli.util.signals import finally_even_if_signalled

_PLAIN_EVERY_S = 15.0
_MOST_OF_A_KIND = 3


class Console(ExitStack):
    """Within it, lzoom's warnings are printed plainly, and other libraries' not at all."""

    def __init__(self, quiet: bool, heard: list[str]) -> None:
        """Each distinct warning is added to `heard`, even if it is not printed."""
        super().__init__()
        self._quiet, self._heard = quiet, heard
        self._bar: Any = None
        self._last_stage, self._last_time = STARTING, time.monotonic()
        self._warned: dict[str, set[str]] = defaultdict(set)
        self._turn = threading.RLock()

    def __enter__(self) -> Self:
        self.enter_context(warnings.catch_warnings())
        if not os.environ.get("LZOOM_DEBUG"):
            warnings.simplefilter("ignore")
        warnings.simplefilter("always", LzoomWarning)
        warnings.showwarning = self._show
        if not self._quiet and sys.stderr.isatty():
            self._bar = bar.progress_bar()
            self.enter_context(finally_even_if_signalled(self._bar.stop))
            self._task = self._bar.add_task(STARTING, total=1.0)
            self._bar.start()
        return self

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
            if text not in self._heard:
                self._heard.append(text)
            kind = self._warned[re.sub(r"[\d.e+-]*\d", "", text)]
            if text not in kind and len(kind) < _MOST_OF_A_KIND:
                kind.add(text)
                more = " More like it are left unsaid." * (len(kind) == _MOST_OF_A_KIND)
                print(f"lzoom: warning: {text}{more}", file=sys.stderr)

    def _show(self, message: Warning | str, *_: Any, **__: Any) -> None:
        (self.note if isinstance(message, LzoomNote) else self.warn)(str(message))
