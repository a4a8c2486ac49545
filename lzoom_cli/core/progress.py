"""How a long computation tells its caller where it is."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of the stage under way and the share of it that is done, from 0 to 1."""


def silent(stage: str, share: float) -> None:
    """Report to nobody."""
