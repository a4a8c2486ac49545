"""Telling values apart by their contents, which for arrays `==` and `hash` do not."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


def hash_of(value: Any) -> str:
    """The SHA-256 of arrays, numbers and text, however nested. It is the same in any process."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part)
    return digest.hexdigest()


def remembering(count: int, function: Callable[..., Value]) -> Callable[..., Value]:
    """`lru_cache`, for arguments that hold arrays."""
    cached = lru_cache(count)(lambda call: function(*call.arguments))
    return lambda *arguments: cached(_Call(hash_of(arguments), arguments))


@dataclass(frozen=True)
class _Call:
    digest: str
    arguments: tuple[Any, ...] = field(compare=False)


def _parts(value: Any) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif isinstance(value, list | tuple | range):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _parts(item)
    elif isinstance(value, Mapping):
        yield from _parts(sorted(value.items()))
    elif is_dataclass(value):
        yield from _parts([getattr(value, each.name) for each in fields(value) if each.compare])
    elif value is None or isinstance(value, str | bytes | int | float | np.generic):
        yield f"{value!r};".encode()
    elif hasattr(value, "__array__"):
        yield from _parts(np.asarray(value))
    else:
        raise TypeError(f"a {type(value).__name__} has no contents to hash")
