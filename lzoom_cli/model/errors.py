"""What lzoom raises. Each message names the input, the fault and the remedy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_overheard: ContextVar[list[str]] = ContextVar("overheard")


class InputError(ValueError):
    """Bad usage or bad input: exit code 2."""


class RunError(RuntimeError):
    """A run that failed on acceptable input: exit code 1."""


class LzoomWarning(UserWarning):
    """Something the user should know about a run that goes on."""


class LzoomNote(LzoomWarning):
    """Something worth saying that is no cause for concern."""


def warn(message: str) -> None:
    _overheard.get([]).append(message)
    warnings.warn(message, LzoomWarning, stacklevel=2)


def note(message: str) -> None:
    warnings.warn(message, LzoomNote, stacklevel=2)


@contextmanager
def overhearing() -> Iterator[list[str]]:
    """The warnings of this thread alone, to repeat in another process or a later run."""
    messages: list[str] = []
    token = _overheard.set(messages)
    try:
        yield messages
    finally:
        _overheard.reset(token)
