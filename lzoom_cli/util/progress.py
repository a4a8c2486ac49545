"""How a long computation tells its caller where it is, and leaves its finished steps."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol, TypeAlias, TypeVar

Value = TypeVar("Value")

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of the stage under way and the share of it that is done, from 0 to 1."""


def silent(stage: str, share: float) -> None:
    """Report to nobody."""


class _Reporter:
    def __init__(self, progress: Progress, stage: str | None) -> None:
        self._progress, self._time = progress, time.monotonic()
        self.latest = (stage, 0.0) if stage else None

    def __call__(self, stage: str, share: float) -> None:
        self.latest, self._time = (stage, share), time.monotonic()
        self._progress(stage, share)

    def pulse(self) -> None:
        if self.latest and time.monotonic() > self._time + _PULSE_S:
            self(*self.latest)


STARTING = "starting"
_PULSE_S = 0.2
_reporter: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def reporting(progress: Progress, stage: str | None = None) -> Iterator[Progress]:
    """Within the block, `report` and `pulse` go to `progress`. So does what it yields.

    Until the first report, a pulse names `stage`.
    """
    reporter = _Reporter(progress, stage)
    token = _reporter.set(reporter)
    try:
        yield reporter
    finally:
        _reporter.reset(token)


def report(stage: str, share: float) -> None:
    """To the current run, for a set-up that outlives the run that first asked for it."""
    if reporter := _reporter.get():
        reporter(stage, share)


def pulse() -> None:
    """Repeat the latest report, if that is not fresh. A caller cancels a run by raising there."""
    if reporter := _reporter.get():
        reporter.pulse()


class Keep(Protocol):
    def __call__(self, step: str, compute: Callable[[], Value]) -> Value:
        """The step's value: an interrupted run's if there is one, or else computed and saved."""


def forgetful(step: str, compute: Callable[[], Value]) -> Value:
    return compute()


_keep: ContextVar[Keep] = ContextVar("keep", default=forgetful)


@contextmanager
def saving_steps(keep: Keep) -> Iterator[None]:
    """Within the block, `kept` goes to `keep`."""
    token = _keep.set(keep)
    try:
        yield
    finally:
        _keep.reset(token)


def kept(step: str, compute: Callable[[], Value]) -> Value:
    """A long step of a set-up, which the current run may save."""
    return _keep.get()(step, compute)
