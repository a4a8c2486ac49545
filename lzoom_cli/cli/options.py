"""The arguments and options that commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lzoom_cli.cli import parsing
from lzoom_cli.cli.allotment import MOST_THREADS, allot_threads
from lzoom_cli.cli.parsing import not_negative, positive
from lzoom_cli.model.choices import Backend, Beam, CtUnits, Part, PriorName, Weights
from lzoom_cli.model.errors import InputError

if TYPE_CHECKING:
    from lzoom_cli.inverse.problem import Objective


class Panel:
    """Declares the options under one heading of `--help`."""

    def __init__(self, heading: str) -> None:
        self._heading = heading

    def __call__(self, flags: str, text: str, **settings: Any) -> Any:
        """`flags` is as in a manual: `-o --output FILE`."""
        names = [word for word in flags.split() if word.startswith("-")]
        metavar = None if flags.split()[-1] in names else flags.split()[-1]
        return typer.Option(
            *names, help=text, metavar=metavar, rich_help_panel=self._heading, **settings
        )


INPUT, OUTPUT, RUN = Panel("Input"), Panel("Output"), Panel("Running")
GEOMETRY, OBJECTIVE, SOLVER = Panel("Geometry"), Panel("Objective"), Panel("Solver")
GRID = Panel("Grid")

ScanArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCAN", help="lzoom's scan, a measured file that describes itself, or -."
    ),
]
ImageArgument = Annotated[
    str, typer.Argument(metavar="IMAGE", help="A DICOM file or folder, a NIfTI file, or -.")
]
ScanOutput = Annotated[str, OUTPUT("-o --output SCAN.h5", "The scan to write, or -.")]
ImageOutput = Annotated[
    str, OUTPUT("-o --output IMAGE", ".nii, .nii.gz, .dcm, FOLDER/ for a DICOM series, or -.")
]
Json = Annotated[bool, OUTPUT("--json", "Print the result as one JSON object.")]
Slices = Annotated[str | None, INPUT("--slices A:B", "Only slices A to B-1, counted from 0.")]
Projector = Annotated[Backend | None, RUN("--projector", "The CT projector; native if not given.")]
PartFlag = Annotated[Part, OUTPUT("--part", "Of an MR image; phase is in radians.")]
Size = Annotated[
    int | None, GRID("--size N", "Pixels along the longer side; keeps the field of view.", min=1)
]
PixelSize = Annotated[
    float | None, GRID("--pixel-size MM", "The side of a pixel, in mm.", callback=positive)
]
Units = Annotated[
    CtUnits | None, INPUT("--units", "A CT image's values: HU, or attenuation in 1/mm.")
]
WeightsFlag = Annotated[
    Weights, OBJECTIVE("--weights", "Weight rays by their inverse variance, or all alike.")
]
MuWater = Annotated[
    float | None,
    INPUT("--mu-water PER_MM", "Water's attenuation in 1/mm, which defines HU.", callback=positive),
]


@dataclass(frozen=True)
class RunOptions:
    force: Annotated[bool, OUTPUT("--force", "Overwrite outputs that exist.")] = False
    json: Json = False
    quiet: Annotated[bool, RUN("-q --quiet", "No progress or summary; warnings remain.")] = False
    threads: Annotated[
        int | None,
        RUN(
            "--threads N",
            "By default, all that the job was given.",
            min=1,
            max=MOST_THREADS,
            callback=allot_threads,
        ),
    ] = None
    seed: Annotated[int, RUN("--seed N", "Seeds all that is random.", min=0)] = 0
    config: Annotated[
        Path | None, RUN("--config FILE.toml", "Flags kept in a file; typed ones win over it.")
    ] = None


@dataclass(frozen=True)
class BatchOptions(RunOptions):
    resume: Annotated[bool, RUN("--resume", "Go on from where a killed run stopped.")] = False
    scheduler: Annotated[
        str | None, RUN("--scheduler ADDRESS", "Compute on a Dask cluster: tcp://host:8786.")
    ] = None


@dataclass(frozen=True)
class FigureOptions:
    figure: Annotated[Path | None, OUTPUT("--figure FILE.png", "Also draw the result.")] = None
    window: Annotated[
        str | None, OUTPUT("--window LEVEL,WIDTH", "The grey window, in the image's units.")
    ] = None


@dataclass(frozen=True)
class ImageOptions:
    """Which image, of a folder or file that holds several."""

    series: Annotated[str | None, INPUT("--series NUMBER|UID", "One series of a DICOM folder.")] = (
        None
    )
    volume: Annotated[int | None, INPUT("--volume N", "One volume of a 4D NIfTI.", min=0)] = None


@dataclass(frozen=True)
class GeometryOptions:
    geometry: Annotated[Beam | None, GEOMETRY("--geometry", "The beam and detector.")] = None
    views: Annotated[int | None, GEOMETRY("--views N", "The number of views.", min=1)] = None
    arc: Annotated[
        float | None,
        GEOMETRY("--arc DEG", "The views' span in degrees, its end left out.", callback=positive),
    ] = None
    angles: Annotated[
        Path | None, GEOMETRY("--angles FILE", "A text file of each view's angle, in degrees.")
    ] = None
    radians: Annotated[bool, GEOMETRY("--radians", "The angle file is in radians.")] = False
    clockwise: Annotated[bool, GEOMETRY("--clockwise", "The angles turn the other way.")] = False
    bins: Annotated[int | None, GEOMETRY("--bins N", "Detector bins a view.", min=1)] = None
    pitch: Annotated[
        float | None, GEOMETRY("--pitch MM", "Between bins, at the detector.", callback=positive)
    ] = None
    source_origin: Annotated[
        float | None, GEOMETRY("--source-origin MM", "Source to axis.", callback=positive)
    ] = None
    source_detector: Annotated[
        float | None, GEOMETRY("--source-detector MM", "Source to detector.", callback=positive)
    ] = None
    center: Annotated[
        str | None, GEOMETRY("--center BIN|auto", "The bin, from 0, on which the axis falls.")
    ] = None


@dataclass(frozen=True)
class ObjectiveOptions:
    lam: Annotated[
        str,
        OBJECTIVE(
            "--lambda auto|VALUE",
            "The prior's weight, or a denoiser's sigma in the image's units. "
            "auto takes the one that best predicts held-out views.",
        ),
    ] = "auto"
    strength: Annotated[
        float, OBJECTIVE("--strength K", "Multiplies lambda: 2 is smoother.", callback=positive)
    ] = 1.0
    prior: Annotated[
        PriorName | None, OBJECTIVE("--prior", "By default tv for a slice, tv-hessian for a box.")
    ] = None
    denoiser: Annotated[
        str | None,
        OBJECTIVE("--denoiser MODULE:FUNCTION", "Your own f(image, sigma), as the prior."),
    ] = None
    weights: WeightsFlag = Weights.STATISTICAL
    iterations: Annotated[
        int | None, SOLVER("--iterations N", "The most to make; 500 if not given.", min=1)
    ] = None
    tolerance: Annotated[
        float | None,
        SOLVER(
            "--tolerance SHARE",
            "Stop when an iteration changes the image by less than this share of its typical "
            "value; 3e-4 (0.3 HU) if not given.",
            callback=not_negative,
        ),
    ] = None

    def objective(self) -> "Objective":
        from lzoom_cli.inverse.problem import Objective
        from lzoom_cli.io.plugin import load_denoiser

        lam = parsing.number_or_auto(self.lam, "--lambda")
        if lam is not None and lam < 0:
            raise InputError(f"--lambda is {lam:g}; give zero or more, or auto.")
        if self.denoiser and self.prior:
            raise InputError("--denoiser takes the place of --prior; give one of them.")
        denoiser = load_denoiser(self.denoiser) if self.denoiser else None
        return Objective(
            lam, self.strength, self.prior, denoiser, self.weights, self.iterations, self.tolerance
        )

    def settings(self, lam: float, prior: PriorName) -> dict[str, Any]:
        """What an output records. A denoiser is named without its folder."""
        name = Path(self.denoiser).name if self.denoiser else self.prior or prior
        kept = {
            key: getattr(self, key) for key in ("strength", "weights", "iterations", "tolerance")
        }
        return {"lambda": lam, "lambda_auto": self.lam == "auto", "prior": name, **kept}
