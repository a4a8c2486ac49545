"""How a long computation tells its caller where it is, and leaves its finished steps."""

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

Value = TypeVar("Value")

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of the stage under way and the share of it that is done, from 0 to 1."""


def silent(stage: str, share: float) -> None:
    """Report to nobody."""


class Keep(Protocol):
    def __call__(self, step: str, compute: Callable[[], Value]) -> Value:
        """The step's value: an interrupted run's if there is one, or else computed and saved."""


def forgetful(step: str, compute: Callable[[], Value]) -> Value:
    return compute()
