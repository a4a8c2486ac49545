"""What a task spent, for a caller that asks: the command line reports it with `--json`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_current: ContextVar["Usage"] = ContextVar("usage")


@dataclass
class Usage:
    on_compile: Callable[[], None] = lambda: None
    solve_s: float = 0.0
    """Spent on set-up, lambda and iterations; not on files, or on compiling and loading kernels."""
    resumed: int | None = None
    """The pieces of work taken over from a killed run, if that was asked for."""

    def add_resumed(self, pieces: int) -> None:
        self.resumed = (self.resumed or 0) + pieces

    @contextmanager
    def measuring(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


def current_usage() -> Usage:
    return _current.get(Usage())
