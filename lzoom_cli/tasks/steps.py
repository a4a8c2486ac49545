"""A zoom that shows each of its steps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from lzoom_cli.io.faults import naming
from lzoom_cli.model.choices import ZoomSolver
from lzoom_cli.model.depth import sliced
from lzoom_cli.model.errors import InputError, Remark, findings_among, overhearing, warnings_among
from lzoom_cli.model.image import Image
from lzoom_cli.model.results import Result
from lzoom_cli.model.volume import Volume
from lzoom_cli.run.job import Job
from lzoom_cli.run.work import Work
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import ZoomSettings
from lzoom_cli.settings.solving import Zoom
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.inputs import name_of
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import deliver_images
from lzoom_cli.tasks.posed_box import PosedBox
from lzoom_cli.tasks.solving import objective_of, pooled, report_ending
from lzoom_cli.tasks.zoom import record_of, scored, title_of
from lzoom_cli.util.progress import Progress

Steps = Callable[[Job, OpenScan, ZoomSettings], Iterator[Result[Any]]]
_NOT_FOR_STEPS = {"output", "figure", "save_motion", "resume", "scheduler"}


def stepwise(
    task: Steps, source: OpenScan, settings: ZoomSettings, progress: Progress | None
) -> Iterator[Result[Any]]:
    """Between steps the job is left, so that the caller's own code runs as it would anywhere."""
    for name in settings.given().keys() & _NOT_FOR_STEPS:
        raise InputError(f"steps write nothing and run here; give {flag_of(name)} to `zoom`.")
    job = Job(settings, progress, source.home)
    steps = task(job, source, settings)
    remarks: list[Remark] = []
    while True:
        with job, naming(name_of(source.image, "")), overhearing() as heard:
            step = next(steps, None)
        if step is None:
            return
        remarks += heard
        yield replace(step, warnings=warnings_among(remarks), findings=findings_among(remarks))


def zoom_in_steps(job: Job, source: OpenScan, settings: ZoomSettings) -> Iterator[Result[Any]]:
    objective = objective_of(settings)
    pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
    request = pairing.only_box("steps")
    roi = request.named.roi
    posed = PosedBox.of(job, source, settings, "steps")
    pieces, shown = request.pieces, list(posed.direct())

    def step(images: list[Image], lam: float, iterations: int) -> Result[Any]:
        return Result(sliced(Volume.of(list(images))).unwrapped(), lam, iterations, False, roi=roi)

    if pairing.zoom.solver != ZoomSolver.FBP:
        yield step(shown, 0.0, 0)
    choice, results = posed.choice(settings.strength, job.progress), []
    for index in range(len(pieces)):
        for result in posed.request.problem(index).steps(choice.lam, job.progress):
            if result.misfit is None and result.iterations:
                for position, image in pieces.slices_of(index, result.image).items():
                    shown[position] = image
                yield step(shown, choice.lam, result.iterations)
        results.append(result)
    zoom = pooled(pieces.planes, results, choice)
    posed.iterations[choice.lam] = zoom.iterations
    zoom = scored(replace(zoom, image=pieces.joined(zoom.image)), posed.request)
    report_ending(zoom, objective)
    work = Work(job, "zoom", None, request.inputs, request.identity)
    record, title = record_of(work, pairing, request, zoom), title_of(pairing, request, zoom)
    delivered: Any = deliver_images(None, zoom.image, record, title)
    yield replace(zoom, image=delivered)
