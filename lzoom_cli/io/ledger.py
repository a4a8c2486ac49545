"""The files that a run reads, and those that its outputs would replace. No file may be both.

Readers find most of their files by themselves, and open some only late in a run. So both sides are
entered as they become known, and whichever comes second is refused. A file is known by its device
and inode, which no other path or link can disguise.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

from lzoom_cli.model.errors import FileError

File: TypeAlias = str | os.PathLike[str]
_Identity: TypeAlias = tuple[int, int]


class Ledger:
    def __init__(self) -> None:
        self._read: dict[_Identity, File] = {}
        self.paths: set[str] = set()
        """Of the files that are read."""
        self._at_risk: dict[str, set[_Identity]] = {}

    def read(self, file: File) -> None:
        if os.fspath(file) in self.paths or not (identity := _identity(file)):
            return
        self.paths.add(os.fspath(file))
        self._read[identity] = file
        for output, identities in list(self._at_risk.items()):
            if identity in identities:
                raise overwriting(output, file)

    def include(self, other: "Ledger") -> None:
        """Enter another's reads, before any claim."""
        self._read |= other._read
        self.paths |= other.paths

    def claim(self, output: str, files: Iterable[File]) -> None:
        """`files` are those that writing `output` puts at risk."""
        self._at_risk[output] = identities = set(filter(None, map(_identity, files)))
        for identity in identities & self._read.keys():
            raise overwriting(output, self._read[identity])

    def release(self, output: str) -> None:
        """Once an output is written, the run may read it."""
        self._at_risk.pop(output, None)


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def keeping(ledger: Ledger | None) -> Iterator[None]:
    """Enter the block's reads in `ledger`. With None, the block only peeks at its files."""
    token = _current.set(ledger)
    try:
        yield
    finally:
        _current.reset(token)


def will_read(*files: File) -> None:
    """Enter files that the current run, if there is one, reads now or later."""
    if ledger := _current.get():
        for file in files:
            ledger.read(file)


def overwriting(output: File, source: File) -> FileError:
    return FileError(f"the output {output} would overwrite the input {source}; rename it.")


def _identity(file: File) -> _Identity | None:
    try:
        status = os.stat(file)  # noqa: PTH116 (a scan has 30,000 files, and a Path costs more)
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """It changes whenever the file does."""
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
