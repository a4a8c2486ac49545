"""Hidden drafts beside an output, and the moves that put a finished one in its place.

A run holds a lock on each of its drafts. One that nobody holds was left by a killed run.
"""

import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from lzoom_cli.util.signals import finally_even_if_signalled

if sys.platform != "win32":
    import fcntl

NAME_LENGTH = 100
"""Of an output's name, the end that fits into the names of its hidden files."""


@contextmanager
def draft_for(target: Path, folder: bool = False) -> Iterator[Path]:
    """A new, empty file or folder with the target's ending. What is left of it is removed."""
    draft = target.with_name(f".lzoom-{secrets.token_hex(4)}-{target.name[-NAME_LENGTH:]}")
    with finally_even_if_signalled(partial(remove, draft)):
        if folder:
            draft.mkdir()
        else:
            draft.touch(exist_ok=False)
        with locked(draft):
            yield draft


def remove_stale_drafts(target: Path) -> None:
    name = glob.escape(target.name[-NAME_LENGTH:])
    for draft in target.parent.glob(f".lzoom-{'[0-9a-f]' * 8}-{name}"):
        with suppress(OSError), locked(draft) as is_stale:
            if is_stale:
                remove(draft)


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """False if another run holds the file or folder. Where nothing can be locked, none does."""
    with ExitStack() as stack:
        is_ours = True
        if sys.platform != "win32":
            try:
                # NFS locks only a file that is open for writing.
                handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = os.path.samestat(os.fstat(handle), path.stat())
            except (BlockingIOError, FileNotFoundError):
                is_ours = False
            except OSError:
                pass
        yield is_ours


def move_if_free(source: Path, target: Path) -> None:
    """Rename a file or folder in one step, or raise FileExistsError. Nothing is ever replaced."""
    if source.is_dir():
        if os.path.lexists(target):
            raise FileExistsError(target)
        try:
            source.rename(target)  # The system lets a folder replace only an empty one.
        except OSError:
            if os.path.lexists(target):
                raise FileExistsError(target) from None
            raise
        return
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and many network drives have no hard links.
        target.touch(exist_ok=False)
        source.replace(target)
    else:
        source.unlink()


def merge_into(draft: Path, folder: Path, outgoing: Sequence[Path]) -> None:
    """Move a draft's files into a folder, in place of the `outgoing` ones.

    If a name is taken by any other file, this raises FileExistsError. After that or any other
    failure, both folders are as they were.
    """
    incoming = sorted(path for path in draft.rglob("*") if path.is_file())
    moves: list[tuple[Path, Path]] = []

    def move(source: Path, target: Path) -> None:
        move_if_free(source, target)
        moves.append((source, target))

    def undo() -> None:
        while moves:
            source, target = moves.pop()
            source.parent.mkdir(exist_ok=True)
            target.rename(source)
            _remove_if_empty(target.parent, folder)

    with draft_for(folder, folder=True) as aside, finally_even_if_signalled(undo):
        for number, file in enumerate(outgoing):
            move(file, aside / str(number))
        for file in incoming:
            target = folder / file.relative_to(draft)
            if target.parent.is_symlink():
                raise FileExistsError(target.parent)
            target.parent.mkdir(exist_ok=True)
            move(file, target)
        moves.clear()
    for parent in {file.parent for file in outgoing}:
        _remove_if_empty(parent, folder)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _remove_if_empty(subfolder: Path, folder: Path) -> None:
    if subfolder.parent == folder:
        with suppress(OSError):
            subfolder.rmdir()
