"""Pieces side by side on this machine's threads.

That is far quicker than threads within each piece, as a prior's step takes only one.
"""

from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from lzoom_cli.run.pieces import Outcome, Piece, Shared, forget_shared, perform
from lzoom_cli.util.progress import Progress
from lzoom_cli.util.threads import thread_count, using_threads


class Local:
    def __init__(self) -> None:
        self._threads, self._closed = thread_count(), False
        self._pool = ThreadPoolExecutor(self._threads)

    def capacity(self) -> int:
        """One more than run at once, so that a thread never waits for a file."""
        return self._threads + 1

    def prepare(self, shared: Shared[Any], progress: Progress) -> None:
        shared.get(progress)

    def submit(self, piece: Piece[Any], progress: Progress, unfinished: int) -> "Future[Outcome]":
        def report(stage: str, share: float) -> None:
            if self._closed:
                raise CancelledError
            progress(stage, share)

        def work() -> Outcome:
            with using_threads(max(1, self._threads // unfinished)):
                return perform(piece, report)

        if min(self._threads, unfinished) > 1:
            return self._pool.submit(copy_context().run, work)
        future: Future[Outcome] = Future()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future

    def outcome(self, future: "Future[Outcome]") -> Outcome:
        return future.result()

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)
        forget_shared()
