"""Reconstruct one region of a tomographic scan on a finer grid, from its measurements.

The names in `__all__` are the public interface; every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lzoom_cli.model.errors import InputError, LzoomWarning, RunError
from lzoom_cli.util.deferred import defer_imports
from lzoom_cli.util.version import __version__ as __version__

if TYPE_CHECKING:
    from lzoom_cli.assessment.result import Assessment
    from lzoom_cli.model.image import Image
    from lzoom_cli.model.results import Result, Sweep
    from lzoom_cli.model.row_result import RowResult
    from lzoom_cli.model.scan import Scan
    from lzoom_cli.model.volume import Volume
    from lzoom_cli.resolution.result import ResolutionMap
    from lzoom_cli.tasks.assess import assess
    from lzoom_cli.tasks.batch import batch
    from lzoom_cli.tasks.compare import compare
    from lzoom_cli.tasks.files import info, read, write
    from lzoom_cli.tasks.import_scan import import_scan
    from lzoom_cli.tasks.operator import operator
    from lzoom_cli.tasks.reconstruct import reconstruct
    from lzoom_cli.tasks.resolution import resolution
    from lzoom_cli.tasks.samples import samples
    from lzoom_cli.tasks.simulate import simulate
    from lzoom_cli.tasks.sweep import sweep
    from lzoom_cli.tasks.workspace import Workspace
    from lzoom_cli.tasks.zoom import zoom

__all__ = [
    "Assessment", "Image", "InputError", "LzoomWarning", "ResolutionMap", "Result", "RowResult",
    "RunError", "Scan", "Sweep", "Volume", "Workspace", "assess", "batch", "compare", "import_scan",
    "info", "operator", "read", "reconstruct", "resolution", "samples", "simulate", "sweep",
    "write", "zoom",
]  # fmt: skip
_HOMES = {
    "Assessment": "assessment.result",
    "Image": "model.image",
    "ResolutionMap": "resolution.result",
    "RowResult": "model.row_result",
    "Scan": "model.scan",
    "Volume": "model.volume",
    "Workspace": "tasks.workspace",
    **dict.fromkeys(("Result", "Sweep"), "model.results"),
    **dict.fromkeys(("info", "read", "write"), "tasks.files"),
}

defer_imports()
# Python binds a folder's name here when it first loads it, which would hide the function.
import_module("lzoom_cli.resolution")
del globals()["resolution"]


def __getattr__(name: str) -> Any:
    """Public names load on first use too; see `util.deferred`."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"lzoom_cli.{_HOMES.get(name, f'tasks.{name}')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
