"""What lzoom raises. Each message names the input, the fault and the remedy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_overheard: ContextVar[list["Remark"]] = ContextVar("overheard")


class InputError(ValueError):
    """Bad usage or bad input: exit code 2."""


class RunError(RuntimeError):
    """A run that failed on acceptable input: exit code 1."""


class LzoomWarning(UserWarning):
    """Something the user should know about a run that goes on."""


class LzoomNote(LzoomWarning):
    """Something worth saying that is no cause for concern."""


@dataclass(frozen=True)
class Remark:
    """A warning or a note as plain data, to be said again in another process or a later run."""

    text: str
    is_note: bool = False

    def say(self) -> None:
        _overheard.get([]).append(self)
        warnings.warn(self.text, LzoomNote if self.is_note else LzoomWarning, stacklevel=3)


def warn(message: str) -> None:
    Remark(message).say()


def note(message: str) -> None:
    Remark(message, is_note=True).say()


@contextmanager
def overhearing() -> Iterator[list[Remark]]:
    """The remarks of this thread alone."""
    heard: list[Remark] = []
    token = _overheard.set(heard)
    try:
        yield heard
    finally:
        _overheard.reset(token)
