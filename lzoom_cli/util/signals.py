"""Ending at once on Ctrl-C, SIGTERM or a hang-up, with the shell's usual code and no litter.

The handler tidies up and exits by itself. An exception could be swallowed by the native code that
it lands in, and would have to wait for every thread that is computing.
"""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_chores: list[Callable[[], None]] = []


@contextmanager
def finally_even_if_signalled(chore: Callable[[], None]) -> Iterator[None]:
    _chores.append(chore)
    try:
        yield
    finally:
        chore()
        _chores.remove(chore)


def end_on_signals() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        # `nohup` and a script's `&` ask for some to be ignored.
        if number and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _end)


def _end(number: int, frame: Any) -> None:
    for chore in _chores[::-1]:
        with suppress(Exception):
            chore()
    os._exit(128 + number)
