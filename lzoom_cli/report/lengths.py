"""What a figure calls its lengths. Where a scan's pitch is unknown, they are not millimetres."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_unit = ContextVar("unit", default="mm")


def length_unit() -> str:
    return _unit.get()


@contextmanager
def in_lengths(are_known: bool) -> Iterator[None]:
    """Unknown ones count the detector's pixels, each of which was taken for 1 mm."""
    token = _unit.set("mm" if are_known else "px")
    try:
        yield
    finally:
        _unit.reset(token)
