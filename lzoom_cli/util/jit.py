"""How hot loops are compiled: once, cached on disk, and free of the GIL."""

import hashlib
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# No "nnan" or "ninf": a NaN must survive to the driver's check.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Any = numba.njit(nogil=True, fastmath=_FASTMATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # Numba found nowhere to write its cache.
        compiled._cache = _SharedCache(function)
    return compiled


class _SharedCache(FunctionCache):
    """Numba's cache, made safe for many processes at once. Any fault in it costs a compilation.

    Numba numbers a function's files through an index. Two processes that compile it for different
    types or processors can take the same number, and one then loads the other's code. Here a file
    is named for what it holds.
    """

    def load_overload(self, sig: Any, context: Any) -> Any:
        with suppress(Exception):
            # Compiled code needs only the runtime. Numba would load its whole compiler, in 0.3 s.
            rtsys.initialize(context)
            stamp, code = pickle.loads(self._file(sig, context.codegen()).read_bytes())
            if stamp == self._impl.locator.get_source_stamp():
                return self._impl.rebuild(context, code)
        return None

    def _save_overload(self, sig: Any, result: Any) -> None:
        if not self._impl.check_cachable(result):
            return
        file = self._file(sig, result.codegen)
        draft = file.with_suffix(f".{secrets.token_hex(8)}")
        content = dumps((self._impl.locator.get_source_stamp(), self._impl.reduce(result)))
        with suppress(OSError):
            try:
                draft.write_bytes(content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def _file(self, sig: Any, codegen: Any) -> Path:
        key = repr((numba.__version__, self._index_key(sig, codegen))).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.nbc"
        return Path(self.cache_path, name)
