"""Reconstruct one region of a tomographic scan on a finer grid, from its measurements.

The names in `__all__` are the public interface; every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lzoom_cli.model.errors import InputError, LzoomWarning, RunError

if TYPE_CHECKING:
    from lzoom_cli.api import read, reconstruct, resolution, simulate, sweep, write, zoom

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "LzoomWarning",
    "RunError",
    "read",
    "reconstruct",
    "resolution",
    "simulate",
    "sweep",
    "write",
    "zoom",
]

# Python binds a folder's name here when it first loads it, which would hide the function.
import_module("lzoom_cli.resolution")
del globals()["resolution"]


def __getattr__(name: str) -> Any:
    """The functions load on first use, so that `lzoom --help` does not wait for Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("lzoom_cli.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
