"""The options of the commands that work on a box."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from lzoom_cli.cli.groups import given, warn_of_unused
from lzoom_cli.cli.motion_options import MotionFlag
from lzoom_cli.cli.options import (
    INPUT,
    OBJECTIVE,
    SOLVER,
    ImageOptions,
    Panel,
    PartFlag,
    Projector,
    Slices,
    Units,
)
from lzoom_cli.model.choices import Estimator, Model, Momentum, Part, ZoomSolver
from lzoom_cli.model.limits import MAX_FACTOR

if TYPE_CHECKING:
    from lzoom_cli.tasks.zoom import Zoom

BOX = Panel("Box")

# Optional only to the parser, so that someone who has just an image is told why that cannot work.
FirstStageArgument = Annotated[
    str,
    typer.Argument(
        metavar="IMAGE",
        default_factory=str,
        show_default=False,
        help="A reconstruction of SCAN, by any software: DICOM, NIfTI or -. Required.",
    ),
]


@dataclass(frozen=True)
class BoxOptions(ImageOptions):
    """What is read, and where the boxes lie."""

    roi: Annotated[
        list[str] | None,
        BOX("--roi X,Y,W,H", "First column, first row, width and height, in IMAGE's pixels."),
    ] = None
    roi_mm: Annotated[
        list[str] | None,
        BOX("--roi-mm X,Y,Z,SIZE", "A centre in the patient (LPS) and a side, in mm."),
    ] = None
    reference: Annotated[
        str | None, INPUT("--reference IMAGE", "A truth to score against. It steers nothing.")
    ] = None
    slices: Slices = None
    units: Units = None
    projector: Projector = None
    part: PartFlag = Part.MAGNITUDE
    motion: MotionFlag = None


@dataclass(frozen=True)
class ZoomOptions:
    factor: Annotated[
        int, BOX("--factor N", "Fine pixels along a pixel of IMAGE.", min=1, max=MAX_FACTOR)
    ] = 4
    margin: Annotated[
        int | None,
        BOX("--margin N", "Fine pixels solved around the box, then cropped; by default 12.", min=0),
    ] = None
    solver: Annotated[
        ZoomSolver,
        SOLVER("--solver", "Full gradients, or minibatches. auto is lzfg, or primal-dual for PET."),
    ] = ZoomSolver.AUTO
    momentum: Annotated[Momentum, SOLVER("--momentum", "LZFG's rule.")] = Momentum.FISTA
    estimator: Annotated[Estimator, SOLVER("--estimator", "LZSG's gradient.")] = Estimator.SAGA
    model: Annotated[
        Model, OBJECTIVE("--model", "Project the fine grid, or first shrink it as the paper does.")
    ] = Model.FINE

    def zoom(self, seed: int) -> "Zoom":
        from lzoom_cli.tasks.zoom import Zoom

        unused = "momentum" if self.solver == ZoomSolver.LZSG else "estimator"
        warn_of_unused(given(self).keys() & {unused}, self.solver)
        return Zoom(**vars(self), seed=seed)
