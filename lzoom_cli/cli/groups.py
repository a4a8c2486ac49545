"""Options that several commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

from lzoom_cli.model.errors import warn


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, each dataclass parameter spread into its fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = parameter.annotation
        if isinstance(group, type) and is_dataclass(group):
            groups[name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def call(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    call.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def given(*groups: Any) -> dict[str, Any]:
    """The options of these groups that differ from their defaults."""
    return {
        field.name: getattr(group, field.name)
        for group in groups
        for field in fields(group)
        if getattr(group, field.name) not in (field.default, [])
    }


def flag_of(name: str) -> str:
    """How a group's field is typed."""
    return "--lambda" if name == "lam" else f"--{name.replace('_', '-')}"


def warn_of_unused(names: Collection[str], solver: str) -> None:
    """Not an error, so that one protocol can serve runs that differ only in their solver."""
    if names:
        warn(f"--solver {solver} makes no use of {', '.join(map(flag_of, names))}.")
