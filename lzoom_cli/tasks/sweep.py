"""`sweep`."""

import shlex
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lzoom_cli.io import figure_files, own_files
from lzoom_cli.io.dicom import write as dicom_writer
from lzoom_cli.io.faults import naming
from lzoom_cli.io.images import check_image_output, write_images
from lzoom_cli.model.choices import PriorName, StepFormat, ZoomSolver
from lzoom_cli.model.depth import all_slice_planes, sliced
from lzoom_cli.model.errors import InputError, findings_among, overhearing
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.results import RegularisationPath, Result, Sweep
from lzoom_cli.model.scores import overlay, score
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import sweep as report
from lzoom_cli.report.lengths import in_lengths
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Folder, Output
from lzoom_cli.run.provenance import has_lengths
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import STEPS, SweepSettings
from lzoom_cli.settings.solving import Boxes, Objective, Zoom
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.boxes import Pairing, Request
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, name_of
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import drawing, figure_record, left_in
from lzoom_cli.tasks.problems.path import solve_path, spread
from lzoom_cli.tasks.recall import recalled, with_result
from lzoom_cli.tasks.solving import choose_lambda, objective_of, recorded_objective, report_ending
from lzoom_cli.util.progress import Progress


@taking(SweepSettings)
def sweep(
    scan: AnyScan,
    image: AnyImage | None = None,
    roi: Any = None,
    *,
    progress: Progress | None = None,
    **keywords: Any,
) -> Sweep:
    """Zoom one box at a series of lambdas, and score each on held-out views.

    Args:
        scan: A scan, or a file that holds one.
        image: The initial image: any reconstruction of the scan, or a file that holds one.
        roi: The box `(x, y, width, height)` in the image's pixels.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        A list of results by rising lambda, each with its `held_out` error.
    """
    settings = settings_of(SweepSettings, roi=roi, **keywords)
    with OpenScan(scan, image) as source:
        return sweep_box(source, settings, progress)


def sweep_box(source: OpenScan, settings: SweepSettings, progress: Progress | None) -> Sweep:
    if settings.solver == ZoomSolver.FBP:
        raise InputError("FBP has no lambda to sweep; drop --solver fbp, or run `lzoom zoom`.")
    with Job(settings, progress, source.home) as job, overhearing() as heard:
        objective, dicom = objective_of(settings), settings.format == StepFormat.DICOM
        pairing = Pairing(job, source, settings, objective, settings.only(Zoom))
        request = pairing.only_box("sweep")
        job.callback(request.forget)
        listed = sorted({lam * settings.strength for lam in settings.lambdas})
        count, ending = len(listed) or settings.steps or STEPS, "" if dicom else ".nii.gz"
        names = [f"step-{number:02}{ending}" for number in range(count)]
        output = _output(job, settings.output, names, request.planes, dicom)
        figure, title = job.figure(settings.figure, page=bool(output)), f"Box {request.named}"

        identity = request.identity | {"lambdas": listed, "steps": settings.steps or STEPS}
        shown = request.reference, settings.window, dicom
        work = Work(job, "sweep", output, request.inputs, identity, shown)
        motion_file = focusing.path_output(job, settings.save_motion, pairing.parts[0])
        if motion_file:
            motion_file.identify(work.run_sha256)
        if figure:
            figure.identify(work.run_sha256)
        # The folder's own contact sheet serves only as a PNG.
        is_drawn = bool(figure and not figure.finished and figure.path.suffix.lower() != ".png")
        if output and output.finished and not is_drawn:
            take_finished(output, count)
            steps = _recalled([output.path / name for name in names], request)
            report_ending(max(steps, key=lambda step: step.iterations), objective)
        else:
            job.enter_context(work)
            with naming(name_of(source.image, "")):
                steps, path = _solve(work, request, listed, count)
            report_ending(max(steps, key=lambda step: step.iterations), objective)
            for number, step in enumerate(steps):
                recorded = recorded_objective(objective, step.lam, PriorName.TV_HESSIAN)
                recorded["lambda_auto"] &= not listed
                record = with_result(
                    work.record(recorded | request.settings),
                    replace(step, findings=findings_among(heard)),
                )
                steps[number] = _described(step, {**record, "sweep": _summary(steps, step)})
            if output:
                with output.writing() as draft, in_lengths(has_lengths(pairing.parts)):
                    for name, step in zip(names, steps, strict=True):
                        _write_step(draft / name, step.image, dicom)
                    commands = _commands(source.scan, source.image, settings, steps)
                    report.write_sweep_report(draft, path, commands, title, settings.window)
                    figure_files.add_record(draft / "contact-sheet.png", figure_record(output))

        if figure and not figure.finished:
            with drawing(figure, pairing.parts) as draft:
                if output and not is_drawn:
                    shutil.copyfile(output.path / "contact-sheet.png", draft)
                else:
                    report.write_contact_sheet(draft, path, title, settings.window)
        if motion_file:
            focusing.save_path(motion_file, request.focus(steps.chosen))
        for number, each in enumerate(steps):
            step = replace(each, findings=findings_among(heard))
            if output:
                file = output.path / names[number]
                steps[number] = replace(step, image=left_in(file, step.image), output=str(file))
            else:
                steps[number] = replace(step, image=step.image.unwrapped())
        return steps


