"""All the settings of each command, which are also the keywords of its task."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from lzoom_cli.model.choices import Modality, StepFormat
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings import kinds
from lzoom_cli.settings.assessment import Probing
from lzoom_cli.settings.base import Group, Settings, flag_of
from lzoom_cli.settings.geometry import MOTION, Focused
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.settings.measured import CtImport, PetImport
from lzoom_cli.settings.resolution import Mapped, Question
from lzoom_cli.settings.running import (
    INPUT,
    OUTPUT,
    RUN,
    Configurable,
    Figure,
    ImageChoice,
    LoneScanChoice,
    Resumable,
    Run,
    ScanChoice,
    Slices,
    Threads,
    Windowed,
)
from lzoom_cli.settings.simulation import CtSimulation, MriSimulation, PetSimulation, Rescanning
from lzoom_cli.settings.solving import (
    BOX,
    BOX_NAMES,
    OBJECTIVE,
    Boxes,
    BoxesInMm,
    Objective,
    Reconstruction,
    Showing,
    Signed,
    Zoom,
)

STEPS, _MOST_STEPS = 12, 200
_LAMBDAS = kinds.numbers(
    "A,B,...",
    f"up to {_MOST_STEPS} positive numbers",
    lambda values: len(set(values)) <= _MOST_STEPS and all(value > 0 for value in values),
)

ScanOutput = Annotated[
    str | None,
    OUTPUT(kinds.text("SCAN.h5"), "The scan to write: .h5, FOLDER/ for DICOM-CT-PD, or -."),
]
ImageOutput = Annotated[
    str | None,
    OUTPUT(kinds.text("IMAGE"), ".nii, .nii.gz, .tif, .dcm, FOLDER/ for a DICOM series, or -."),
]
PathOutput = Annotated[
    str | None, MOTION(kinds.text("FILE.csv"), "Also write the sample's path, view by view.")
]


class Scanning(Run, Slices):
    """What `simulate` and `import` take whatever the modality."""

    output: ScanOutput = None
    anonymous: Annotated[
        bool, OUTPUT(kinds.SWITCH, "Leave the patient's and study's identity out of the scan.")
    ] = False

    def of_modality(
        self,
        group: type[Group],
        modality: Modality,
        shared: type[Settings],
        keywords: Mapping[str, Any],
    ) -> Group:
        """One modality's settings. Any other that is not `shared` would be ignored: refuse it."""
        passed = {name: value for name, value in keywords.items() if name != "preset"}
        for name, value in (passed | self.given()).items():
            if not (value is None or value is False or name in group.options() | shared.options()):
                raise InputError(
                    f"{flag_of(name)} is not for {modality.upper()}; leave it out, or give "
                    "another --modality."
                )
        return self.only(group)


class AnySimulation(Scanning, Resumable, ImageChoice, ScanChoice):
    modality: Annotated[Modality, INPUT(kinds.choice(Modality), "The kind of scan.")] = Modality.CT


class SimulateSettings(AnySimulation, CtSimulation, MriSimulation, PetSimulation, Rescanning):
    """Those of every modality; `of_modality` refuses the ones that do not apply."""


class AnyImport(Scanning, Figure, LoneScanChoice, Focused):
    save_motion: PathOutput = None
    modality: Annotated[
        Modality | None, INPUT(kinds.choice(Modality), "By default mri for k-space, else ct.")
    ] = None


class ImportSettings(AnyImport, CtImport, MriImport, PetImport):
    """Those of every modality; `of_modality` refuses the ones that do not apply."""


class ReconstructSettings(Reconstruction, Objective, Showing, LoneScanChoice, Figure, Resumable):
    output: ImageOutput = None
    save_motion: Annotated[
        str | None,
        MOTION(
            kinds.text("FILE"),
            "Also write the sample's path (.csv), or the frames' motion for --motion (.nii).",
        ),
    ] = None


