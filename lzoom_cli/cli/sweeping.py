"""Sweeping every slice along one path of lambdas, and writing the folder."""

import shlex
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.cli.batch import Batch
from lzoom_cli.cli.boxes import Request
from lzoom_cli.cli.options import ObjectiveOptions
from lzoom_cli.inverse.problem import Result
from lzoom_cli.io.atomic import atomic
from lzoom_cli.io.images import write_images
from lzoom_cli.model.choices import PriorName
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import RegularisationPath, Step
from lzoom_cli.report.sweep import write_sweep_report
from lzoom_cli.tasks.compare import compare, overlay
from lzoom_cli.tasks.sweep import spread, sweep


class Sweep:
    """The path is chosen and scored on the middle slice, whose every step is saved."""

    def __init__(
        self, batch: Batch, request: Request, lambdas: list[float] | None, steps: int, dicom: bool
    ) -> None:
        self._batch, self._request, self._dicom = batch, request, dicom
        count = len(request.slices)
        middle = request.region(count // 2)
        self._listed = lambdas is not None
        self._lambdas = lambdas or spread(batch.once("lambda", middle.choose_lambda), steps)
        self._names = [f"step-{n:02}{step_ending(dicom)}" for n in range(len(self._lambdas))]

        def piece(index: int) -> Any:
            if index == count // 2:
                return partial(sweep, middle, self._lambdas, True, keep=batch.steps("step"))
            return partial(sweep, request.region(index), self._lambdas, False)

        self._iterations, self._converged = 0, True
        for index, (results, errors) in enumerate(batch.map("slice", count, piece, "sweeping")):
            # Slices are solved with all their steps, but steps are written with all their slices.
            for name, result in zip(self._names, results, strict=True):
                batch.saved.save(f"{name}-{index}", result.image)
            self._iterations = max(self._iterations, sum(result.iterations for result in results))
            self._converged &= all(result.converged for result in results)
            if index == count // 2:
                self._path = _scored(results, errors, middle.bicubic, request.reference)

    def write(
        self,
        path: Path,
        objective: ObjectiveOptions,
        command: Sequence[str],
        window: tuple[float, float] | None,
    ) -> None:
        """`command` zooms the same box, but for its lambda and its output."""
        request, dicom = self._request, self._dicom
        output = "zoom/" if dicom else "zoom.nii.gz"
        with atomic(path, folder=True) as folder:
            for lam, name in zip(self._lambdas, self._names, strict=True):
                recorded = objective.settings(lam, PriorName.TV_HESSIAN) | request.settings
                recorded["lambda_auto"] &= not self._listed
                record, title = self._batch.record(recorded), f"lzoom sweep, lambda {lam:g}"
                images = (self._batch.saved.load(f"{name}-{i}") for i in range(len(request.slices)))
                write_images(folder / name, request.planes, images, record, title, dicom)
            commands = [
                shlex.join([*command, "--lambda", f"{lam}", "-o", output]) for lam in self._lambdas
            ]
            write_sweep_report(folder, self._path, commands, f"Box {request.box}", window)

    def facts(self) -> dict[str, Any]:
        steps = [
            {"file": name, "lambda": s.lam, "misfit": s.misfit, "held_out_error": s.held_out}
            | dict(s.scores)
            for name, s in zip(self._names, self._path.steps, strict=True)
        ]
        return {
            "lambda": self._lambdas[self._path.chosen],
            "iterations": self._iterations,
            "converged": self._converged,
            "slices": len(self._request.slices),
            "steps": steps,
        }


def step_ending(dicom: bool) -> str:
    return "" if dicom else ".nii.gz"


def copy_sheet(folder: Path, figure: Path) -> None:
    with atomic(figure) as draft:
        shutil.copyfile(folder / "contact-sheet.png", draft)


def _scored(
    results: Sequence[Result], errors: Sequence[float], bicubic: Image, truth: Image | None
) -> RegularisationPath:
    steps = [
        Step(r.lam, r.image, r.misfit or 0.0, error, compare(r.image, truth) if truth else {})
        for r, error in zip(results, errors, strict=True)
    ]
    chosen = int(np.argmin(errors))
    return RegularisationPath(steps, chosen, bicubic, truth and overlay(bicubic, truth))
