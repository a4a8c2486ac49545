"""Pieces on the workers of a Dask scheduler. They need lzoom, but none of the run's files."""

import asyncio
import logging
import pickle
import re
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from distributed import Client, KilledWorker, Security
from distributed.comm import connect

from lzoom_cli.model.errors import InputError, RunError, note
from lzoom_cli.run.pieces import Outcome, Piece, Shared, perform
from lzoom_cli.util.blas import serial_blas
from lzoom_cli.util.progress import Progress, silent
from lzoom_cli.util.threads import using_threads
from lzoom_cli.util.version import __version__

_ADDRESS = re.compile(r"(\w+://)?[^/\s]+:\d{1,5}")
# Dask logs a traceback for each fault that it also raises.
_LOGGERS = "distributed", "distributed.client", "tornado", "tornado.application", "asyncio"
_PATIENCE_S = 4
_RECOUNT_EVERY_S = 1.0


class Cluster:
    def __init__(self, address: str) -> None:
        if not _ADDRESS.fullmatch(address):
            raise InputError(f"--scheduler is {address!r}; give an address, as in tcp://host:8786.")
        self._loggers = ExitStack()
        for logger in map(logging.getLogger, _LOGGERS):
            self._loggers.callback(
                vars(logger).update, handlers=logger.handlers, propagate=logger.propagate
            )
            logger.handlers, logger.propagate = [logging.NullHandler()], False
        self._address, self._note = address, cache(note)
        self._threads, self._counted = 0, float("-inf")
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _PATIENCE_S))
            self._client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except Exception as error:
            self._loggers.close()
            raise RunError(
                f"no Dask scheduler answered at {address} within {_PATIENCE_S} s; check the "
                "address, and that `dask scheduler` runs there."
            ) from error
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        """Two pieces a thread, so that none idles. Workers may come and go."""
        if time.monotonic() > self._counted + _RECOUNT_EVERY_S:
            with self._explained():
                counting = self._client.scheduler.ncores
                self._threads = sum(self._client.sync(counting, callback_timeout=60).values())
            self._counted = time.monotonic()
            if not self._threads:
                self._note(f"waiting for a worker to join {self._address}")
        return max(1, 2 * self._threads)

    def prepare(self, shared: Shared[Any], progress: Progress) -> None:
        """Each worker makes its own, with its first piece."""

    def submit(self, piece: Piece[Any], progress: Progress, unfinished: int) -> "Future[Outcome]":
        # As bytes, so that neither the scheduler nor another version of lzoom unpacks it.
        packed = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
        with self._explained():
            return self._executor.submit(lzoom_piece, __version__, packed)

    def outcome(self, future: "Future[Outcome]") -> Outcome:
        with self._explained():
            value, warnings = future.result()
        for remark in warnings:
            remark.say()
        return value, warnings

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_PATIENCE_S)
        self._loggers.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except KilledWorker as error:
            raise RunError(
                f"one piece of work was lost with several workers of {self._address} in turn; give "
                "them more memory or time, and go on with --resume."
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise RunError(
                    f"the scheduler at {self._address} stopped answering; start it again, and go "
                    "on with --resume."
                ) from error
            raise RunError(
                f"the cluster at {self._address} failed with {type(error).__name__}: {error}; "
                f"check that its scheduler and workers have lzoom {__version__} and the same Dask."
            ) from error


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts a connection and says nothing."""
    (await connect(address, **Security().get_connection_args("client"))).abort()


def lzoom_piece(version: str, packed: bytes) -> Outcome:
    """Runs on a worker, which has one piece under way for each of its threads."""
    if version != __version__:
        raise RunError(f"a worker has lzoom {__version__}, not {version}; install the same on all.")
    piece = pickle.loads(packed)
    with using_threads(1), serial_blas():
        return perform(piece, silent)
