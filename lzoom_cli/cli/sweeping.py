"""Sweeping slice after slice along one path of lambdas."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lzoom_cli.cli.boxes import Request
from lzoom_cli.cli.session import Session
from lzoom_cli.core.image import Image
from lzoom_cli.core.path import RegularisationPath, Step
from lzoom_cli.tasks.compare import compare, overlay
from lzoom_cli.tasks.sweep import spread, sweep


class Sweep:
    """The path is chosen and scored on the middle slice. Pixels wait on disk, a file a slice."""

    def __init__(
        self, session: Session, request: Request, lambdas: list[float] | None, steps: int
    ) -> None:
        self._session, self._count = session, len(request.slices)
        middle = self._count // 2
        region = request.region(middle)
        with session.clock.solving():
            self.lambdas = lambdas or spread(region.choose_lambda(session.progress), steps)
        self._blanks: list[Image] = []
        self._iterations, self._converged = 0, True
        for position in range(self._count):
            task = region if position == middle else request.region(position)

            def progress(stage: str, share: float, position: int = position) -> None:
                session.progress(stage, (position + share) / self._count)

            with session.clock.solving():
                results, errors = sweep(task, self.lambdas, position == middle, progress)
            np.save(session.scratch / f"{position}.npy", [r.image.pixels for r in results])
            self._blanks.append(replace(results[0].image, pixels=np.empty(0)))
            self._iterations = max(self._iterations, sum(r.iterations for r in results))
            self._converged &= all(result.converged for result in results)
            if position == middle:
                truth = request.reference
                scored = [
                    Step(
                        r.lam,
                        r.image,
                        r.misfit or 0.0,
                        error,
                        compare(r.image, truth) if truth else {},
                    )
                    for r, error in zip(results, errors, strict=True)
                ]
                bicubic = region.bicubic
                self.path = RegularisationPath(
                    scored, int(np.argmin(errors)), bicubic, truth and overlay(bicubic, truth)
                )

    def images(self, step: int) -> Iterator[Image]:
        for position, blank in enumerate(self._blanks):
            saved = np.load(self._session.scratch / f"{position}.npy", mmap_mode="r")
            yield replace(blank, pixels=np.array(saved[step]))

    def facts(self, names: Sequence[str]) -> dict[str, Any]:
        steps = [
            {
                "file": name,
                "lambda": s.lam,
                "misfit": s.misfit,
                "held_out_error": s.held_out,
                **s.scores,
            }
            for name, s in zip(names, self.path.steps, strict=True)
        ]
        return {
            "lambda": self.lambdas[self.path.chosen],
            "iterations": self._iterations,
            "converged": self._converged,
            "slices": self._count,
            "steps": steps,
        }
