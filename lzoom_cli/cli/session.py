"""One run of a command: its files, its console and its result."""

import json
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property
from math import isfinite
from pathlib import Path
from typing import Any, Self

from lzoom_cli.cli.console import Console
from lzoom_cli.cli.options import RunOptions
from lzoom_cli.cli.signals import finally_even_if_signalled
from lzoom_cli.io.atomic import check_output
from lzoom_cli.model.errors import InputError, LzoomNote, LzoomWarning
from lzoom_cli.run.clock import Clock

STREAM = "-"


@dataclass(frozen=True)
class Target:
    """An output: the name that the user gave, and the path that is written."""

    name: str
    path: Path
    folder: bool = False


class Session:
    """Name every input with `source`, then every output with `target`, and only then compute."""

    def __init__(self, options: RunOptions) -> None:
        self.options = options
        self.facts: dict[str, Any] = {"threads": options.threads}
        """What every result of `--json` holds, beside the command's own."""
        self._inputs = [options.config] if options.config else []
        self._outputs: list[Path] = []
        self._read_stdin = False
        self._to_stdout: Path | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self.console = Console(self.options.quiet)
        self._stack.enter_context(finally_even_if_signalled(self.console.close))
        note = "compiling for this machine; later runs will start at once"
        self.clock = Clock(on_compile=cache(lambda: self.console.note(note)))
        self._stack.enter_context(warnings.catch_warnings())
        if not os.environ.get("LZOOM_DEBUG"):
            warnings.simplefilter("ignore")
        warnings.simplefilter("always", LzoomWarning)
        warnings.showwarning = self._show
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def on_exit(self, chore: Callable[[], None]) -> None:
        self._stack.callback(chore)

    @property
    def progress(self) -> Callable[[str, float], None]:
        return self.console.progress

    def source(self, name: str | Path) -> Path:
        """An input's path. Standard input is copied to a file, as its formats need seeking."""
        if name != STREAM:
            self._inputs.append(Path(name))
            return Path(name)
        if self._read_stdin or sys.stdin.isatty():
            raise InputError("- stands for one input that is piped in; name a file instead.")
        self._read_stdin, path = True, self.scratch / "standard input"
        with path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return path

    def target(self, name: str, stream_suffix: str = "", folder: bool | None = None) -> Target:
        """A checked output. `stream_suffix` names the format that `-` stands for, if any."""
        if name == STREAM:
            self._to_stdout = self._check_stdout(stream_suffix)
            return Target(name, self._to_stdout)
        path, folder = Path(name), name.endswith(("/", os.sep)) if folder is None else folder
        check_output(path, self.options.force, self._inputs, folder)
        if path.resolve() in self._outputs:
            raise InputError(f"{name} is named for two outputs; give each its own name.")
        self._outputs.append(path.resolve())
        return Target(name, path, folder)

    def figure(self, path: Path | None) -> Path | None:
        if path and path.suffix.lower() != ".png":
            raise InputError(f"--figure is {path}; give a name that ends in .png.")
        return self.target(str(path)).path if path else None

    def finish(self, result: Mapping[str, Any], summary: str) -> None:
        """Send the output or the JSON result to standard output, and the summary to the console."""
        self.console.close()
        if self._to_stdout:
            with self._to_stdout.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
        self.console.note(summary)
        if self.options.json:
            print_json({**result, **self.facts, "seconds": self.clock.seconds()})
        sys.stdout.flush()

    def _show(self, message: Warning | str, *_: Any, **__: Any) -> None:
        (self.console.note if isinstance(message, LzoomNote) else self.console.warn)(str(message))

    def _check_stdout(self, suffix: str) -> Path:
        if not suffix or self._to_stdout:
            raise InputError("this output cannot go to standard output; name it with -o.")
        if self.options.json:
            raise InputError("-o - and --json both write to standard output; drop one of them.")
        if sys.stdout.isatty():
            raise InputError("-o - would write binary data to a terminal; pipe or redirect it.")
        return self.scratch / f"output{suffix}"

    @cached_property
    def scratch(self) -> Path:
        folder = tempfile.TemporaryDirectory(prefix="lzoom-")
        self._stack.enter_context(finally_even_if_signalled(folder.cleanup))
        return Path(folder.name)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
