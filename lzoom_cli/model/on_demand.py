"""A result of which a finished output holds only a part."""

from collections.abc import Callable
from functools import cache
from typing import Any


class OnDemand:
    """Stands for a `kind` of result. Any attribute that is not `known` has it computed, once."""

    def __init__(self, kind: type, compute: Callable[[], Any], **known: Any) -> None:
        vars(self).update(known, _kind=kind, _whole=cache(compute))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._kind

    def __getattr__(self, name: str) -> Any:
        # Notebooks and `pickle` ask for private names, and must not start a computation.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._whole(), name)
