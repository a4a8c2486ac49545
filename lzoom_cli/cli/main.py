"""The `lzoom` command."""

import atexit
import errno
import gc
import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from lzoom_cli import __version__
from lzoom_cli.cli import json_result
from lzoom_cli.cli.assess import assess
from lzoom_cli.cli.batch import batch
from lzoom_cli.cli.command import Report, with_flags
from lzoom_cli.cli.compare import compare
from lzoom_cli.cli.help import Command, Overview
from lzoom_cli.cli.import_ import import_
from lzoom_cli.cli.info import info
from lzoom_cli.cli.json_result import JsonResult
from lzoom_cli.cli.reconstruct import reconstruct
from lzoom_cli.cli.resolution import resolution
from lzoom_cli.cli.samples import samples
from lzoom_cli.cli.simulate import simulate
from lzoom_cli.cli.sweep import sweep
from lzoom_cli.cli.view import view
from lzoom_cli.cli.zoom import zoom
from lzoom_cli.model.errors import InputError, RunError, explained
from lzoom_cli.util.machine import keep_freed_memory
from lzoom_cli.util.signals import end_on_signals

_CLOSED_PIPE = 141


app = typer.Typer(
    cls=Overview,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_COMMANDS: list[Callable[..., Report]]
_COMMANDS = [
    simulate,
    import_,
    reconstruct,
    view,
    zoom,
    assess,
    sweep,
    batch,
    resolution,
    compare,
    info,
    samples,
]
for command in _COMMANDS:
    name = command.__name__.rstrip("_")
    text, _, example = (command.__doc__ or "").partition("Example:")
    epilog = "Example: " + " ".join(example.split())
    app.command(name, cls=Command, help=inspect.cleandoc(text).strip(), epilog=epilog)(
        with_flags(name, command)
    )


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lzoom {__version__}")
        raise typer.Exit


@app.callback()
def lzoom(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Reconstruct one region of a tomographic scan on a finer grid, from its measurements.

    For research, not for diagnosis.
    """


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 for success, 1 for a failed run, 2 for bad usage or input."""
    if arguments is None:
        end_on_signals()
        # Combing through the libraries' objects, as they load and again at exit, costs 0.5 s.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        keep_freed_memory()
    words = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    json_result.current.set(JsonResult(is_wanted="--json" in words))
    try:
        _run(words)
    except BrokenPipeError:
        _drop_standard_output()
        os.dup2(1, 2)
        sys.exit(_CLOSED_PIPE)
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except MemoryError as error:
        _fail(explained(error), 1)
    except Exception as error:
        # Outputs explain their own faults, so this is standard output's.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            _drop_standard_output()
            _fail(f"could not write the result: {error.strerror}; check the disk's space.", 1)
        if os.environ.get("LZOOM_DEBUG"):
            raise
        _fail(f"{explained(error)}; set LZOOM_DEBUG=1 to see where it arose.", 1)


def _run(arguments: list[str]) -> None:
    try:
        app(arguments, prog_name="lzoom")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # Typer and rich make this an exit 1.
            raise stop.__context__ from None
        if explain := getattr(stop.__context__, "format_message", None):  # Typer's bad usage.
            json_result.current.get().print({"error": explain()})
        sys.stdout.flush()
        raise


def _drop_standard_output() -> None:
    """Python would complain of it again, as it flushes on its way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _fail(message: str, code: int) -> None:
    print(f"lzoom: error: {message}", file=sys.stderr)
    try:
        json_result.current.get().print({"error": message})
        sys.stdout.flush()
    except OSError:
        _drop_standard_output()
    sys.exit(code)
