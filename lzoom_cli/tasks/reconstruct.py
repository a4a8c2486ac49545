"""`reconstruct`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from lzoom_cli.io import displacements, sample_path
from lzoom_cli.io.faults import naming
from lzoom_cli.modalities.ct.motion.framing import motion_of
from lzoom_cli.model.choices import BASELINES, PriorName, WholeSolver
from lzoom_cli.model.depth import deepened
from lzoom_cli.model.errors import InputError, findings_among, note, overhearing
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.results import Result
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.report import figures
from lzoom_cli.run.job import Job
from lzoom_cli.run.output import Output
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.commands import ReconstructSettings
from lzoom_cli.settings.running import Slices
from lzoom_cli.settings.solving import Objective, Reconstruction, ScanReading
from lzoom_cli.tasks import focusing
from lzoom_cli.tasks.coupling import Pieces
from lzoom_cli.tasks.inputs import AnyScan, name_of
from lzoom_cli.tasks.keywords import settings_of, taking, warn_of_unused
from lzoom_cli.tasks.outputs import deliver_images, drawing, image_output
from lzoom_cli.tasks.problems.whole import Whole, grid_for, slabs_of
from lzoom_cli.tasks.recall import recalled, with_result
from lzoom_cli.tasks.solving import (
    objective_of,
    open_modelled,
    recorded_model,
    recorded_objective,
    report_ending,
    solve_all,
    warn_if_frame_in_doubt,
    warn_of_idle,
)
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Progress
from lzoom_cli.util.threads import thread_count

_GLIMPSE = 32

_FEWEST_SLICES, _MOST_VOXELS = 4, 2**27


@taking(ReconstructSettings)
def reconstruct(scan: AnyScan, *, progress: Progress | None = None, **keywords: Any) -> Result[Any]:
    """Reconstruct the whole field of view: the initial image, on which to pick a box.

    Args:
        scan: A scan, or a file that holds one.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The image, with the lambda used and how the solver ended.
    """
    settings = settings_of(ReconstructSettings, **keywords)
    with Job(settings, progress) as job, overhearing() as heard:
        objective, how = objective_of(settings), settings.only(Reconstruction)
        _warn_if_no_prior(how, objective, settings)
        parts, focuser = open_modelled(job, scan, settings)
        warn_of_idle(objective, parts)
        warn_if_frame_in_doubt(parts)
        deep = parts.plane.grid.is_deep
        parts, planes, lead, prepare = (_slabs if deep else _slices)(
            parts, settings, objective, how
        )
        couple = how.couple_slices and how.solver not in BASELINES
        pieces = Pieces(planes, prepare, couple)
        output, figure = image_output(job, settings.output, planes), job.figure(settings.figure)
        motion_file = _motion_output(job, settings.save_motion, parts)

        recorded = {**vars(how), **recorded_model(settings), "seed": None}
        work = Work(job, "reconstruct", output, [parts], recorded | vars(objective))
        if figure:
            figure.identify(hash_of([work.run_sha256, settings.window]))
        if motion_file:
            motion_file.identify(work.run_sha256)

        if output and output.finished:
            record = take_finished(output, len(pieces))
            result = recalled(output.path, record, planes)
            report_ending(result, objective)
            image = deliver_images(None, result.image, record, _title(record["settings"]))
        else:
            job.enter_context(work)
            focuser.start(parts.planes)
            with naming(name_of(scan, "")):
                name = "slab" if deep or couple else "slice"
                result = solve_all(
                    work, pieces.planes, pieces.holding(lead()), pieces.problem, name
                )
            result = replace(result, image=pieces.joined(result.image))
            report_ending(result, objective)
            if how.solver in BASELINES:
                recorded["iterations"] = result.iterations or None
            else:
                recorded |= recorded_objective(objective, result.lam, PriorName.TV)
            record = with_result(
                work.record(recorded), replace(result, findings=findings_among(heard))
            )
            image = deliver_images(output, result.image, record, _title(recorded))

        if sample_path.is_path_file(settings.save_motion or ""):
            focuser.start(parts.planes)
            focusing.save_path(motion_file, parts.middle.focus)
        elif motion_file and not motion_file.finished:
            motions = [*map(motion_of, parts)]
            with motion_file.writing() as draft:
                displacements.write_displacements(draft, parts.planes, motions, record)
        if figure and not figure.finished:
            shown = _pictured(result.image, deep)
            with drawing(figure, parts) as draft:
                figures.image_figure(draft, shown, settings.window, _title(record["settings"]))
        result = replace(result, output=settings.output, findings=findings_among(heard))
        return replace(result, image=image)  # type: ignore[arg-type]


def _pictured(slices: Volume, is_deep: bool) -> Image:
    """Separate slices are shown as a volume if they make one of a modest size."""
    if is_deep:
        return deepened(slices)
    if (
        len(slices) >= _FEWEST_SLICES
        and len(slices) * prod(slices.plane.grid.shape) <= _MOST_VOXELS
    ):
        with suppress(InputError):
            return deepened(slices)
    return slices.middle


def _title(recorded: Record) -> str:
    if recorded["solver"] in BASELINES:
        return f"lzoom {recorded['solver'].upper()}"
    return f"lzoom {recorded['prior']}, lambda {recorded['lambda']:g}"


_Pieces = tuple[Scan, list[Plane], Callable[[], int], Callable[[int], Whole]]
"""The parts that are read; each piece's plane; which piece sets lambda; and each one's problem."""


def _slices(scan: Scan, which: Slices, objective: Objective, how: Reconstruction) -> _Pieces:
    parts = scan.select(which.chosen(len(scan)))
    planes = [Plane(grid_for(how, plane.grid), plane.placement) for plane in parts.planes]
    lead = partial(telling_part, parts.__getitem__, len(parts))
    return parts, planes, lead, lambda index: Whole(parts[index], objective, how)


def _slabs(scan: Scan, which: Slices, objective: Objective, how: Reconstruction) -> _Pieces:
    part = scan[0]
    grid = grid_for(how, part.plane.grid)
    if not (how.size or how.pixel_size) and grid.pixel_mm > 1.01 * part.acquisition.sampling_mm:
        note(
            f"the voxels are {grid.pixel_mm:.3g} mm, coarser than the scan's "
            f"{part.acquisition.sampling_mm:.3g} mm; --size or --pixel-size sets others."
        )
    if ends_mm := part.acquisition.views.ends_mm:
        note(
            f"the helix covers {part.plane.grid.size_mm[0]:.1f} mm; the {ends_mm[0]:.1f} and "
            f"{ends_mm[1]:.1f} mm at its ends, which too few views see, are left out."
        )
    chosen = which.chosen(grid.shape[0])
    if len(chosen) < 2:
        raise InputError("a cone-beam scan gives a volume; ask for two --slices or more.")
    slabs = slabs_of(grid.slab(chosen))

    def prepare(index: int) -> Whole:
        return Whole(scan[0], objective, how, slabs[index])

    def coarse(index: int) -> Part:
        return part.reduced(slabs[index], slabs[index].resize(_GLIMPSE))

    prepare(0).check_memory(min(len(slabs), thread_count()))
    planes = [Plane(slab, part.plane.placement) for slab in slabs]
    return scan, planes, partial(telling_part, coarse, len(slabs)), prepare


def _warn_if_no_prior(how: Reconstruction, objective: Objective, reading: ScanReading) -> None:
    if how.solver in BASELINES:
        used = ["size", "pixel_size", "solver", "seed", "filter"]
        used += ["iterations"] * (how.solver == WholeSolver.OSEM)
        given = [*how.given(), *objective.given(), *(reading.given().keys() & {"projector"})]
        warn_of_unused([name for name in given if name not in used], how.solver)
    elif how.filter:
        warn_of_unused(["filter"], how.solver)


def _motion_output(job: Job, name: str | None, parts: Scan) -> Output | None:
    if name is None:
        return None
    if sample_path.is_path_file(name):
        return focusing.path_output(job, name, parts[0])
    displacements.check_displacements_output(Path(name), parts.planes)
    motion_of(parts[0])
    return job.output(name)
