"""How hot loops are compiled: once, cached on disk, and free of the GIL."""

import hashlib
import inspect
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from lzoom_cli.util.sources import source_hashes
from lzoom_cli.util.version import __version__

# No "nnan" or "ninf": a NaN must survive to the driver's check.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True}
# The NUMBA_ variables that change the code. Numba's own key covers those that name the processor.
_COMPILER_SETTINGS = "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DISABLE_INTEL_SVML"


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # There is nowhere to write, or no source to read.
        compiled._cache = _SharedCache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of other kernels that is too short to bear the cost of passing it arrays."""
    options: dict[str, Any] = {"forceinline": True, "_nrt": False}
    return numba.njit(**options, **_OPTIONS, **_UNWRAPPED)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of other kernels. Python cannot call it, which spares compiling a way in."""
    return numba.njit(**_OPTIONS, **_UNWRAPPED)(function)


class _SharedCache(FunctionCache):
    """Numba's cache, made safe for upgrades and for many processes. A fault costs a compilation.

    Numba watches only a kernel's own file, though it compiles in functions and constants from
    others. It also numbers its files through an index, so two processes that compile for different
    types or processors can take the same number, and one then loads the other's code.

    Here a file is named for what it holds: MODULE.SOURCES.VARIANT.nbc. SOURCES hashes lzoom's
    version, the module and all that it imports from its package, which includes this file and its
    flags. VARIANT hashes the function, its types, the processor and the compiler.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(inspect.getfile(function))
        hashes = sorted(source_hashes(function.__module__, source).items())
        self._module = source.stem
        self._prefix = f"{self._module}.{_digest(__version__, hashes)}."

    def load_overload(self, sig: Any, context: Any) -> Any:
        with suppress(Exception):
            # Compiled code needs only the runtime. Numba would load its whole compiler, in 0.3 s.
            rtsys.initialize(context)
            code = pickle.loads(self._file(sig, context.codegen()).read_bytes())
            return self._impl.rebuild(context, code)
        return None

    def _save_overload(self, sig: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        file = self._file(sig, result.codegen)
        draft = file.with_suffix(f".{secrets.token_hex(8)}.nbc")
        content = dumps(self._impl.reduce(result))
        self._remove_stale()
        with suppress(OSError):
            try:
                draft.write_bytes(content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def _remove_stale(self) -> None:
        """Delete what was compiled from other sources of this module, renamed kernels too."""
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._module}.*.nbc"):
                if not file.name.startswith(self._prefix):
                    file.unlink(missing_ok=True)

    def _file(self, sig: Any, codegen: Any) -> Path:
        versions = [library.__version__ for library in (numba, llvmlite, np)]
        settings = [getattr(numba.config, name) for name in _COMPILER_SETTINGS]
        key = self._impl.filename_base, self._index_key(sig, codegen)
        return Path(self.cache_path, f"{self._prefix}{_digest(key, versions, settings)}.nbc")


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