class ZoomSettings(Boxes, Zoom, Objective, Figure, Resumable):
    output: ImageOutput = None
    save_motion: PathOutput = None


class SweepSettings(ZoomSettings):
    output: Annotated[str | None, OUTPUT(kinds.text("DIR"), "The folder to write.")] = None
    steps: Annotated[
        int | None,
        OBJECTIVE(kinds.whole(1, _MOST_STEPS), "Steps around --lambda; 12 if not given."),
    ] = None
    lambdas: Annotated[
        tuple[float, ...], OBJECTIVE(_LAMBDAS, "The steps themselves, in place of --steps.")
    ] = ()
    format: Annotated[
        StepFormat,
        OUTPUT(kinds.choice(StepFormat), "A NIfTI file or a DICOM series for each step."),
    ] = StepFormat.NIFTI

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lambdas and (self.steps or self.lam is not None):
            raise InputError("--lambdas names every step; drop lambda and steps.")


class AssessSettings(Probing, ZoomSettings):
    output: Annotated[str | None, OUTPUT(kinds.text("DIR"), "The folder to write.")] = None


class BatchSettings(Probing, Boxes, Zoom, Objective, Windowed, Resumable):
    output: Annotated[str | None, OUTPUT(kinds.text("DIR"), "The folder to write.")] = None
    assess: Annotated[bool, OUTPUT(kinds.SWITCH, "Assess each zoom, in a folder of its own.")] = (
        False
    )
    shard: Annotated[
        tuple[int, int] | None, RUN(kinds.SHARD, "Do only the Kth of N shares of the rows.")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.assess and (idle := self.only(Probing).given()):
            raise InputError(f"{flag_of(next(iter(idle)))} is for --assess; give that too.")


class ViewSettings(Boxes, Zoom, Objective, Windowed, Configurable, Threads):
    output: Annotated[
        Path | None,
        OUTPUT(kinds.file("DIR"), "Where zooms are saved. Without it, the browser downloads them."),
    ] = None
    port: Annotated[int | None, RUN(kinds.whole(0, 65535), "By default, a free one.")] = None
    no_browser: Annotated[bool, RUN(kinds.SWITCH, "Only print the address.")] = False
    sample: Annotated[bool, INPUT(kinds.SWITCH, "Scan a phantom, in place of SCAN.")] = False

    @property
    def boxes(self) -> dict[str, Any]:
        """Those to start with."""
        return {name: value for name, value in self.given().items() if name in BOX_NAMES}

    @property
    def of_zoom(self) -> dict[str, Any]:
        """The keywords that decide every box's voxels."""
        names = Boxes.options() | Zoom.options() | Objective.options()
        return {k: v for k, v in self.given().items() if k in names and k not in BOX_NAMES}


class ResolutionSettings(Question, Mapped, Figure, Resumable):
    output: Annotated[
        str | None,
        OUTPUT(kinds.text("MAP"), "The spread in mm: .nii, .nii.gz, .tif, .dcm, FOLDER/, or -."),
    ] = None


class OperatorSettings(Showing, Threads):
    roi_mm: BoxesInMm = ()
    pixel_size: Annotated[float | None, BOX(kinds.positive("MM"), "The side of a pixel.")] = None
    signed: Signed = False


class CompareSettings(ImageChoice, Slices):
    """`slices` picks from the image, and the others from the reference."""


class InfoSettings(ImageChoice, ScanChoice):
    """`series` picks an image or a scan, whichever it names."""


COMMANDS: dict[str, type[Settings]] = {
    "simulate": SimulateSettings,
    "import": ImportSettings,
    "reconstruct": ReconstructSettings,
    "view": ViewSettings,
    "zoom": ZoomSettings,
    "sweep": SweepSettings,
    "assess": AssessSettings,
    "batch": BatchSettings,
    "resolution": ResolutionSettings,
    "compare": CompareSettings,
    "info": InfoSettings,
    "samples": Settings,
}
