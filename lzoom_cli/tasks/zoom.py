"""`zoom`."""

import re
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lzoom_cli.io.faults import naming
from lzoom_cli.model.choices import PriorName, ZoomSolver
from lzoom_cli.model.errors import findings_among, overhearing, warnings_among
from lzoom_cli.model.image import Record
from lzoom_cli.model.results import Result
from lzoom_cli.model.scores import score
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import STREAM, Job
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, name_of
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import deliver_images, image_output
from lzoom_cli.tasks.recall import recalled, with_result
from lzoom_cli.tasks.solving import (
    objective_of,
    recorded_objective,
    report_ending,
    solve_all,
)
from lzoom_cli.tasks.zoom_figure import draw, figure_sha256, view_of
from lzoom_cli.util.progress import Progress, saving_steps


@taking(ZoomSettings)
def zoom(
    scan: AnyScan,
    image: AnyImage | None = None,
    roi: Any = None,
    *,
    progress: Progress | None = None,
    **keywords: Any,
) -> Result[Any] | list[Result[Any]]:
    """Reconstruct a box of an image on a finer grid, from the scan's measurements.

    Args:
        scan: A scan, or a file that holds one.
        image: The initial image: any reconstruction of the scan, or a file that holds one. Without
            it, a coarse one is made, and the box is named by `roi_mm` or `roi_from`.
        roi: The box `(x, y, width, height)` or `(x, y, z, width, height, depth)` in the image's
            pixels, or a list of boxes.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The zoom, or for several boxes a list of them: every `roi`, then every `roi_mm`.
    """
    settings = settings_of(ZoomSettings, roi=roi, **keywords)
    with OpenScan(scan, image) as source:
        return zoom_boxes(source, settings, progress)


def zoom_boxes(
    source: OpenScan, settings: ZoomSettings, progress: Progress | None
) -> Result[Any] | list[Result[Any]]:
    with Job(settings, progress, source.home) as job:
        with overhearing() as of_scan:
            objective = objective_of(settings)
            pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
        requests, results, views = pairing.requests, [], []
        names = _numbered(settings.output, len(requests))
        outputs = [
            image_output(job, name, r.planes) for name, r in zip(names, requests, strict=True)
        ]
        figure = job.figure(settings.figure)
        paths = [
            focusing.path_output(job, n, pairing.parts[0])
            for n in _numbered(settings.save_motion, len(requests))
        ]
        # Each box is written as it ends, so that no later failure can take it.
        works = [
            Work(job, "zoom", output, request.inputs, request.identity)
            for output, request in zip(outputs, requests, strict=True)
        ]
        if figure:
            figure.identify(figure_sha256(works, requests, settings.window))

        for request, work, output, path in zip(requests, works, outputs, paths, strict=True):
            if path:
                path.identify(work.run_sha256)
            with ExitStack() as stack, overhearing() as of_box:
                stack.callback(request.forget)
                if output and output.finished:
                    record = take_finished(output, len(request.pieces))
                    result, destination = recall_box(output.path, record, request), None
                else:
                    with naming(name_of(source.image, "")):
                        result, destination = solve_box(stack.enter_context(work), request), output
                    result = replace(result, findings=findings_among(of_scan + of_box))
                    record = record_of(work, pairing, request, result)
                report_ending(result, objective)
                title = title_of(pairing, request, result)
                zoomed: Any = deliver_images(destination, result.image, record, title)
                if path:
                    focusing.save_path(path, request.focus(result))
                said = warnings_among(of_scan + of_box), findings_among(of_scan + of_box)
                named = replace(result, image=zoomed, output=output.name if output else None)
                results.append(replace(named, warnings=said[0], findings=said[1]))
                if figure and not figure.finished:
                    views.append(view_of(job, pairing, request, result))
        if figure and not figure.finished:
            draw(figure, pairing, views, settings.window)
        return results[0] if len(results) == 1 else results


def solve_box(work: Work, request: Request) -> Result[Volume]:
    pieces = request.pieces
    with saving_steps(work.steps("box")):
        result = solve_all(work, pieces.planes, request.lead, request.problem)
    return scored(replace(result, image=pieces.joined(result.image)), request)


def recall_box(path: Path, record: Record, request: Request) -> Result[Volume]:
    """What `solve_box` gave, from the file that it was written to."""
    result, plane = recalled(path, record, request.planes), request.planes[0]
    if plane.grid.is_deep:
        slices = result.image
        deep = cache(lambda _: replace(slices.middle, pixels=slices.pixels, plane=plane))
        result = replace(result, image=Volume([plane], deep))
    return scored(result, request)


def scored(result: Result[Volume], request: Request) -> Result[Volume]:
    scores = dict[str, Any]()
    if truth := request.reference:
        rivals = {name: score(image, truth) for name, image in request.rivals.items()}
        scores = {**score(result.image.middle, truth), **rivals}
    return replace(result, roi=request.named.roi, scores=scores)


def record_of(work: Work, pairing: Pairing, request: Request, result: Result[Any]) -> Record:
    recorded = recorded_objective(pairing.objective, result.lam, PriorName.TV_HESSIAN)
    if pairing.zoom.solver == ZoomSolver.FBP:
        recorded = {}
    return with_result(work.record(recorded | request.settings), result)


def title_of(pairing: Pairing, request: Request, result: Result[Any]) -> str:
    side_mm = pairing.zoom.pixel_size
    fine = f"{side_mm:.3g} mm" if side_mm else f"x{pairing.zoom.across}"
    how = "FBP" if pairing.zoom.solver == ZoomSolver.FBP else f"lambda {result.lam:g}"
    return f"lzoom {fine} of {request.named}, {how}"


def _numbered(name: str | None, count: int) -> list[str | None]:
    """One output's name as it is, or `name-1.dcm`, `name-2.dcm` and so on for several."""
    if count == 1 or name is None or name == STREAM:
        return [name] * count
    parts = re.fullmatch(
        r"(.*?)(\.nii\.gz|\.nii|\.tiff?|\.dcm|\.csv|[/\\]*)", name, re.IGNORECASE | re.DOTALL
    )
    stem, ending = parts.groups() if parts else (name, "")
    return [f"{stem}-{number}{ending}" for number in range(1, count + 1)]
