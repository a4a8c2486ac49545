"""The time spent solving, less that spent compiling or loading kernels."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from lzoom_cli.run.usage import current_usage

_running = ContextVar("running", default=False)


@contextmanager
def solving() -> Iterator[None]:
    """Add the block's time to the current usage, unless an outer block does."""
    if _running.get():
        yield
        return
    usage, compiling = current_usage(), _Stopwatch()
    with (
        event.install_listener("numba:compiler_lock", compiling),
        event.install_listener("numba:compile", _Notice(usage.on_compile)),
    ):
        began, token = time.perf_counter(), _running.set(True)
        try:
            yield
        finally:
            _running.reset(token)
        usage.solve_s += time.perf_counter() - began - compiling.seconds


class _Stopwatch(event.Listener):
    """Runs while any thread has started it more often than stopped it."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._lock = 0.0, 0, threading.Lock()

    def on_start(self, _: Any) -> None:
        with self._lock:
            self.seconds -= time.perf_counter() * (self._depth == 0)
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._depth -= 1
            self.seconds += time.perf_counter() * (self._depth == 0)


class _Notice(event.Listener):
    def __init__(self, say: Callable[[], None]) -> None:
        self._say = say

    def on_start(self, _: Any) -> None:
        self._say()

    def on_end(self, _: Any) -> None:
        pass
