"""One pool of threads for kernels that release the GIL.

Work is always cut so that no sum depends on the cut: any number of threads gives the same pixels.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import TypeAlias, TypeVar

from lzoom_cli.util.machine import allowed_threads
from lzoom_cli.util.progress import Value, pulse

Item = TypeVar("Item")
Span: TypeAlias = tuple[int, int]


MOST_THREADS = 1024
_PATIENCE_S = 0.1
_CORES = os.cpu_count() or 1

_local = threading.local()
_pool = cache(ThreadPoolExecutor)


def thread_count() -> int:
    """The threads free for the caller: one, if it is itself a piece of parallel work."""
    return getattr(_local, "count", None) or min(allowed_threads(), MOST_THREADS)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Give the calling thread's work this share of the pool."""
    before, _local.count = getattr(_local, "count", None), count
    try:
        yield
    finally:
        _local.count = before


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[function(item) for item in items]`, on all threads, the caller's among them.

    All share the caller's context, so that warnings and the files read count for its run.
    """
    work = list(items)
    helpers = min(thread_count(), len(work)) - 1

    def call(item: Item) -> Value:
        pulse()
        return function(item)

    if helpers <= 0:
        return [call(item) for item in work]
    results: dict[int, Value] = {}
    waiting = list(range(len(work)))[::-1]

    @using_threads(1)
    def drain() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                results[index] = call(work[index])
        finally:
            waiting.clear()

    pool = _pool(max(thread_count(), _CORES))
    futures = [pool.submit(copy_context().run, drain) for _ in range(helpers)]
    drain()
    for future in futures:
        if not future.cancel():
            future.result()
    return [results[index] for index in range(len(work))]


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do this beside the block, if a thread is free. It has ended when the block has."""
    if thread_count() == 1:
        work()
        yield
        return
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(work)
        yield
        future.result()


@contextmanager
def in_turn(lock: "threading.Lock", waiting: Callable[[], None] = pulse) -> Iterator[None]:
    """Hold a lock. While it is another's, `waiting` is called, and may cancel by raising."""
    while not lock.acquire(timeout=_PATIENCE_S):
        waiting()
    try:
        yield
    finally:
        lock.release()


def spans(count: int, pieces: int | None = None) -> list[Span]:
    """`range(count)` cut into near-equal (start, stop) pairs, by default one for each thread."""
    pieces = max(1, min(pieces or thread_count(), count))
    return list(pairwise(count * piece // pieces for piece in range(pieces + 1)))


def over_spans(function: Callable[..., object], count: int, *arguments: object) -> None:
    """`function(span, *arguments)` for spans that together make up `range(count)`."""
    parallel_map(lambda span: function(span, *arguments), spans(count))
