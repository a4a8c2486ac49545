"""`lzoom zoom`."""

import re
from typing import Any

from lzoom_cli.cli import parsing
from lzoom_cli.cli.box_options import BoxOptions, FirstStageArgument, ZoomOptions
from lzoom_cli.cli.options import (
    FigureOptions,
    ImageOutput,
    ObjectiveOptions,
    RunOptions,
    ScanArgument,
)
from lzoom_cli.cli.session import STREAM, Session
from lzoom_cli.core.choices import PriorName


def zoom(
    scan: ScanArgument,
    image: FirstStageArgument,
    output: ImageOutput,
    where: BoxOptions,
    options: ZoomOptions,
    objective: ObjectiveOptions,
    picture: FigureOptions,
    run: RunOptions,
) -> None:
    """Reconstruct a box of IMAGE on a finer grid, from the measurements in SCAN.

    Repeat --roi or --roi-mm for several boxes; their outputs are numbered, as in out-1.dcm.

    Example: lzoom zoom scan.h5 first.dcm --roi 66,96,50,50 -o nodule.dcm --figure nodule.png
    """
    from lzoom_cli.cli.boxes import Boxes
    from lzoom_cli.cli.files import about, image_target
    from lzoom_cli.cli.solving import Solve
    from lzoom_cli.io.atomic import atomic
    from lzoom_cli.io.images import write_images
    from lzoom_cli.io.record import make_record
    from lzoom_cli.tasks.compare import compare, overlay
    from lzoom_cli.tasks.zoom import Zoom

    with Session(run) as session:
        goal, settings = objective.objective(), Zoom(**vars(options), seed=run.seed)
        boxes = Boxes(session, scan, image, where, goal, settings)
        names = numbered(output, len(boxes.requests))
        targets = [
            image_target(session, name, request.planes)
            for name, request in zip(names, boxes.requests, strict=True)
        ]
        figure, window = session.figure(picture.figure), parsing.window(picture.window)

        results: list[dict[str, Any]] = []
        summaries, views = [], []
        for request, target in zip(boxes.requests, targets, strict=True):
            with about(image):
                solve = Solve(session, len(request.slices), request.region)
                recorded = objective.settings(solve.lam, PriorName.TV_HESSIAN) | request.settings
                record = make_record("zoom", recorded, run.seed, request.digest())
                title = f"lzoom x{settings.factor} of {request.box}, lambda {solve.lam:g}"
                write_images(
                    target.path, request.planes, solve.images(), record, title, target.folder
                )
            result = {
                "output": target.name,
                "roi": list(vars(request.box).values()),
                **solve.facts(),
            }
            summary = solve.summary(target.name)
            bicubic, truth = request.region(solve.middle).bicubic, request.reference
            if truth:
                result |= compare(solve.shown, truth) | {"bicubic": compare(bicubic, truth)}
                summary += f", RMSE {result['rmse']:.4g} (bicubic {result['bicubic']['rmse']:.4g})"
            results.append(result)
            summaries.append(summary)
            views.append((request, bicubic, solve.shown, truth))
        if figure:
            from lzoom_cli.report.figures import ZoomView, zoom_figure

            shown = [
                ZoomView(
                    request.box,
                    bicubic,
                    zoomed,
                    truth and overlay(zoomed, truth),
                    (result["bicubic"]["rmse"], result["rmse"]) if truth else None,
                )
                for (request, bicubic, zoomed, truth), result in zip(views, results, strict=True)
            ]
            with atomic(figure) as draft:
                zoom_figure(draft, boxes.requests[0].source, shown, window)
        session.finish({**results[0], "boxes": results}, "; ".join(summaries))


def numbered(name: str, count: int) -> list[str]:
    """One output's name as it is, or `name-1.dcm`, `name-2.dcm` and so on for several."""
    if count == 1 or name == STREAM:
        return [name] * count
    parts = re.fullmatch(r"(.*?)(\.nii\.gz|\.nii|\.dcm|[/\\]*)", name, re.IGNORECASE | re.DOTALL)
    stem, ending = parts.groups() if parts else (name, "")
    return [f"{stem}-{number}{ending}" for number in range(1, count + 1)]
