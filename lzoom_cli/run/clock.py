"""The times that `--json` reports."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_IMPORTED = time.perf_counter()


class Clock:
    """`solve` is the time inside `solving()`, less that spent compiling or loading kernels."""

    def __init__(self, on_compile: Callable[[], None]) -> None:
        self._on_compile, self._solve_s, self._running = on_compile, 0.0, False

    def seconds(self) -> dict[str, float]:
        total_s = time.perf_counter() - _IMPORTED
        return {"total": round(total_s, 4), "solve": round(self._solve_s, 4)}

    @contextmanager
    def solving(self) -> Iterator[None]:
        from numba.core import event

        if self._running:
            yield
            return
        compiling = _Stopwatch()
        with (
            event.install_listener(
                "numba:compiler_lock", _listener(compiling.start, compiling.stop)
            ),
            event.install_listener("numba:compile", _listener(self._on_compile, lambda: None)),
        ):
            began, self._running = time.perf_counter(), True
            yield
            self._running = False
            self._solve_s += time.perf_counter() - began - compiling.seconds


class _Stopwatch:
    """Runs while any thread has started it more often than stopped it."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._lock = 0.0, 0, threading.Lock()

    def start(self) -> None:
        with self._lock:
            self.seconds -= time.perf_counter() * (self._depth == 0)
            self._depth += 1

    def stop(self) -> None:
        with self._lock:
            self._depth -= 1
            self.seconds += time.perf_counter() * (self._depth == 0)


def _listener(start: Callable[[], None], end: Callable[[], None]) -> Any:
    from numba.core.event import Listener

    class Callbacks(Listener):
        def on_start(self, event: Any) -> None:
            start()

        def on_end(self, event: Any) -> None:
            end()

    return Callbacks()
