"""Finished pieces of a run, kept in a hidden folder beside its output until that is written."""

import io
import json
import pickle
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from lzoom_cli.io.drafts import NAME_LENGTH, draft_for, locked, remove
from lzoom_cli.model.errors import InputError, RunError, note, warn
from lzoom_cli.run.output import cannot_write
from lzoom_cli.util.signals import finally_even_if_signalled
from lzoom_cli.util.version import __version__

_MANIFEST = "run.json"
# The layers whose dataclasses are plain values: building one touches no file and runs no code.
_OWN_MODULES = tuple(
    f"lzoom_cli.{layer}."
    for layer in ("model", "assessment", "resolution", "inverse", "modalities")
)
_PLAIN_TYPES = {
    ("builtins", "complex"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}


class SavedWork:
    """`identity` holds a hash of each thing that decides the pixels, by a name that users know."""

    def __init__(self, output: Path, identity: Mapping[str, str]) -> None:
        self._output, self._identity = output, {**identity, "version": __version__}
        target = output.resolve()
        self.folder = target.with_name(f".lzoom-saved-{target.name[-NAME_LENGTH:]}")
        self._manifest = json.dumps(self._identity, sort_keys=True).encode()
        self.is_worth_keeping = False
        """Whether the work outlives a failure."""

    @contextmanager
    def opened(self, resume: bool) -> Iterator[None]:
        """Take over what an earlier run left and say so, or else start afresh.

        A run that finds another at work on the same output keeps its pieces apart.
        """
        with ExitStack() as stack:
            try:
                self.folder.mkdir(0o700, exist_ok=True)
                if not stack.enter_context(locked(self.folder)):
                    warn(f"another run is writing {self._output} too.")
                    self.folder = stack.enter_context(draft_for(self._output.resolve(), True))
                    self.folder.chmod(0o700)
            except OSError as error:
                raise cannot_write(self._output, error) from error
            self._take_over(resume)
            with finally_even_if_signalled(self._tidy):
                yield

    def remove_if_idle(self) -> None:
        """What this run left, if it was killed just after it had written its output."""
        with locked(self.folder) as is_idle:
            if is_idle and self._earlier_identity() == self._identity:
                remove(self.folder)

    def _take_over(self, resume: bool) -> None:
        earlier = self._earlier_identity()
        if earlier is not None and not resume:
            note("starting afresh; --resume would have kept earlier work")
        elif earlier is not None and earlier.get("version") != __version__:
            warn(f"the work saved for {self._output} is another version's, and is discarded.")
            resume = False
        if resume and earlier is not None and earlier != self._identity:
            names = earlier.keys() | self._identity.keys()
            changed = sorted(n for n in names if earlier.get(n) != self._identity.get(n))
            raise InputError(
                f"the work saved for {self._output} differs from this run in: "
                f"{', '.join(changed)}; repeat the first run's inputs and settings, or drop "
                "--resume to start afresh."
            )
        self.is_worth_keeping = resume and earlier is not None
        if not self.is_worth_keeping:
            for piece in self.folder.iterdir():
                remove(piece)

    def _tidy(self) -> None:
        if not self.is_worth_keeping:
            remove(self.folder)

    def save(self, name: str, value: Any) -> None:
        if not (self.folder / _MANIFEST).exists():
            self._write(_MANIFEST, self._manifest)
        content = io.BytesIO()
        _Pickler(content, pickle.HIGHEST_PROTOCOL).dump(value)
        self._write(name, self._checksum(content.getbuffer()), content.getbuffer())

    def holds(self, name: str) -> bool:
        return self._content(name) is not None

    def load(self, name: str) -> Any:
        content = self._content(name)
        if content is None:
            raise RunError(
                f"work saved in {self.folder} has vanished; check that no other run writes "
                f"{self._output}, then repeat this one with --resume."
            )
        return _Unpickler(io.BytesIO(content)).load()

    def _earlier_identity(self) -> dict[str, str] | None:
        try:
            return dict(json.loads((self.folder / _MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _write(self, name: str, *parts: bytes | memoryview) -> None:
        try:
            with draft_for(self.folder / name) as draft:
                with draft.open("wb") as file:
                    file.writelines(parts)
                draft.replace(self.folder / name)
        except OSError as error:
            raise cannot_write(self._output, error) from error

    def _content(self, name: str) -> memoryview | None:
        """None for a piece that is missing, cut short by a crash, or another run's."""
        try:
            stored = memoryview((self.folder / name).read_bytes())
        except OSError:
            return None
        return stored[4:] if stored[:4] == self._checksum(stored[4:]) else None

    def _checksum(self, content: memoryview) -> bytes:
        return zlib.crc32(content, zlib.crc32(self._manifest)).to_bytes(4)


class WorkInMemory(dict[str, Any]):
    """The same for a run without an output. Its results go on reading from it."""

    save, load, holds = dict.__setitem__, dict.__getitem__, dict.__contains__

    is_worth_keeping = False

    def opened(self, resume: bool) -> AbstractContextManager[None]:
        return nullcontext()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Some Pythons rebuild an enum through `getattr`, which is not allowed back in."""
        return (type(value), (value.value,)) if isinstance(value, Enum) else NotImplemented


class _Unpickler(pickle.Unpickler):
    """Builds arrays and lzoom's own values only, so that a saved file cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN_TYPES:
            return super().find_class(module, name)
        if module.startswith(_OWN_MODULES) and name.isidentifier():
            kind = super().find_class(module, name)
            if isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, Enum)):
                return kind
        raise RunError(
            f"the saved work holds a {module}.{name}, which lzoom does not save; drop --resume to "
            "start afresh."
        )
