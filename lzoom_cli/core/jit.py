"""How hot loops are compiled: once, cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": a NaN must survive to the driver's check.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found nowhere to write its cache.
        return numba.njit(**options)(function)
