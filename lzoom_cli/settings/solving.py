"""What is solved: the scan's model, the grid or box, the objective and the solver."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from lzoom_cli.model.choices import (
    Backend,
    ComplexPart,
    Estimator,
    Filter,
    Model,
    Momentum,
    MotionSource,
    PriorName,
    Weights,
    WholeSolver,
    ZoomSolver,
)
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import MAX_FACTOR
from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Kind, Option, Settings
from lzoom_cli.settings.geometry import MOTION, Focused
from lzoom_cli.settings.running import INPUT, OUTPUT, RUN, ImageChoice, ScanChoice, Seed, Slices
from lzoom_cli.settings.simulation import ImageUnits

GRID, BOX = partial(Option, "Grid"), partial(Option, "Box")
OBJECTIVE, SOLVER = partial(Option, "Objective"), partial(Option, "Solver")

BOX_NAMES = "roi", "roi_mm", "roi_from"
FACTOR, USUAL_FACTOR = kinds.whole(1, MAX_FACTOR), 4
Margin = Annotated[
    int | None,
    BOX(kinds.whole(0), "Fine pixels solved around the box, then cropped; 12, or 8 in 3D."),
]
BoxesInMm = Annotated[
    tuple[tuple[float, ...], ...],
    BOX(kinds.repeated(kinds.ROI_MM), "A centre in the patient (LPS), and a side or three, in mm."),
]
Signed = Annotated[bool, OBJECTIVE(kinds.SWITCH, "Allow values below zero, as in phase contrast.")]
_DENOISER = Kind("MODULE:FUNCTION", "its name", lambda f: f if callable(f) else str.strip(f))


class ScanReading(Slices, ScanChoice, Focused):
    """How a scan is modelled, and what its images show."""

    projector: Annotated[
        Backend | None, RUN(kinds.choice(Backend), "The CT projector; native if not given.")
    ] = None
    motion: Annotated[
        tuple[str, ...],
        MOTION(
            kinds.repeated(kinds.text("stored|none|estimate|FILE")),
            "How a scan's frames moved; by default, as it stores. FILE is ITK's displacement "
            "fields: one file of all frames, a folder, or one flag for each.",
        ),
    ] = ()

    @property
    def motion_source(self) -> MotionSource | None:
        """What `motion` asks for, in a word that names no file."""
        words = [MotionSource(n) for n in self.motion if n in list(MotionSource) and n != "file"]
        if words and len(self.motion) > 1:
            raise InputError(f"--motion {words[0]} stands alone; repeat the flag only for files.")
        return words[0] if words else MotionSource.FILE if self.motion else None


class Showing(ScanReading):
    part: Annotated[
        ComplexPart, OUTPUT(kinds.choice(ComplexPart), "Of an MR image; phase is in radians.")
    ] = ComplexPart.MAGNITUDE


class Boxes(Showing, ImageChoice):
    """The boxes on an initial image."""

    roi: Annotated[
        tuple[tuple[int, ...], ...],
        BOX(
            kinds.repeated(kinds.ROI),
            "First column, row and slice, and the size, in IMAGE's pixels.",
        ),
    ] = ()
    roi_mm: BoxesInMm = ()
    roi_from: Annotated[
        Path | None,
        BOX(kinds.file("FILE"), "A mask image, a 3D Slicer .mrk.json or an ImageJ ROI."),
    ] = None
    reference: Annotated[
        Any, INPUT(kinds.array("IMAGE"), "The true image. It is used only for scoring.")
    ] = None
    units: ImageUnits = None


class Weighting(Settings):
    strength: Annotated[
        float, OBJECTIVE(kinds.positive("K"), "Multiplies lambda: 2 is smoother.")
    ] = 1.0
    weights: Annotated[
        Weights,
        OBJECTIVE(kinds.choice(Weights), "Weight rays by their inverse variance, or all alike."),
    ] = Weights.STATISTICAL
    keep_outliers: Annotated[
        bool, OBJECTIVE(kinds.SWITCH, "Fit even the rays that no image can explain.")
    ] = False


class Objective(Weighting):
    """None leaves a choice to the task, and lambda to cross-validation."""

    lam: Annotated[
        float | None,
        OBJECTIVE(
            kinds.or_auto(kinds.not_negative("VALUE")),
            "The prior's weight, or a denoiser's sigma in the image's units. By default auto: the "
            "one that best predicts held-out views.",
        ),
    ] = None
    prior: Annotated[
        PriorName | None,
        OBJECTIVE(kinds.choice(PriorName), "By default tv for a slice, tv-hessian for a box."),
    ] = None
    denoiser: Annotated[Any, OBJECTIVE(_DENOISER, "Your own f(image, sigma), as the prior.")] = None
    signed: Signed = False
    trust_model: Annotated[
        bool, OBJECTIVE(kinds.SWITCH, "Do not raise lambda for a misfit beyond the noise.")
    ] = False
    iterations: Annotated[
        int | None, SOLVER(kinds.whole(1), "The most to make; 500 if not given.")
    ] = None
    tolerance: Annotated[
        float | None,
        SOLVER(
            kinds.not_negative("SHARE"),
            "Stop when an iteration changes the image by less than this share of its typical "
            "value; 3e-4 (0.3 HU) if not given.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.denoiser and self.prior:
            raise InputError("--denoiser takes the place of --prior; give one of them.")
        if callable(self.prior):
            vars(self).update(denoiser=self.prior, prior=None)
        super().__post_init__()

    @property
    def denoises(self) -> bool:
        return bool(self.denoiser) or self.prior in (PriorName.BM3D, PriorName.NLM)


class Approach(Seed):
    """What `reconstruct` and `zoom` both take of how to solve."""

    filter: Annotated[
        Filter | None,
        SOLVER(kinds.choice(Filter), "FBP's kernel, from sharp to smooth; ramp if not given."),
    ] = None
    couple_slices: Annotated[
        bool,
        OBJECTIVE(
            kinds.SWITCH, "Solve a stack of 2D scans with the 3D prior. It pays on thin slices."
        ),
    ] = False


class Pixels(Settings):
    size: Annotated[
        int | None, GRID(kinds.whole(1), "Pixels along the longer side; keeps the field of view.")
    ] = None
    pixel_size: Annotated[float | None, GRID(kinds.positive("MM"), "The side of a pixel.")] = None


class Reconstruction(Pixels, Approach):
    solver: Annotated[
        WholeSolver,
        SOLVER(
            kinds.choice(WholeSolver),
            "auto is the fastest; fbp (CT), osem (PET) and zero-filled (MRI) use no prior.",
        ),
    ] = WholeSolver.AUTO
    oversample: Annotated[
        int | None,
        GRID(
            kinds.whole(1, 8),
            "Solve on pixels N times finer and average them. By default 2 where the grid is much "
            "coarser than the data, else 1; for MRI, as fine as the scan.",
        ),
    ] = None
    levels: Annotated[
        int | None, SOLVER(kinds.whole(1), "ImaSk's resolutions; 4 if not given.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.levels and self.solver not in (WholeSolver.IMASK, WholeSolver.IMASK_SEQ):
            raise InputError("--levels is for --solver imask and imask-seq; give one of them.")


class Zoom(Approach):
    factor: Annotated[
        int | None, BOX(FACTOR, "Fine pixels along a pixel of IMAGE; 4 if not given.")
    ] = None
    factor_z: Annotated[
        int | None,
        BOX(FACTOR, "The same along z; --factor for a cone beam, 1 for --couple-slices."),
    ] = None
    pixel_size: Annotated[
        float | None, BOX(kinds.positive("MM"), "The side of a fine pixel, in place of --factor.")
    ] = None
    margin: Margin = None
    solver: Annotated[
        ZoomSolver,
        SOLVER(
            kinds.choice(ZoomSolver),
            "Full gradients, minibatches, or FBP. auto is lzfg, or primal-dual for PET.",
        ),
    ] = ZoomSolver.AUTO
    momentum: Annotated[Momentum, SOLVER(kinds.choice(Momentum), "LZFG's rule.")] = Momentum.FISTA
    estimator: Annotated[Estimator, SOLVER(kinds.choice(Estimator), "LZSG's gradient.")] = (
        Estimator.SAGA
    )
    model: Annotated[
        Model,
        OBJECTIVE(kinds.choice(Model), "Project the fine grid, or first shrink it as Tang does."),
    ] = Model.FINE

    @property
    def across(self) -> int:
        """The factor within a slice."""
        return self.factor or USUAL_FACTOR

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pixel_size and self.given().keys() & {"factor", "factor_z", "model"}:
            raise InputError(
                "--pixel-size takes the place of --factor and --factor-z, which --model resample "
                "needs; give one or the other."
            )