def _output(
    job: Job, name: str | None, steps: Sequence[str], planes: Sequence[Plane], dicom: bool
) -> Output | None:
    if name is None:
        return None
    output, slices = job.output(name, folder=Folder.SWEEP), all_slice_planes(planes)
    check_image_output(output.path / steps[0], slices, dicom)
    if dicom:
        steps = [
            f"{step}/{file}" for step in steps for file in dicom_writer.file_names(len(slices))
        ]
    output.expect([*steps, "sweep.csv", "contact-sheet.png", "index.html"])
    return output


def _solve(
    work: Work, request: Request, listed: Sequence[float], count: int
) -> tuple[Sweep, RegularisationPath]:
    """The path is chosen and scored on the middle slice, whose every step is saved."""
    pieces, truth, steps = request.pieces, request.reference, Sweep()
    middle = request.problem(center := pieces.holding(request.middle))
    leading = request.problem(request.lead)
    lambdas = listed
    if not listed:
        choice = work.once("lambda", partial(choose_lambda, leading))
        lambdas = spread(choice.lam, count)

    def piece(index: int) -> Any:
        if index == center:
            return partial(solve_path, middle, lambdas, True, keep=work.steps("step"))
        return partial(solve_path, request.problem(index), lambdas, False)

    def saved(step: int, index: int) -> Image:
        return work.saved.load(f"step-{step}-of-{index}-image")

    paths, converged = work.map("slice", len(pieces), piece, "sweeping"), True
    for index, results in enumerate(paths):
        # Slices are solved with all their steps, but steps are written with all their slices.
        for step, result in enumerate(results):
            work.saved.save(f"step-{step}-of-{index}-image", result.image)
        steps.iterations = max(steps.iterations, sum(result.iterations for result in results))
        converged &= all(result.converged for result in results)
    shown: list[Result[Any]] = [
        replace(r, image=pieces.cut(r.image, request.middle)) for r in paths[center]
    ]
    shown = [
        replace(r, roi=request.named.roi, scores=score(r.image, truth) if truth else {})
        for r in shown
    ]
    for step, result in enumerate(shown):
        images = pieces.joined(Volume(pieces.planes, partial(saved, step)))
        steps.append(replace(result, image=images, converged=converged))
    chosen, bicubic = steps.index(steps.chosen), request.bicubic(request.middle)
    return steps, RegularisationPath(shown, chosen, bicubic, truth and overlay(bicubic, truth))


def _summary(steps: Sweep, step: Result[Any]) -> Record:
    """What a step's record must hold beyond a zoom's, for `_recalled`."""
    return {"iterations": steps.iterations, "scores": step.scores}


def _recalled(files: Sequence[Path], request: Request) -> Sweep:
    steps = Sweep()
    for file in files:
        record = own_files.record_in(
            file / dicom_writer.file_names(1)[0] if file.is_dir() else file
        )
        step = _described(recalled(file, record, request.planes), record)
        steps.append(replace(step, roi=request.named.roi, scores=record["sweep"]["scores"]))
        steps.iterations = record["sweep"]["iterations"]
    return steps


def _described(step: Result[Any], record: Record) -> Result[Volume]:
    facts = {"description": f"lzoom sweep, lambda {step.lam:g}"}
    return replace(step, image=replace(sliced(step.image), record=record, facts=facts))


def _write_step(path: Path, images: Volume, dicom: bool) -> None:
    write_images(path, images.planes, images, images.record, images.facts["description"], dicom)


def _commands(
    scan: AnyScan, image: AnyImage | None, settings: SweepSettings, steps: Sweep
) -> list[str]:
    """For the page, which gets passed around: files are named without their folders."""
    words = ["lzoom", "zoom", _last_name(name_of(scan, "SCAN"))]
    if image is not None:
        words.append(_last_name(name_of(image, "IMAGE")))
    output = "zoom/" if settings.format == StepFormat.DICOM else "zoom.nii.gz"
    words += [*zoom_flags(settings), "-o", output]
    return [shlex.join([*words, "--lambda", f"{step.lam}"]) for step in steps]


def zoom_flags(settings: SweepSettings) -> Iterator[str]:
    """The flags, other than lambda's, that were given and change the pixels."""
    shaping = Boxes.options() | Zoom.options() | Objective.options()
    for name, value in settings.given().items():
        if name not in shaping.keys() - {"lam", "strength", "trust_model", "reference"}:
            continue
        for each in value if shaping[name].kind.repeats else [value]:
            if each is True:
                yield flag_of(name)
            elif isinstance(each, tuple):
                yield f"{flag_of(name)}={','.join(map(str, each))}"
            else:
                yield f"{flag_of(name)}={_last_name(str(getattr(each, '__name__', each)))}"


def _last_name(text: str) -> str:
    """Of a path. Any other text stays as it is."""
    return Path(text).name or text
