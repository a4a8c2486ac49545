"""A piece of work, which is the same code wherever it runs, and what is asked of its runner."""

import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeAlias

from lzoom_cli.model.errors import Remark, overhearing
from lzoom_cli.util.progress import Progress, Value, reporting

Piece: TypeAlias = Callable[[Progress], Value]
"""Picklable, and complete: it carries its data, and opens no file."""
Outcome: TypeAlias = tuple[Any, list[Remark]]
"""A piece's value, and the warnings that it raised."""


def perform(piece: Piece[Any], progress: Progress) -> Outcome:
    with overhearing() as warnings, reporting(progress) as report:
        return piece(report), warnings


@dataclass(eq=False)
class Shared(Generic[Value]):
    """A costly set-up that several pieces need. Each process makes it once, and never sends it."""

    make: Piece[Value]
    token: str = field(default_factory=secrets.token_hex)

    def get(self, progress: Progress) -> Value:
        with _making:
            if self.token not in _latest:
                _latest.clear()
                _latest[self.token] = self.make(progress)
            return _latest[self.token]


_latest: dict[str, Any] = {}
_making = threading.RLock()


def forget_shared() -> None:
    _latest.clear()


class Runner(Protocol):
    def capacity(self) -> int:
        """How many pieces to have under way, which bounds the memory that they take."""

    def prepare(self, shared: Shared[Any], progress: Progress) -> None:
        """A chance to make a shared set-up before the pieces that need it start."""

    def submit(self, piece: Piece[Any], progress: Progress, unfinished: int) -> "Future[Outcome]":
        """`unfinished` counts this piece, those under way and those to come."""

    def outcome(self, future: "Future[Outcome]") -> Outcome: ...

    def close(self) -> None: ...
