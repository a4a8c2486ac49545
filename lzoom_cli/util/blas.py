"""Holding BLAS to one thread, since it cuts its sums by thread and so rounds by their number."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_limits, _lock, _users = ExitStack(), threading.Lock(), 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit holds for the whole process, until the last thread that wants it is done."""
    global _users
    with _lock:
        _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
