"""`resolution`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any, cast

from lzoom_cli.io.faults import naming
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.grid import Box, Shape
from lzoom_cli.model.image import Image, Plane, Record
from lzoom_cli.model.on_demand import OnDemand
from lzoom_cli.model.stack import Stack
from lzoom_cli.report import resolution as report
from lzoom_cli.report import resolution_summary
from lzoom_cli.resolution.result import ResolutionMap, combined
from lzoom_cli.resolution.search import Finding
from lzoom_cli.run.job import Job
from lzoom_cli.run.pieces import Shared
from lzoom_cli.run.work import Work, take_finished
from lzoom_cli.settings.base import flag_of
from lzoom_cli.settings.commands import ResolutionSettings
from lzoom_cli.settings.resolution import Mapped
from lzoom_cli.settings.solving import (
    USUAL_FACTOR,
    Boxes,
    Objective,
    Reconstruction,
    Showing,
    Weighting,
    Zoom,
)
from lzoom_cli.tasks.boxes import Pairing
from lzoom_cli.tasks.inputs import AnyImage, AnyScan, name_of, open_images
from lzoom_cli.tasks.keywords import settings_of, taking
from lzoom_cli.tasks.open_scan import OpenScan
from lzoom_cli.tasks.outputs import deliver_images, drawing, image_output, read_back
from lzoom_cli.tasks.problems.region import with_margin
from lzoom_cli.tasks.problems.site import Site
from lzoom_cli.tasks.problems.survey import Resolution, Survey, check_memory, is_large
from lzoom_cli.tasks.problems.whole import grid_for
from lzoom_cli.tasks.recall import without_outputs
from lzoom_cli.tasks.solving import open_modelled
from lzoom_cli.tasks.telling_part import telling_part
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.progress import Progress


@taking(ResolutionSettings)
def resolution(
    scan: AnyScan,
    image: AnyImage | None = None,
    roi: Any = None,
    *,
    points: Any = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> ResolutionMap[Any]:
    """Map the smallest region whose mean is known to a given precision, after Dillon et al.

    Args:
        scan: A scan, or a file that holds one.
        image: An initial image, to map a zoom of it. Without one, the whole slice is mapped.
        roi: The box `(x, y, width, height)` to map, in the image's pixels or the whole slice's.
        points: Another name for `point`: a list of `(x, y)`.
        progress: Called with a stage's name and the share of it that is done.

    Returns:
        The map, with the most probable image and the points' kernels.
    """
    if image is None and keywords.get("factor") == USUAL_FACTOR:  # The default, spelt out.
        del keywords["factor"]
    settings = settings_of(ResolutionSettings, **{"roi": roi, "point": points} | keywords)
    return _resolution(scan, image, settings, progress)


def _resolution(
    scan: AnyScan, image: AnyImage | None, settings: ResolutionSettings, progress: Progress | None
) -> ResolutionMap[Any]:
    with Job(settings, progress) as job:
        objective = Objective(lam=settings.lam, **vars(settings.only(Weighting)))
        if image is None:
            sites = _of_slices(job, scan, settings, objective)
        else:
            sites = _of_zoom(job, scan, image, settings, objective)
        is_box = image is not None and bool(settings.roi or settings.roi_mm)
        question = Resolution.of(settings, sites.acquisition, is_box and is_large(sites.shape))
        question.places(sites.box, sites.factor)
        if not (settings.scheduler or question.tile):
            check_memory(sites.shape, sites.acquisition, sites.smaller)
        planes = [question.plane(plane) for plane in sites.planes]
        output, figure = image_output(job, settings.output, planes), job.figure(settings.figure)

        recorded = {**vars(question), **vars(settings.only(Mapped)), "series": None, "roi_mm": None}
        recorded |= {
            "roi": str(sites.box),
            "factor": sites.factor,
            "motion": settings.motion_source,
        }
        recorded |= {"precision": settings.precision, "lambda": settings.lam}
        recorded |= vars(settings.only(Weighting))
        work = Work(job, "resolution", output, sites.inputs, recorded, sites.planes)
        if figure:
            figure.identify(hash_of([work.run_sha256, settings.window]))
        asks_intervals = bool(settings.point or settings.coverage)
        # The figure shows the most probable image, which the output does not hold.
        if output and output.finished and (figure is None or figure.finished):
            record = take_finished(output, len(planes))
            _warn_of_doubts(record["summary"]["facts"], asks_intervals)
            spread: Any = deliver_images(
                None, read_back(output.path, planes), record, _title(record)
            )
            again = partial(_resolution, scan, image, without_outputs(settings), progress)
            return cast(
                Any, OnDemand(ResolutionMap, again, spread=spread, summary=record["summary"])
            )

        with work:
            with naming(name_of(image, name_of(scan, ""))):
                maps = _solve(work, sites, question, settings.precision)
            found = combined(maps)
            recorded |= {"precision": found.precision, "lambda": found.lam}
            record = work.record(recorded | {"lambda_auto": settings.lam is None})
            summary = resolution_summary.summary(_unwrapped(found))
            record = {**record, "summary": summary}
            spread = deliver_images(output, found.spread, record, _title(record))
            if figure and not figure.finished:
                with drawing(figure, sites.inputs[0]) as draft:
                    report.resolution_figure(draft, maps[len(maps) // 2], settings.window)
        _warn_of_doubts(summary["facts"], asks_intervals)
        anatomy: Any = deliver_images(None, found.anatomy, record, "lzoom most probable image")
        return replace(found, spread=spread, anatomy=anatomy, summary=summary)


def _unwrapped(found: ResolutionMap[Any]) -> ResolutionMap[Any]:
    return replace(found, spread=found.spread.unwrapped(), anatomy=found.anatomy.unwrapped())


def _title(record: Record) -> str:
    facts = record["summary"]["facts"]
    return f"lzoom spread in mm, {facts['method']}, precision {facts['precision']:g}"


@dataclass(frozen=True)
class _Sites:
    """One region on each of some slices, and what is known of them before any is set up."""

    planes: Sequence[Plane]
    box: Box
    factor: int
    shape: Shape
    """Of the unknowns."""
    acquisition: Acquisition
    recipe: Callable[[int], Callable[[], Site]]
    """Reads a slice, for a site that can be set up elsewhere."""
    inputs: Sequence[Stack[Any]]
    smaller: str
    """The flags that would shrink the problem."""


def _of_slices(job: Job, scan: AnyScan, where: Mapped, objective: Objective) -> _Sites:
    _refuse(where, ["factor", "margin", "roi_mm", "units", "series", "volume"], "needs an IMAGE")
    parts, focuser = open_modelled(job, scan, where.only(Showing))
    parts.plane.grid.check_flat("a resolution map")
    parts, how = parts.select(where.chosen(len(parts))), where.only(Reconstruction)
    grids = [grid_for(how, plane.grid) for plane in parts.planes]
    box = Box.of(*where.roi) if where.roi else Box((0, 0, 0), grids[0].shape)
    for grid in grids:
        box.check_within(grid.shape)
    focuser.start(parts.planes)
    return _Sites(
        [Plane(g.crop(box), p.placement) for g, p in zip(grids, parts.planes, strict=True)],
        box,
        1,
        grids[0].shape,
        parts[0].acquisition,
        lambda index: partial(Site.of_slice, parts[index], objective, how, box),
        [parts],
        "give a smaller --size or a larger --pixel-size, or map one box of an initial image with "
        "IMAGE --roi X,Y,W,H.",
    )


def _of_zoom(
    job: Job, scan: AnyScan, image: AnyImage, where: Mapped, objective: Objective
) -> _Sites:
    _refuse(where, ["size", "pixel_size"], "is for a whole slice; with IMAGE, give no size")
    if where.roi and where.roi_mm:
        raise InputError("a map has one box; give --roi or --roi-mm.")
    boxes, zoom = where.only(Boxes), where.only(Zoom)
    if not (where.roi or where.roi_mm):
        image = open_images(job, image, where)
        whole = Box((0, 0, 0), image.plane.grid.shape).roi
        boxes = replace(boxes, roi=(whole,), series=None, volume=None)
        zoom = replace(zoom, factor=where.factor or 1)
    pairing = Pairing(job, job.enter_context(OpenScan(scan, image)), boxes, objective, zoom)
    pairing.parts.plane.grid.check_flat("a resolution map")
    (request,) = pairing.requests
    wide = with_margin(request.box, pairing.images.planes[request.slices[0]].grid, zoom)
    return _Sites(
        request.planes,
        request.box,
        zoom.across,
        wide.refine(zoom.across).shape,
        pairing.parts[request.slices[0]].acquisition,
        lambda i: partial(
            Site.of_zoom,
            pairing.opened.initial_image(request.slices[i], request.slab),
            objective,
            zoom,
            request.box,
        ),
        request.inputs,
        "give a smaller --roi, --factor or --margin, or --tile 24.",
    )


def _refuse(where: Mapped, names: Sequence[str], reason: str) -> None:
    for name in names:
        if getattr(where, name) is not None:
            raise InputError(f"{flag_of(name)} {reason}.")


def _solve(
    work: Work, sites: _Sites, question: Resolution, precision: float | None
) -> list[ResolutionMap[Image]]:
    """One slice sets lambda and the precision. Matrices are made where they are used."""

    def site(index: int) -> Callable[[], Site]:
        make = sites.recipe(index)
        return make if question.tile else partial(_checked, make, sites.smaller)

    middle = site(telling_part(sites.inputs[0].__getitem__, len(sites.planes)))
    lam, precision = work.once("choices", partial(_choose, middle, question, precision))
    maps = []
    for index in range(len(sites.planes)):
        survey = Shared(partial(_survey, site(index), question, lam, precision))
        piece, count = (
            partial(partial, _chunk, survey),
            len(question.chunks(sites.box, sites.factor)),
        )
        chunks = list(work.map(f"slice-{index}-chunk", count, piece, "mapping", survey))
        maps.append(work.once(f"slice-{index}-map", partial(_assemble, survey, chunks)))
    return maps


def _checked(make: Callable[[], Site], smaller: str) -> Site:
    site = make()  # The object may be wider than the grid.
    check_memory(site.problem.fit.grid.shape, site.part.acquisition, smaller)
    return site


def _choose(
    make: Callable[[], Site], question: Resolution, precision: float | None, progress: Progress
) -> tuple[float, float]:
    site = make()
    return site.choose_lambda(question.method, progress), precision or site.default_precision()


def _survey(
    make: Callable[[], Site], question: Resolution, lam: float, precision: float, progress: Progress
) -> Survey:
    return Survey(make(), question, lam, precision, progress)


def _chunk(survey: Shared[Survey], chunk: int, progress: Progress) -> list[Finding]:
    ready = survey.get(progress)
    progress("mapping", 0.0)
    return ready.solve(chunk)


def _assemble(
    survey: Shared[Survey], chunks: Sequence[Sequence[Finding]], progress: Progress
) -> ResolutionMap[Image]:
    return survey.get(progress).assemble(chunks)


def _warn_of_doubts(facts: Record, asks_intervals: bool) -> None:
    if facts["undecided"]:
        warn(
            f"{facts['undecided']} points have neither a kernel nor a proof that there is none, "
            "and are NaN; raise --iterations or --precision."
        )
    elif not facts["converged"]:
        gap = (facts["largest_gap_mm"] or inf) / facts["pixel_mm"]
        warn(f"some spreads may be up to {gap:.2g} pixels too large: their search ended early.")
    if facts["doubt"]:
        (warn if asks_intervals else note)(facts["doubt"])
