"""A task's keywords, which are its command's settings."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from lzoom_cli.model.errors import warn
from lzoom_cli.run.protocol import PRINTING, overruled, with_protocol
from lzoom_cli.settings.base import Group, Settings, flag_of
from lzoom_cli.settings.commands import COMMANDS, STEPS

Task = TypeVar("Task", bound=Callable[..., Any])


def settings_of(
    kind: type[Group], usual: Mapping[str, Any] | None = None, /, **keywords: Any
) -> Group:
    """The checked settings: the keywords, over any `usual` ones, over the `config` file."""
    [command] = (name for name, each in COMMANDS.items() if each is kind)
    if usual:
        given = {name for name, value in keywords.items() if value is not None}
        keywords |= {name: value for name, value in usual.items() if name not in overruled(given)}
    if keywords.get("steps") == STEPS and keywords.get("lambdas") is not None:
        del keywords["steps"]  # The default, spelt out.
    merged = with_protocol(command, keywords)
    return kind(**{name: value for name, value in merged.items() if name not in PRINTING})


def taking(kind: type[Settings]) -> Callable[[Task], Task]:
    """Spell out a task's `**keywords` in its signature and its docstring, for `help`."""

    def document(task: Task) -> Task:
        signature, lines = (
            inspect.signature(task),
            [inspect.getdoc(task) or "", "", "Keyword Args:"],
        )
        *parameters, _ = signature.parameters.values()
        for name, option in kind.options().items():
            if name not in signature.parameters:
                keyword = inspect.Parameter.KEYWORD_ONLY
                parameters.append(inspect.Parameter(name, keyword, default=getattr(kind, name)))
            text = f"{name}: {option.help} Takes {option.kind.wanted}."
            lines += textwrap.wrap(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
        task.__doc__ = "\n".join(lines)
        task.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return task

    return document


def warn_of_unused(names: Collection[str], solver: str) -> None:
    """Not an error, so that one protocol can serve runs that differ only in their solver."""
    if names:
        warn(f"--solver {solver} makes no use of {', '.join(map(flag_of, names))}.")
