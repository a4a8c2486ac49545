"""Loads a user's own denoiser. This runs their code, so no protocol file may name one."""

import importlib
import importlib.util
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from lzoom_cli.inverse.denoisers.checked import Denoiser, checked, describe_exception
from lzoom_cli.io.ledger import will_read
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

_turn = threading.RLock()


@contextmanager
def _foreign_code(folder: str) -> Iterator[None]:
    """A user's code need not be thread-safe, and what it prints must not mix with results.

    Its folder comes last on the path, so that the user's files cannot replace a library.
    """
    with _turn, redirect_stdout(sys.stderr):
        sys.path.append(folder)
        try:
            yield
        finally:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


@dataclass(frozen=True)
class Plugin:
    """A user's denoiser, which can be sent to a process that sees none of their files."""

    spec: str
    code: bytes
    """Its module's source, or nothing if it has none."""
    installed: bool
    """Whether the other process is to import it by name, rather than run `code`."""
    function: Denoiser = field(compare=False)
    folder: str = field(default="", compare=False)

    def __call__(self, image: Array, sigma: float) -> Array:
        with _foreign_code(self.folder):
            return self.function(image, sigma)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.spec, None if self.installed else self.code)


@lru_cache(1)
def _received(spec: str, code: bytes | None) -> Denoiser:
    return load_denoiser(spec, code)


def as_plugin(denoiser: str | Denoiser) -> Plugin:
    """A function, or the one that a text names."""
    if isinstance(denoiser, str):
        return load_denoiser(denoiser)
    name = getattr(denoiser, "__name__", "prior")
    return Plugin(name, b"", False, checked(denoiser, name))


def load_denoiser(spec: str, code: bytes | None = None) -> Plugin:
    """The function that `MODULE:FUNCTION` or `FILE.py:FUNCTION` names, already `checked`.

    `code` stands in for a file that is on another machine.
    """
    source, _, name = spec.rpartition(":")
    if not source or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"--denoiser {spec} names no function; give MODULE:FUNCTION or FILE.py:FUNCTION."
        )
    script = Path(source).expanduser() if source.endswith(".py") and not code else None
    folder = str(script.resolve().parent if script else Path.cwd())
    with _foreign_code(folder):
        module = _load_module(source, script, code)
    try:
        function: object = reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(
            f"--denoiser {spec}: {getattr(module, '__file__', None) or source} defines no {name}; "
            "check the function's name, and that this is the module you mean."
        ) from None
    if not callable(function):
        raise InputError(
            f"--denoiser {spec}: {name} is of type {type(function).__name__}; "
            "name a function of (image, sigma)."
        )
    file = Path(getattr(module, "__file__", None) or "")
    will_read(file)
    installed = not source.endswith(".py") and file != Path.cwd() / f"{source}.py"
    code = code or (file.read_bytes() if file.suffix == ".py" and file.is_file() else b"")
    return Plugin(spec, code, installed, checked(function, spec), folder)


def _load_module(source: str, file: Path | None, code: bytes | None) -> ModuleType:
    if file and not file.is_file():
        raise InputError(f"the denoiser's file {source} does not exist; check its path.")
    importlib.invalidate_caches()
    try:
        if code:
            module = sys.modules["lzoom_plugin"] = ModuleType("lzoom_plugin")
            exec(compile(code, source, "exec"), vars(module))
            return module
        return _run_file(file) if file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(
                f"the denoiser's module {source} is neither installed nor in the current folder; "
                "install it beside lzoom, or give the path of its .py file."
            ) from error
        raise InputError(
            f"the denoiser's module {source} failed to load with {describe_exception(error)}; "
            "mend it, or install what it needs beside lzoom."
        ) from error


def _run_file(file: Path) -> ModuleType:
    """Import a file under a name of its own, so that a `bm3d.py` or a `random.py` does no harm."""
    spec = importlib.util.spec_from_file_location(f"lzoom_plugin_{file.stem}", file)
    assert spec and spec.loader  # Any name that ends in .py has both.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
