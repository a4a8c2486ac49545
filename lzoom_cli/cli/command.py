"""What every command does around its task: flags in, and messages and a result out."""

import inspect
import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any

import typer

from lzoom_cli.cli import json_result
from lzoom_cli.cli.console import Console
from lzoom_cli.cli.json_result import JsonResult
from lzoom_cli.model.errors import InputError, RunError
from lzoom_cli.run.protocol import with_protocol
from lzoom_cli.run.usage import Usage
from lzoom_cli.settings.base import Option, Settings, flag_of
from lzoom_cli.settings.commands import COMMANDS, ViewSettings
from lzoom_cli.settings.kinds import SWITCH
from lzoom_cli.settings.running import OUTPUT, RUN, Run
from lzoom_cli.util.machine import count_in_environment
from lzoom_cli.util.threads import thread_count

_STARTED = time.perf_counter()
_SHORT = {"output": ["-o"], "quiet": ["-q"]}
_JSON = {"json": OUTPUT(SWITCH, "Print the result as one JSON object.")}
_QUIET = {"quiet": RUN(SWITCH, "No progress or summary; warnings remain.")}
_THREAD_VARIABLES = (
    *(f"{library}_NUM_THREADS" for library in ("OPENBLAS", "MKL", "BLIS", "OMP")),
    "VECLIB_MAXIMUM_THREADS",
)

SCAN = typer.Argument(
    metavar="SCAN", help="lzoom's scan, a DICOM-CT-PD folder, a file that describes itself, or -."
)
ScanArgument = Annotated[str, SCAN]
ImageArgument = Annotated[
    str,
    typer.Argument(metavar="IMAGE", help="A DICOM file or folder, NIfTI, NRRD, TIFF, NPY, or -."),
]


@dataclass(frozen=True)
class Report:
    """What a command has to say of its task's result."""

    facts: Mapping[str, Any]
    """For `--json`."""
    summary: str = ""
    """For standard error."""
    text: str = ""
    """For standard output, unless that carries something else."""
    failure: str = ""
    """Why the run counts as failed, though it has a result."""


def with_flags(name: str, command: Callable[..., Report]) -> Callable[..., None]:
    """A function of arguments and `**keywords`, as Typer needs it: a parameter for each flag."""
    settings = COMMANDS[name]
    signature = inspect.signature(command).parameters
    writes, serves = issubclass(settings, Run), settings is ViewSettings
    options = settings.options() | _JSON | (_QUIET if writes or serves else {})
    arguments = [each for each in signature.values() if each.kind is each.POSITIONAL_OR_KEYWORD]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in arguments]
    parameters += [_flag(settings, *pair) for pair in options.items()]

    def call(**typed: Any) -> None:
        files = [typed.pop(argument.name) for argument in arguments]
        keywords = with_protocol(name, {key: value or None for key, value in typed.items()})
        keywords |= {key: value for key, value in typed.items() if value == ""}
        result = json_result.current.get(JsonResult())
        result.is_wanted, quiet = keywords.pop("json", False), keywords.pop("quiet", False)
        if writes or serves:
            (_write if writes else _serve)(partial(command, *files), keywords, result, quiet)
            return
        _hold_libraries(thread_count())
        with Console(True, result.warnings):
            report = command(*files, **keywords)
        if not result.is_wanted:
            print(report.text)
        result.print(report.facts)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _flag(settings: type[Settings], name: str, option: Option) -> inspect.Parameter:
    """Typer only collects the text. The setting's own kind checks it, as it does a keyword."""
    kind, default = option.kind, getattr(settings, name, None)
    declared = typer.Option(
        *_SHORT.get(name, []),
        flag_of(name),
        help=option.help + " Required." * (name == "output" and issubclass(settings, Run)),
        metavar=kind.form or None,
        show_default=f"{default:g}" if type(default) is float else bool(default) and str(default),
        rich_help_panel=option.heading,
    )
    typed: Any = bool if kind is SWITCH else list[str] if kind.repeats else str
    annotation = Annotated[typed | None, declared]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _write(
    task: Callable[..., Report], keywords: dict[str, Any], result: JsonResult, quiet: bool
) -> None:
    if not (output := keywords.get("output")):
        raise InputError("no output is named; give one with -o.")
    if output == "-" and result.is_wanted:
        raise InputError("-o - and --json both write to standard output; drop one of them.")
    threads = keywords["threads"] = Run(threads=keywords.get("threads")).threads or thread_count()
    _hold_libraries(threads)
    with Console(quiet, result.warnings) as console:
        compiling = "compiling for this machine; later runs will start at once"
        usage = Usage(on_compile=cache(partial(console.note, compiling)))
        with usage.measuring():
            report = task(progress=console.progress, **keywords)
    console.note(report.summary)
    for line in report.text.splitlines():
        (console.note if result.is_wanted or output == "-" else print)(line)
    seconds = {"total": round(time.perf_counter() - _STARTED, 4), "solve": round(usage.solve_s, 4)}
    resumed = {} if usage.resumed is None else {"resumed": usage.resumed}
    facts = {"output": output, **report.facts, "threads": threads, **resumed, "seconds": seconds}
    result.print(facts | ({"error": report.failure} if report.failure else {}))
    sys.stdout.flush()
    if report.failure:
        raise RunError(report.failure)


def _serve(
    task: Callable[..., Report], keywords: dict[str, Any], result: JsonResult, quiet: bool
) -> None:
    """A command that reports once it is ready, and goes on. After that it only warns."""
    _hold_libraries(Run(threads=keywords.get("threads")).threads or thread_count())
    with ExitStack() as stack:
        console = stack.enter_context(Console(quiet, result.warnings))

        def announce(report: Report) -> None:
            stack.close()
            if not result.is_wanted:
                print(report.text)
            result.print(report.facts)
            sys.stdout.flush()
            console.note(report.summary)
            stack.enter_context(Console(True, []))

        task(announce=announce, progress=console.progress, **keywords)


def _hold_libraries(threads: int) -> None:
    """Libraries read these as they load, and would otherwise start a thread for every core."""
    for variable in _THREAD_VARIABLES:
        os.environ[variable] = str(min(threads, count_in_environment(variable) or threads))
