"""From the arguments of `lzoom resolution` to its map, slice after slice, and its summary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lzoom_cli.cli import parsing
from lzoom_cli.cli.batch import Batch
from lzoom_cli.cli.box_options import BoxOptions
from lzoom_cli.cli.boxes import Boxes
from lzoom_cli.cli.files import image_target, open_images, open_scans
from lzoom_cli.cli.groups import flag_of
from lzoom_cli.cli.mapping import Mapper, check_size
from lzoom_cli.cli.motion import motion_source
from lzoom_cli.cli.options import BatchOptions, FigureOptions
from lzoom_cli.cli.resolution import QuestionOptions, SiteOptions
from lzoom_cli.cli.session import Session
from lzoom_cli.inverse.problem import Objective
from lzoom_cli.io.atomic import atomic
from lzoom_cli.io.faults import naming
from lzoom_cli.io.images import write_images
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Box, Shape
from lzoom_cli.model.image import Plane, Stack
from lzoom_cli.model.scan import Acquisition
from lzoom_cli.report.resolution_summary import facts, point_lines, summary
from lzoom_cli.resolution.method import CONFIDENCE, confidence_of
from lzoom_cli.resolution.result import ResolutionMap
from lzoom_cli.tasks.reconstruct import Reconstruction
from lzoom_cli.tasks.resolution import Resolution, check_method, default_method
from lzoom_cli.tasks.resolution_site import Site
from lzoom_cli.tasks.zoom import Zoom


@dataclass(frozen=True)
class Sites:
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


def survey(
    session: Session,
    scan: str,
    image: str | None,
    output: str,
    question: QuestionOptions,
    where: SiteOptions,
    picture: FigureOptions,
    run: BatchOptions,
) -> None:
    lam = parsing.number_or_auto(question.lam, "--lambda")
    if lam is not None and lam <= 0:
        raise InputError(f"--lambda is {lam:g}; give a positive number, or auto.")
    objective = Objective(lam, question.strength, weights=question.weights)
    if image is None:
        sites = _of_slices(session, scan, where, objective)
    else:
        sites = _of_zoom(session, scan, image, where, objective)
    settings = _settings(question, sites)
    if not run.scheduler:
        check_size(sites.shape, sites.acquisition, sites.smaller)
    planes = [settings.plane(plane) for plane in sites.planes]
    target = image_target(session, output, planes)
    figure, window = session.figure(picture.figure), parsing.window(picture.window)

    def mapper(index: int) -> Mapper:
        return Mapper(sites.recipe(index), settings, sites.smaller)

    recorded: dict[str, Any] = {
        **vars(settings),
        **{key: value for key, value in vars(where).items() if key not in ("series", "roi_mm")},
        **{"roi": str(sites.box), "factor": sites.factor, "precision": question.precision},
        **{"lambda": lam, "strength": question.strength, "weights": question.weights},
        "motion": motion_source(where.motion),
    }
    middle = len(planes) // 2
    with Batch(session, "resolution", target, sites.inputs, recorded) as batch:
        with naming(image or scan):
            chosen, precision = batch.once(
                "choices", partial(mapper(middle).choose, question.precision)
            )
            results = [
                mapper(index).run(batch, f"slice-{index}", plane.grid.shape, chosen, precision)
                for index, plane in enumerate(sites.planes)
            ]
        recorded |= {"precision": precision, "lambda": chosen, "lambda_auto": lam is None}
        title = f"lzoom spread in mm, {settings.method}, precision {precision:g}"
        maps = (result.spread for result in results)
        write_images(target.path, planes, maps, batch.record(recorded), title, target.folder)
        if figure:
            from lzoom_cli.report.resolution import resolution_figure

            with atomic(figure) as draft:
                resolution_figure(draft, results[middle], window)
    _finish(session, output, results, settings)


def _finish(
    session: Session, output: str, results: Sequence[ResolutionMap], settings: Resolution
) -> None:
    found = facts(results)
    gap = found["largest_gap_mm"] / results[0].anatomy.plane.grid.pixel_mm
    converged = bool(gap <= settings.gap_pixels and not found["undecided"])
    if found["undecided"]:
        warn(
            f"{found['undecided']} points have neither a kernel nor a proof that there is none, "
            "and are NaN; raise --iterations or --precision."
        )
    elif not converged:
        warn(f"some spreads may be up to {gap:.2g} pixels too large: their search ended early.")
    session.finish(
        {"output": output, **found, "converged": converged}, f"wrote {output}: {summary(results)}"
    )
    for line in point_lines(results):
        if session.options.json or output == "-":
            session.console.note(line)
        else:
            print(line)


def _settings(question: QuestionOptions, sites: Sites) -> Resolution:
    if question.confidence and question.coverage:
        raise InputError("--confidence and --coverage set the same thing; give one of them.")
    if question.point and question.stride > 1:
        raise InputError("--stride thins out a map, and --point asks for none; give one of them.")
    confidence = confidence_of(question.coverage) if question.coverage else question.confidence
    if confidence == 1:
        raise InputError(f"--coverage is {question.coverage:g}, as good as none; give more.")
    method = question.method or default_method(sites.acquisition)
    check_method(method, sites.acquisition)
    pairs = (parsing.numbers(text, "--point", "X,Y", 2) for text in question.point or [])
    points = [(x, y) for x, y in pairs]
    effort = question.tolerance, question.iterations
    settings = Resolution(method, confidence or CONFIDENCE, question.stride, points, *effort)
    settings.places(sites.box, sites.factor)
    return settings


def _of_slices(session: Session, scan: str, where: SiteOptions, objective: Objective) -> Sites:
    _refuse(where, ["factor", "margin", "roi_mm", "units", "series", "volume"], "needs an IMAGE")
    scans = open_scans(session, scan, where.projector, motion=where.motion)
    scans = scans.select(parsing.slices(where.slices, len(scans)))
    settings = Reconstruction(where.size, where.pixel_size)
    grids = [settings.grid(plane.grid) for plane in scans.planes]
    box = Box((0, 0, 0), grids[0].shape)
    if where.roi:
        box = Box.of(*parsing.whole_numbers(where.roi, "--roi", "X,Y,W,H", 4))
    for grid in grids:
        box.check_within(grid.shape)
    return Sites(
        [Plane(g.crop(box), p.placement) for g, p in zip(grids, scans.planes, strict=True)],
        box,
        1,
        grids[0].shape,
        scans[0].acquisition,
        lambda index: partial(Site.of_slice, scans[index], objective, settings, box),
        [scans],
        "give a smaller --size or a larger --pixel-size, or map one box of a first stage with "
        "IMAGE --roi X,Y,W,H.",
    )


def _of_zoom(
    session: Session, scan: str, image: str, where: SiteOptions, objective: Objective
) -> Sites:
    _refuse(where, ["size", "pixel_size"], "is for a whole slice; IMAGE and --factor set the grid")
    if where.roi and where.roi_mm:
        raise InputError("a map has one box; give --roi or --roi-mm.")
    roi, factor = where.roi, where.factor or Zoom.factor
    if not (roi or where.roi_mm):
        image = str(session.source(image))
        _, rows, columns = open_images(session, image, where).planes[0].grid.shape
        roi, factor = f"0,0,{columns},{rows}", where.factor or 1
    shared = ("series", "volume", "slices", "units", "projector", "motion")
    options = BoxOptions(
        roi=[roi] if roi else None,
        roi_mm=[where.roi_mm] if where.roi_mm else None,
        **{name: getattr(where, name) for name in shared},
    )
    zoom = Zoom(factor, where.margin)
    boxes = Boxes(session, scan, image, options, objective, zoom)
    (request,) = boxes.requests
    wide = zoom.widen(request.box, boxes.images.planes[request.slices[0]].grid.shape)
    return Sites(
        request.planes,
        request.box,
        factor,
        wide.refine(factor).shape,
        boxes.scans[request.slices[0]].acquisition,
        lambda i: partial(
            Site.of_zoom, boxes.first_stage(request.slices[i]), objective, zoom, request.box
        ),
        boxes.inputs,
        "give a smaller --roi, --factor or --margin.",
    )


def _refuse(where: SiteOptions, names: Sequence[str], reason: str) -> None:
    for name in names:
        if getattr(where, name) is not None:
            raise InputError(f"{flag_of(name)} {reason}.")
