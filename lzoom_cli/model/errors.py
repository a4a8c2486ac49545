"""What lzoom raises. Each message names the input, the fault and the remedy."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_overheard: ContextVar[list["Remark"]] = ContextVar("overheard")
_is_muted = ContextVar("is_muted", default=False)


class InputError(ValueError):
    """Bad usage or bad input: exit code 2."""


class FileError(InputError):
    """Bad input whose message names its own file, whichever other was being worked on."""


class RunError(RuntimeError):
    """A run that failed on acceptable input: exit code 1."""


def explained(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the machine ran out of memory; ask for fewer pixels, or a smaller box."
    return f"{type(error).__name__}: {error}"


class LzoomWarning(UserWarning):
    """Something the user should know about a run that goes on."""


class LzoomNote(LzoomWarning):
    """Something worth saying that is no cause for concern."""


@dataclass(frozen=True)
class Remark:
    """A warning or a note as plain data, to be said again in another process or a later run."""

    text: str
    is_note: bool = False
    finding: "Finding | None" = None

    def say(self) -> None:
        if _is_muted.get():
            return
        _overheard.get([]).append(self)
        warnings.warn(self.text, LzoomNote if self.is_note else LzoomWarning, stacklevel=3)


@dataclass(frozen=True)
class Finding:
    """Something that the data show of a scan.

    Attributes:
        cause: Its name, in a word or two.
        size: How large it is.
        remedy: What was done about it, or what could be.
    """

    cause: str
    size: str
    remedy: str

    def warned(self) -> Remark:
        return Remark(f"{self.cause}: {self.size}; {self.remedy}.", False, self)

    def noted(self) -> Remark:
        """For one that is corrected."""
        return Remark(self.warned().text, True, self)


def findings_among(remarks: Iterable[Remark]) -> list[Finding]:
    """Each once."""
    return list(dict.fromkeys(remark.finding for remark in remarks if remark.finding))


def warnings_among(remarks: Iterable[Remark]) -> list[str]:
    """Each once."""
    return list(dict.fromkeys(remark.text for remark in remarks if not remark.is_note))


def warn(message: str) -> None:
    Remark(message).say()


def note(message: str) -> None:
    Remark(message, is_note=True).say()


@contextmanager
def overhearing() -> Iterator[list[Remark]]:
    """The remarks of the block and of the threads that it starts. An outer block hears them too."""
    heard: list[Remark] = []
    token = _overheard.set(heard)
    try:
        yield heard
    finally:
        _overheard.reset(token)
        _overheard.get([]).extend(heard)


@contextmanager
def muted() -> Iterator[None]:
    """For work that is only shown for comparison, whose faults are not the result's."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)
