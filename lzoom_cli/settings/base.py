"""What a setting is, and what every group of settings can do."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeVar, dataclass_transform

from lzoom_cli.model.errors import InputError

Group = TypeVar("Group", bound="Settings")


@dataclass(frozen=True)
class Kind:
    """The values that a setting takes, as typed text or from Python."""

    form: str
    """What follows the flag in `--help`; empty for a switch."""
    wanted: str
    """Ends the sentence "give ..." of an error."""
    convert: Callable[[Any], Any]
    """Raises ValueError or TypeError for a bad value, and leaves a converted one as it is."""
    repeats: bool = False

    def parse(self, value: Any, what: str) -> Any:
        try:
            return self.convert(value)
        except (OverflowError, TypeError, ValueError):
            shown = value[0] if isinstance(value, list) and len(value) == 1 else value
            raise InputError(f"{what} is {repr(shown)[:60]}; give {self.wanted}.") from None


@dataclass(frozen=True)
class Option:
    """The annotation of a setting. `heading` is its place in `--help`."""

    heading: str
    kind: Kind
    help: str


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings:
    """A frozen dataclass whose fields are `Annotated` with an `Option`, and checked when set."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, frozen=True, kw_only=True, eq=False, repr=False)

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            parsed = self.options()[name].kind.parse(value, flag_of(name))
            object.__setattr__(self, name, parsed)

    @classmethod
    @cache
    def options(cls) -> dict[str, Option]:
        """By name: the class's own first, then its bases' in their order."""
        found: dict[str, Option] = {}
        for owner in cls.__mro__:
            for name, hint in vars(owner).get("__annotations__", {}).items():
                found.setdefault(name, hint.__metadata__[0])
        return found

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        defaults = (
            (name, getattr(self, name), getattr(type(self), name)) for name in self.options()
        )
        return {
            name: value
            for name, value, default in defaults
            if value is not default and (type(value) is not type(default) or value != default)
        }

    def only(self, group: type[Group]) -> Group:
        """Those of these settings that `group` has."""
        return group(**{name: v for name, v in self.given().items() if name in group.options()})

    def over(self, other: "Settings") -> Self:
        """These settings, and `other`'s where these are not given."""
        return type(self)(**other.given() | self.given())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.given()})"


def flag_of(name: str) -> str:
    """How a setting is typed on the command line."""
    return "--lambda" if name == "lam" else f"--{name.replace('_', '-')}"
