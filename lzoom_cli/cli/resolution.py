"""`lzoom resolution`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from lzoom_cli.cli.box_options import BOX
from lzoom_cli.cli.motion_options import MotionFlag
from lzoom_cli.cli.options import (
    OBJECTIVE,
    OUTPUT,
    SOLVER,
    BatchOptions,
    FigureOptions,
    ImageOptions,
    Panel,
    PixelSize,
    Projector,
    ScanArgument,
    Size,
    Slices,
    Units,
    WeightsFlag,
)
from lzoom_cli.cli.parsing import positive
from lzoom_cli.cli.session import Session
from lzoom_cli.model.choices import Weights
from lzoom_cli.model.limits import MAX_FACTOR, MAX_SIDE
from lzoom_cli.resolution.method import GAP_PIXELS, MOST_STEPS, Method

QUESTION = Panel("Resolution")


def _share(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter("it must lie between 0 and 1, as in 0.95.")
    return value


@dataclass(frozen=True)
class QuestionOptions:
    """What is asked of each point, and under which posterior."""

    method: Annotated[
        Method | None,
        QUESTION(
            "--method",
            "The prior that the map describes: L2 (lms, nnls), L1 or anisotropic TV; nn holds the "
            "image at or above zero. By default nntv, or tv for a complex image.",
        ),
    ] = None
    precision: Annotated[
        float | None,
        QUESTION(
            "--precision WIDTH",
            "The widest interval allowed for a mean, in the image's units; by default 1% of the "
            "image's range.",
            callback=positive,
        ),
    ] = None
    confidence: Annotated[
        float | None,
        QUESTION(
            "--confidence F",
            "The paper's f, a ratio of posterior densities: smaller is stricter. The default, 0.9, "
            "is only 35% coverage.",
            callback=_share,
        ),
    ] = None
    coverage: Annotated[
        float | None,
        QUESTION("--coverage P", "Set f from a Gaussian's coverage, as in 0.95.", callback=_share),
    ] = None
    stride: Annotated[
        int, QUESTION("--stride N", "Map every Nth pixel along each axis.", min=1, max=MAX_SIDE)
    ] = 1
    point: Annotated[
        list[str] | None,
        QUESTION(
            "--point X,Y",
            "Solve only here, and give the kernel and its interval. In the pixels that --roi "
            "counts; fractions reach the fine ones. Repeatable.",
        ),
    ] = None
    lam: Annotated[
        str,
        OBJECTIVE(
            "--lambda auto|VALUE",
            "The prior's weight. For TV, auto takes the one that best predicts held-out views; for "
            "L2 and L1, the one that matches the size of the image's values.",
        ),
    ] = "auto"
    strength: Annotated[
        float, OBJECTIVE("--strength K", "Multiplies lambda.", callback=positive)
    ] = 1.0
    weights: WeightsFlag = Weights.STATISTICAL
    iterations: Annotated[int, SOLVER("--iterations N", "The most to make for a point.", min=1)] = (
        MOST_STEPS
    )
    tolerance: Annotated[
        float,
        SOLVER(
            "--tolerance PIXELS", "The gap allowed between a spread's bounds.", callback=positive
        ),
    ] = GAP_PIXELS


@dataclass(frozen=True)
class SiteOptions(ImageOptions):
    """Which problem, and which part of it is mapped."""

    size: Size = None
    pixel_size: PixelSize = None
    roi: Annotated[
        str | None,
        BOX("--roi X,Y,W,H", "The box to map, in IMAGE's pixels, or else in the whole slice's."),
    ] = None
    roi_mm: Annotated[
        str | None,
        BOX("--roi-mm X,Y,Z,SIZE", "With IMAGE: a centre in the patient (LPS) and a side, in mm."),
    ] = None
    factor: Annotated[
        int | None,
        BOX(
            "--factor N", "Fine pixels along a pixel of IMAGE; 4 for a box.", min=1, max=MAX_FACTOR
        ),
    ] = None
    margin: Annotated[
        int | None,
        BOX("--margin N", "Fine pixels left free around the box; by default 12.", min=0),
    ] = None
    slices: Slices = None
    units: Units = None
    projector: Projector = None
    motion: MotionFlag = None


def resolution(
    scan: ScanArgument,
    output: Annotated[
        str, OUTPUT("-o --output MAP", "The spread in mm: .nii, .nii.gz, .dcm, FOLDER/, or -.")
    ],
    question: QuestionOptions,
    where: SiteOptions,
    picture: FigureOptions,
    run: BatchOptions,
    image: Annotated[
        str | None, typer.Argument(metavar="[IMAGE]", help="A first stage, to map a zoom of it.")
    ] = None,
) -> None:
    """Map how small a region's mean the data and a prior pin down, after Dillon et al.

    Without IMAGE, the problem is the whole slice, of up to about 128 x 128 pixels.

    With IMAGE and --roi it is the zoom's own, on the fine grid, with the outside held fixed. That
    is optimistic, as it takes the outside to be known exactly. The map describes the prior of
    --method, which is not zoom's default tv-hessian.

    Example: lzoom resolution scan.h5 first.dcm --roi 88,118,8,8 -o map.nii --figure map.png
    """
    from lzoom_cli.cli.surveying import survey

    with Session(run) as session:
        survey(session, scan, image, output, question, where, picture, run)
