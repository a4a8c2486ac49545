"""The one rule for all that a run writes.

- An output is written as a draft, and moved into place only when it is whole.
- It never replaces a file that the run reads, by any path or link.
- Without `force` it replaces nothing. If its name is taken during the run, it gets another.
- With `force`, a file replaces the file of its name. A folder replaces only the files of its own
  kind that lzoom wrote.
- With `resume`, an output that this very run has already written is left as it is.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum
from itertools import chain, count
from pathlib import Path

from lzoom_cli.io import own_files
from lzoom_cli.io.drafts import draft_for, merge_into, move_if_free, remove_stale_drafts
from lzoom_cli.io.ledger import Ledger
from lzoom_cli.model.errors import FileError, RunError
from lzoom_cli.model.image import Record

RUN_KEY = "run_sha256"
"""In a record: the hash of all that decided the output."""
_ENDING = re.compile(r"(\.nii\.gz|\.[a-z\d]{1,4})?$", re.IGNORECASE)


class Folder(Enum):
    """The kinds of folder, by the paths of the files in each."""

    SERIES = r"\d{5}\.dcm"
    VIEWS = r"view-\d{6}\.dcm"
    SWEEP = r"step-\d+(\.nii\.gz|/\d{5}\.dcm)|sweep\.csv|contact-sheet\.png|index\.html"
    ASSESSMENT = r"(zoom|noise|fwhm|fwhm-z)\.nii\.gz|(ttf|nps|lesions|doses|sizes)\.csv|index\.html"


class NameTaken(FileError):
    """The result is safe, but under another name."""


class Output:
    """A file, or a `folder` of some kind. `name` is as the user gave it."""

    def __init__(
        self,
        name: str,
        path: Path,
        folder: Folder | None = None,
        force: bool = False,
        ledger: Ledger | None = None,
    ) -> None:
        self.name, self.path, self.folder = name, path, folder
        self._force, self._ledger = force, ledger or Ledger()
        self._members: Sequence[str] = ()
        self._resume = False
        self.run_sha256 = ""
        self.finished: Record = {}
        """Its record, if an earlier try at this run has written it."""

    def check(self, resume: bool = False) -> None:
        """Refuse now what could not be written later. `resume` leaves the rest to `identify`."""
        self._resume = resume
        path, target = self.path, self.path.resolve()
        if not target.parent.is_dir():
            raise FileError(f"the folder for {path} does not exist; create {path.parent} first.")
        if not os.access(target.parent, os.W_OK):
            raise FileError(f"the folder for {path} is not writable; choose another output.")
        if target.exists() and not (target.is_dir() if self.folder else target.is_file()):
            wanted = "folder" if self.folder else "regular file"
            raise FileError(f"{path} exists and is not a {wanted}; choose another output.")
        self._claim(self._outgoing())
        if not resume:
            self._check_free()
        remove_stale_drafts(self._draft_name)

    def expect(self, members: Sequence[str]) -> None:
        """Name a folder's files. No other program's file may have such a name."""
        self._members = members
        for member in members if self.path.exists() else ():
            file = self.path / member
            if file.parent != self.path and (file.parent.is_symlink() or file.parent.is_file()):
                file = file.parent
            if os.path.lexists(file) and not self._is_own(file):
                self._check_free()
                raise _foreign(file)

    def identify(self, run_sha256: str) -> None:
        """Say what decides the output. With `resume`, see whether it is written already."""
        self.run_sha256 = run_sha256
        if not self._resume:
            return
        target = self.path.resolve()
        files = [target / member for member in self._members] or [target]
        if all(map(Path.is_file, files)):
            first, *rest = [file for file in files if file.suffix in (".dcm", ".gz")] or files
            record = own_files.record_in(first)
            records = chain([record], map(own_files.record_in, rest))
            if all(each.get(RUN_KEY) == run_sha256 for each in records):
                self.finished = record
                self._ledger.release(self.name)
                return
        self._check_free(", and is not the finished output of this run")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A draft to write, which becomes the output only if the block succeeds."""
        try:
            with draft_for(self._draft_name, folder=bool(self.folder)) as draft:
                yield draft
                if not self.finished:
                    self._put_in_place(draft)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise cannot_write(self.name, error) from error

    @property
    def _draft_name(self) -> Path:
        """Beside the file that a link leads to, but with the link's ending: that is the format."""
        target = self.path.resolve()
        return target if self.folder else target.with_name(self.path.name)

    def _put_in_place(self, draft: Path) -> None:
        target, outgoing = self.path.resolve(), self._outgoing()
        self._claim(outgoing)
        try:
            if self.folder and target.is_dir():
                if not self._force and any(target.iterdir()):
                    raise FileExistsError(target)
                merge_into(draft, target, outgoing)
            elif self._force and not self.folder and not target.is_dir():
                draft.replace(target)
            else:
                move_if_free(draft, target)
        except FileExistsError:
            raise NameTaken(
                f"something else was written to {self.name} during this run, and is left as it is; "
                f"this run's result is in {self._kept(draft)}."
            ) from None
        self._ledger.release(self.name)

    def _kept(self, draft: Path) -> Path:
        named = self._draft_name
        for number in count(1):
            other = named.with_name(_ENDING.sub(rf"-kept-{number}\1", named.name, count=1))
            with suppress(FileExistsError):
                move_if_free(draft, other)
                break
        return other

    def _outgoing(self) -> list[Path]:
        """The files in a folder that `force` removes."""
        target = self.path.resolve()
        if not (self.folder and self._force and target.is_dir()):
            return []
        steps = [step for step in target.glob("step-*") if not step.is_symlink()]
        files = [*target.iterdir(), *(file for step in steps for file in step.glob("*"))]
        pattern = re.compile(self.folder.value)
        named = (file for file in files if pattern.fullmatch(file.relative_to(target).as_posix()))
        return sorted(filter(self._is_own, named))

    def _is_own(self, file: Path) -> bool:
        """Several commands write a series or views, but only one a report."""
        commands = {Folder.SWEEP: "sweep", Folder.ASSESSMENT: "assess"}
        return own_files.is_own(file, commands.get(self.folder) if self.folder else None)

    def _claim(self, outgoing: Sequence[Path]) -> None:
        """A folder that holds an input is refused too, as new files would mix with it."""
        target = self.path.resolve()
        within = [*target.iterdir(), *outgoing] if self.folder and target.is_dir() else []
        self._ledger.claim(self.name, [target, *within])

    def _check_free(self, and_is: str = "") -> None:
        target = self.path.resolve()
        is_taken = any(target.iterdir()) if target.is_dir() else target.exists()
        if is_taken and not self._force:
            raise FileError(
                f"{self.path} exists{and_is}; choose another output, or overwrite it with --force."
            )


def cannot_write(name: Path | str, error: OSError) -> RunError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return RunError(f"could not write {name}: {reason}; check the disk's space.")


def _foreign(file: Path) -> FileError:
    return FileError(
        f"{file} is in the way, and is no part of an earlier output of this kind, so --force "
        "leaves it; choose another folder."
    )
