"""Solving every slice at one lambda, and saying how it went."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from lzoom_cli.cli.batch import Batch
from lzoom_cli.inverse.problem import Result
from lzoom_cli.model.errors import warn
from lzoom_cli.model.image import Image
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.progress import Progress


class Task(Protocol):
    """Picklable, and cheap until it is first used."""

    def choose_lambda(self, progress: Progress) -> float: ...

    def solve(self, lam: float, progress: Progress) -> Result: ...


class Solve:
    """Lambda is chosen on the middle slice and serves them all, so that they look alike."""

    def __init__(
        self, batch: Batch, count: int, prepare: Callable[[int], Task], name: str = "slice"
    ) -> None:
        middle = prepare(count // 2)
        self.lam = batch.once(f"{name}-lambda", middle.choose_lambda)

        def piece(index: int) -> Callable[[Progress], Result]:
            return partial((middle if index == count // 2 else prepare(index)).solve, self.lam)

        self._results = batch.map(name, count, piece, "solving slices")
        self.shown = self._results[count // 2].image
        self._iterations, self._converged = 0, True
        self._misfits: dict[str, list[float]] = {}
        for result in self._results:
            self._tally(result)
        if not self._converged:
            warn(f"the image was still changing after {self._iterations} iterations.")

    def images(self) -> Iterator[Image]:
        return (result.image for result in self._results)

    def facts(self) -> dict[str, Any]:
        """The most iterations that a slice took, and the slices' RMS misfit."""
        facts = {"lambda": self.lam, "iterations": self._iterations, "converged": self._converged}
        misfit = {when: rms(np.array(values)) for when, values in self._misfits.items()}
        return {**facts, "slices": len(self._results), "misfit": misfit}

    def summary(self, output: str) -> str:
        misfit = " to ".join(f"{value:.4g}" for value in self.facts()["misfit"].values())
        how = f": lambda {self.lam:g}, {self._iterations} iterations, misfit {misfit}"
        return f"wrote {output}{how if misfit else ''}"

    def _tally(self, result: Result) -> None:
        self._iterations = max(self._iterations, result.iterations)
        self._converged &= result.converged
        for when, misfit in ("before", result.misfit_before), ("after", result.misfit):
            if misfit is not None:
                self._misfits.setdefault(when, []).append(misfit)
