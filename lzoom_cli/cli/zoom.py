"""`lzoom zoom`."""

import re

from lzoom_cli.cli import parsing
from lzoom_cli.cli.box_options import BoxOptions, FirstStageArgument, ZoomOptions
from lzoom_cli.cli.options import (
    BatchOptions,
    FigureOptions,
    ImageOutput,
    ObjectiveOptions,
    ScanArgument,
)
from lzoom_cli.cli.session import STREAM, Session


def zoom(
    scan: ScanArgument,
    image: FirstStageArgument,
    output: ImageOutput,
    where: BoxOptions,
    options: ZoomOptions,
    objective: ObjectiveOptions,
    picture: FigureOptions,
    run: BatchOptions,
) -> None:
    """Reconstruct a box of IMAGE on a finer grid, from the measurements in SCAN.

    Repeat --roi or --roi-mm for several boxes; their outputs are numbered, as in out-1.dcm.

    Example: lzoom zoom scan.h5 first.dcm --roi 66,96,50,50 -o nodule.dcm --figure nodule.png
    """
    from lzoom_cli.cli.batch import Batch
    from lzoom_cli.cli.boxes import Boxes
    from lzoom_cli.cli.files import image_target
    from lzoom_cli.cli.zooming import Zoomed, draw
    from lzoom_cli.io.faults import naming

    with Session(run) as session:
        boxes = Boxes(session, scan, image, where, objective.objective(), options.zoom(run.seed))
        names = numbered(output, len(boxes.requests))
        targets = [
            image_target(session, name, request.planes)
            for name, request in zip(names, boxes.requests, strict=True)
        ]
        figure, window = session.figure(picture.figure), parsing.window(picture.window)

        with Batch(session, "zoom", targets[0], boxes.inputs, boxes.settings) as batch:
            with naming(image):
                zooms = [Zoomed(batch, request, n) for n, request in enumerate(boxes.requests)]
            for zoomed, target in zip(zooms, targets, strict=True):
                zoomed.write(target, objective)
            if figure:
                draw(figure, zooms, window)
        results = list(map(Zoomed.facts, zooms, names))
        summary = "; ".join(map(Zoomed.summary, zooms, names))
        session.finish({**results[0], "boxes": results}, summary)


def numbered(name: str, count: int) -> list[str]:
    """One output's name as it is, or `name-1.dcm`, `name-2.dcm` and so on for several."""
    if count == 1 or name == STREAM:
        return [name] * count
    parts = re.fullmatch(r"(.*?)(\.nii\.gz|\.nii|\.dcm|[/\\]*)", name, re.IGNORECASE | re.DOTALL)
    stem, ending = parts.groups() if parts else (name, "")
    return [f"{stem}-{number}{ending}" for number in range(1, count + 1)]
