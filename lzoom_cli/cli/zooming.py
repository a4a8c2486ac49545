"""One box's zoom: solved on its slices, written, scored and drawn."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lzoom_cli.cli.batch import Batch
from lzoom_cli.cli.boxes import Request
from lzoom_cli.cli.options import ObjectiveOptions
from lzoom_cli.cli.session import Target
from lzoom_cli.cli.solving import Solve
from lzoom_cli.io.atomic import atomic
from lzoom_cli.io.images import write_images
from lzoom_cli.model.choices import PriorName
from lzoom_cli.tasks.compare import compare, overlay


class Zoomed:
    def __init__(self, batch: Batch, request: Request, number: int) -> None:
        self._batch, self.request = batch, request
        self.solve = Solve(batch, len(request.slices), request.region, f"box-{number}-slice")
        self.bicubic = request.region(len(request.slices) // 2).bicubic
        self.scores: dict[str, Any] = {}
        if truth := request.reference:
            self.scores = {**compare(self.solve.shown, truth)}
            self.scores["bicubic"] = compare(self.bicubic, truth)

    @property
    def errors(self) -> tuple[float, float] | None:
        """The RMSE of plain enlargement, and of the zoom."""
        return (self.scores["bicubic"]["rmse"], self.scores["rmse"]) if self.scores else None

    def write(self, target: Target, objective: ObjectiveOptions) -> None:
        request, lam = self.request, self.solve.lam
        record = self._batch.record(
            objective.settings(lam, PriorName.TV_HESSIAN) | request.settings
        )
        title = f"lzoom x{request.settings['factor']} of {request.box}, lambda {lam:g}"
        write_images(target.path, request.planes, self.solve.images(), record, title, target.folder)

    def facts(self, output: str) -> dict[str, Any]:
        roi = list(self.request.box.roi)
        return {"output": output, "roi": roi, **self.solve.facts(), **self.scores}

    def summary(self, output: str) -> str:
        scores = ", RMSE {1:.4g} (bicubic {0:.4g})".format(*self.errors) if self.errors else ""
        return self.solve.summary(output) + scores


def draw(path: Path, zooms: Sequence[Zoomed], window: tuple[float, float] | None) -> None:
    from lzoom_cli.report.figures import ZoomView, zoom_figure

    views = []
    for zoomed in zooms:
        shown, truth = zoomed.solve.shown, zoomed.request.reference
        truth = truth and overlay(shown, truth)
        views.append(ZoomView(zoomed.request.box, zoomed.bicubic, shown, truth, zoomed.errors))
    with atomic(path) as draft:
        zoom_figure(draft, zooms[0].request.source, views, window)
