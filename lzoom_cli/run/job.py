"""One call of a task: its threads, the files that it reads and writes, and its progress."""

import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from lzoom_cli.io import figure_files
from lzoom_cli.io.ledger import Ledger, keeping, overwriting
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.run.output import Folder, Output, cannot_write
from lzoom_cli.settings.running import Resumable, Run
from lzoom_cli.util.blas import serial_blas
from lzoom_cli.util.progress import STARTING, Progress, Value, reporting, silent
from lzoom_cli.util.signals import finally_even_if_signalled
from lzoom_cli.util.threads import thread_count, using_threads

STREAM = "-"
_STDIN = "standard input"


class Job(ExitStack):
    """Name every input with `source`, then every output with `output`, and only then compute.

    What it changes in the process, it changes back on leaving.
    """

    def __init__(
        self,
        settings: Run | None = None,
        progress: Progress | None = None,
        home: "Job | None" = None,
    ) -> None:
        """`home` is a job that lasts longer, whose inputs this one reads too."""
        super().__init__()
        self.settings, self._progress, self._home = settings or Run(), progress or silent, home
        self.progress = self._progress
        self._ledger = Ledger()
        self._inputs: list[Path] = []
        self._outputs: list[Path] = []
        self._read_stdin = self._may_reread = False
        self.series_named_scan = False
        """Whether `series` has picked the scan, so that the image need not have it."""
        self._to_stdout: Path | None = None
        if home:
            self.share_inputs(home)
        if self.settings.config:
            self.source(self.settings.config)

    def __enter__(self) -> Self:
        self.enter_context(using_threads(self.settings.threads or thread_count()))
        self.enter_context(serial_blas())
        self.enter_context(keeping(self._ledger))
        self.progress = self.enter_context(reporting(self._progress, STARTING))
        return self

    def share_inputs(self, other: "Job") -> None:
        """Count all that another job has read among this one's inputs."""
        self._inputs = list(dict.fromkeys([*self._inputs, *other._inputs]))
        self._ledger.include(other._ledger)
        self.series_named_scan |= other.series_named_scan
        if other._read_stdin:
            self._read_stdin = self._may_reread = True

    def source(self, name: str | os.PathLike[str]) -> Path:
        """An input's path. Standard input is copied to a file, as its formats need seeking."""
        if name != STREAM:
            self._inputs.append(Path(name))
            self._ledger.read(name)
            return Path(name)
        if self._may_reread and self._read_stdin:
            return self.scratch / _STDIN
        if self._read_stdin or sys.stdin.isatty():
            raise InputError("- stands for one input that is piped in; name a file instead.")
        self._read_stdin = True
        with self.scratch_file(_STDIN) as path, path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return path

    def once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Kept in a scratch file, since such values for all of a volume would fill the memory."""
        if not (self.scratch / name).exists():
            value = compute()
            with self.scratch_file(f"{name}-{threading.get_ident()}") as file:
                file.write_bytes(pickle.dumps(value))
                file.replace(self.scratch / name)
        return pickle.loads((self.scratch / name).read_bytes())

    def allow_rereading(self) -> None:
        """Once all inputs have been read, `-` can only stand for the same one again."""
        self._may_reread = True

    def output(
        self,
        name: str,
        stream_suffix: str = "",
        folder: Folder | None = None,
        replaces: bool = False,
    ) -> Output:
        """A checked output. `stream_suffix` names the format that `-` stands for, if any.

        One that `replaces` needs no `force`.
        """
        if name == STREAM:
            return Output(name, self._stream(stream_suffix), force=True)
        path = Path(name)
        self._check_apart_from_inputs(path)
        output = Output(name, path, folder, replaces or self.settings.force, self._ledger)
        output.check(isinstance(self.settings, Resumable) and self.settings.resume)
        if path.resolve() in self._outputs:
            raise InputError(f"{name} is named for two outputs; give each its own name.")
        self._outputs.append(path.resolve())
        return output

    def figure(self, path: Path | None, page: bool = False) -> Output | None:
        """The checked `--figure`. `page` says that something else is drawn in any case."""
        if getattr(self.settings, "window", None) and not (path or page):
            warn("--window has no effect without --figure; it changes no value in the output.")
        if path and path.suffix.lower() not in figure_files.ENDINGS:
            raise InputError(f"--figure is {path}; give a name that ends in .png, .pdf or .svg.")
        return self.output(str(path)) if path else None

    @cached_property
    def scratch(self) -> Path:
        if self._home:
            return self._home.scratch
        folder = tempfile.TemporaryDirectory(prefix="lzoom-")
        self.enter_context(finally_even_if_signalled(folder.cleanup))
        return Path(folder.name)

    @contextmanager
    def scratch_file(self, name: str) -> Iterator[Path]:
        """A temporary file to write, which lasts as long as the job."""
        try:
            yield self.scratch / name
        except OSError as error:
            raise cannot_write(f"a temporary file in {tempfile.gettempdir()}", error) from error

    def _check_apart_from_inputs(self, path: Path) -> None:
        """Neither may lie in the other, where a later run would take the two for one series."""
        target = path.resolve()
        for source in self._inputs:
            if not (source.exists() and target.exists()):
                continue
            if target.samefile(source) or target in source.resolve().parents:
                raise overwriting(path, source)
            if source.resolve() == target.parent and target.suffix.lower() in ("", ".dcm"):
                raise InputError(f"the output {path} is part of the input {source}; rename it.")

    def _stream(self, suffix: str) -> Path:
        if not suffix or self._to_stdout:
            raise InputError("this output cannot go to standard output; name it with -o.")
        if sys.stdout.isatty():
            raise InputError("-o - would write binary data to a terminal; pipe or redirect it.")
        path = self._to_stdout = self.scratch / f"output{suffix}"

        @self.push
        def send(failure: type[BaseException] | None, *_: Any) -> None:
            if failure is None:
                with path.open("rb") as file:
                    shutil.copyfileobj(file, sys.stdout.buffer)

        return path
