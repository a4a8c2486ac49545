"""`lzoom sweep`."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from lzoom_cli.cli import parsing
from lzoom_cli.cli.box_options import BoxOptions, FirstStageArgument, ZoomOptions
from lzoom_cli.cli.groups import flag_of, given
from lzoom_cli.cli.options import (
    OBJECTIVE,
    OUTPUT,
    BatchOptions,
    FigureOptions,
    ObjectiveOptions,
    ScanArgument,
)
from lzoom_cli.cli.session import Session
from lzoom_cli.model.errors import InputError

MOST_STEPS = 200


class Format(StrEnum):
    NIFTI = "nifti"
    DICOM = "dicom"


@dataclass(frozen=True)
class PathOptions:
    steps: Annotated[
        int | None,
        OBJECTIVE("--steps N", "Steps around --lambda; 12 if not given.", min=1, max=MOST_STEPS),
    ] = None
    lambdas: Annotated[
        str | None, OBJECTIVE("--lambdas A,B,...", "The steps themselves, in place of --steps.")
    ] = None
    format: Annotated[
        Format, OUTPUT("--format", "A NIfTI file or a DICOM series for each step.")
    ] = Format.NIFTI

    def listed(self, objective: ObjectiveOptions) -> list[float] | None:
        if self.lambdas is None:
            return None
        if self.steps or objective.lam != "auto":
            raise InputError("--lambdas names every step; drop --steps and --lambda.")
        values = set(parsing.numbers(self.lambdas, "--lambdas", "numbers between commas"))
        if min(values) <= 0 or len(values) > MOST_STEPS:
            raise InputError(f"--lambdas takes up to {MOST_STEPS} positive numbers.")
        return sorted(value * objective.strength for value in values)


def sweep(
    scan: ScanArgument,
    image: FirstStageArgument,
    output: Annotated[str, OUTPUT("-o --output DIR", "The folder to write.")],
    where: BoxOptions,
    options: ZoomOptions,
    path: PathOptions,
    objective: ObjectiveOptions,
    picture: FigureOptions,
    run: BatchOptions,
) -> None:
    """Zoom one box at a series of lambdas, and write a page on which to compare them.

    DIR gets the images, sweep.csv, contact-sheet.png and index.html.

    Example: lzoom sweep scan.h5 first.dcm --roi 66,96,50,50 -o path/
    """
    from lzoom_cli.cli.batch import Batch
    from lzoom_cli.cli.boxes import Boxes
    from lzoom_cli.cli.sweeping import Sweep, copy_sheet, step_ending
    from lzoom_cli.io.faults import naming
    from lzoom_cli.io.images import check_image_output
    from lzoom_cli.tasks.sweep import STEPS

    with Session(run) as session:
        goal, lambdas, steps = objective.objective(), path.listed(objective), path.steps or STEPS
        boxes = Boxes(session, scan, image, where, goal, options.zoom(run.seed))
        if len(boxes.requests) > 1:
            raise InputError("sweep takes one box; run it once for each.")
        [request], dicom = boxes.requests, path.format == Format.DICOM
        target = session.target(output, folder=True)
        check_image_output(target.path / f"step{step_ending(dicom)}", request.planes, dicom)
        figure, window = session.figure(picture.figure), parsing.window(picture.window)

        settings = boxes.settings | {"lambdas": lambdas, "steps": steps}
        with Batch(session, "sweep", target, boxes.inputs, settings) as batch:
            with naming(image):
                result = Sweep(batch, request, lambdas, steps, dicom)
            command = ["lzoom", "zoom", scan, image, *_flags(where, options, objective, run)]
            result.write(target.path, objective, command, window)
        if figure:
            copy_sheet(target.path, figure)
        facts = {"output": output, **result.facts()}
        summary = f"wrote {output}: open index.html; lambda {facts['lambda']:g} is marked"
        session.finish(facts, summary)


def _flags(*groups: Any) -> list[str]:
    """The flags, other than lambda's, that differ from their defaults and change the pixels."""
    left_out = {"lam", "strength", "reference", *vars(BatchOptions())} - {"seed"}
    return [
        f"{flag_of(name)}={each}"
        for name, value in given(*groups).items()
        if name not in left_out
        for each in (value if isinstance(value, list) else [value])
    ]
