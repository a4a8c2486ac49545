"""Solving slice after slice at one lambda, and saying how it went."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from lzoom_cli.cli.session import Session
from lzoom_cli.core.arrays import rms
from lzoom_cli.core.errors import warn
from lzoom_cli.core.image import Image
from lzoom_cli.core.progress import Progress
from lzoom_cli.tasks.problem import Result


class Task(Protocol):
    def choose_lambda(self, progress: Progress) -> float: ...

    def solve(self, lam: float, progress: Progress) -> Result: ...


class Solve:
    """Lambda is chosen on the middle slice and serves them all, so that they look alike."""

    def __init__(self, session: Session, count: int, prepare: Callable[[int], Task]) -> None:
        self._session, self._count, self._prepare = session, count, prepare
        self.middle = count // 2
        self._iterations, self._converged = 0, True
        self._misfits: dict[str, list[float]] = {}
        self._middle_task = prepare(self.middle)
        with session.clock.solving():
            self.lam = self._middle_task.choose_lambda(session.progress)

    def images(self) -> Iterator[Image]:
        """Each slice is solved when it is asked for. The middle one is kept, as `shown`."""
        for index in range(self._count):
            task = self._middle_task if index == self.middle else self._prepare(index)
            with self._session.clock.solving():
                result = task.solve(self.lam, self._progress(index))
            self._iterations = max(self._iterations, result.iterations)
            self._converged &= result.converged
            for when, misfit in ("before", result.misfit_before), ("after", result.misfit):
                if misfit is not None:
                    self._misfits.setdefault(when, []).append(misfit)
            if index == self.middle:
                self.shown = result.image
            yield result.image
        if not self._converged:
            warn(f"the image was still changing after {self._iterations} iterations.")

    def facts(self) -> dict[str, Any]:
        """The most iterations that a slice took, and the slices' RMS misfit."""
        facts = {"lambda": self.lam, "iterations": self._iterations, "converged": self._converged}
        misfit = {when: rms(np.array(values)) for when, values in self._misfits.items()}
        return {**facts, "slices": self._count, "misfit": misfit}

    def summary(self, output: str) -> str:
        misfit = " to ".join(f"{value:.4g}" for value in self.facts()["misfit"].values())
        how = f": lambda {self.lam:g}, {self._iterations} iterations, misfit {misfit}"
        return f"wrote {output}{how if misfit else ''}"

    def _progress(self, index: int) -> Progress:
        return lambda stage, share: self._session.progress(stage, (index + share) / self._count)
