"""The simulated scanner of each modality."""

from functools import partial
from typing import Annotated

from lzoom_cli.model.choices import Backend, CtUnits, Noise, Preset, Sampling, Shake
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Option, Settings
from lzoom_cli.settings.geometry import GEOMETRY, MOTION, Detector, Effects, Framing, Scanner, size
from lzoom_cli.settings.running import INPUT, RUN, Seed

NOISE, MRI, PET = (partial(Option, heading) for heading in ("Noise", "MRI", "PET"))

ImageUnits = Annotated[
    CtUnits | None, INPUT(kinds.choice(CtUnits), "A CT image's values: HU, or attenuation in 1/mm.")
]
MuWater = Annotated[
    float | None, INPUT(size("PER_MM"), "Water's attenuation in 1/mm, which defines HU.")
]
Snr = Annotated[
    float | None, NOISE(kinds.positive("RATIO"), "RMS signal over sigma, for Gaussian.")
]
RESCAN = partial(Option, "From a scan")
DOSE_FRACTION = kinds.number("F", "a share from 0.0001 to 1, as in 0.25", lambda f: 1e-4 <= f <= 1)
ElectronicNoise = Annotated[
    float,
    NOISE(
        kinds.not_negative("PHOTONS"),
        "With --dose-fraction: the standard deviation of the noise that does not fall with dose.",
    ),
]
_BACKGROUND = kinds.number("S", "a share from 0 to 0.99", lambda share: 0 <= share <= 0.99)
_SHAKE = kinds.numbers(
    "MM[,DEG]",
    "a shift and perhaps a turn, neither negative",
    lambda v: len(v) <= 2 and min(v) >= 0,
)
_BALL = kinds.numbers(
    "X,Y,Z,D", "a centre and a positive diameter", lambda v: len(v) == 4 and v[3] > 0
)


class Noisy(Seed):
    noise: Annotated[Noise | None, NOISE(kinds.choice(Noise), "The kind of noise.")] = None

    def is_noisy(self, modality: str, natural: Noise) -> bool:
        """For a modality that has only one kind of noise."""
        if self.noise not in (None, natural, Noise.NONE):
            raise InputError(f"{modality}'s noise is {natural}; give --noise {natural} or none.")
        return self.noise != Noise.NONE


class Rescanning(Settings):
    """What is changed of a scan."""

    dose_fraction: Annotated[
        float | None, RESCAN(DOSE_FRACTION, "The share of its dose to keep; for MRI, of its time.")
    ] = None
    electronic_noise: ElectronicNoise = 0.0
    lesion: Annotated[
        tuple[tuple[float, float], ...],
        RESCAN(
            kinds.repeated(kinds.LESION),
            "A ball to insert, with its contrast in the image's units. One for each --point-mm, "
            "or one for them all.",
        ),
    ] = ()
    point_mm: Annotated[
        tuple[tuple[float, ...], ...],
        RESCAN(kinds.repeated(kinds.POINT_MM), "A lesion's centre, in LPS. Repeatable."),
    ] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        lesions, points = len(self.lesion), len(self.point_mm)
        if lesions != points and not lesions == 1 < points:
            raise InputError(
                f"{lesions} --lesion and {points} --point-mm are given; give a point for each "
                "lesion, or one lesion for all the points."
            )


class CtSimulation(Scanner, Effects, Framing, Noisy):
    """None leaves a value to the preset, or to the image."""

    preset: Annotated[
        Preset, GEOMETRY(kinds.choice(Preset), "The scanner and its noise; other flags change it.")
    ] = Preset.FINE
    dose: Annotated[
        float | None, NOISE(kinds.positive("PHOTONS"), "Photons a ray, for Poisson.")
    ] = None
    snr: Snr = None
    units: ImageUnits = None
    mu_water: MuWater = None
    projector: Annotated[
        Backend | None, RUN(kinds.choice(Backend), "By default ASTRA where it can, else native.")
    ] = None
    shake: Annotated[
        tuple[float, ...], MOTION(_SHAKE, "Move the sample from view to view, by this much RMS.")
    ] = ()
    shake_path: Annotated[
        Shake | None, MOTION(kinds.choice(Shake), "How it moves; smooth if not given.")
    ] = None
    shake_ball: Annotated[
        tuple[float, ...], MOTION(_BALL, "Move only what is in this ball: LPS and diameter, in mm.")
    ] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.shake_path or self.shake_ball) and not self.shake:
            raise InputError("--shake-path and --shake-ball go with --shake MM; give that too.")
        if self.shake and (self.frames or self.motion):
            raise InputError("--shake and --frames are two kinds of motion; give one.")


class MriSimulation(Noisy):
    coils: Annotated[int, MRI(kinds.whole(1), "Coils on a ring.")] = 8
    acceleration: Annotated[int, MRI(kinds.whole(1), "Measure one line in N.")] = 3
    calibration: Annotated[int, MRI(kinds.whole(8), "Central lines, all measured.")] = 24
    sampling: Annotated[Sampling, MRI(kinds.choice(Sampling), "How the other lines lie.")] = (
        Sampling.REGULAR
    )
    matrix: Annotated[
        int | None,
        MRI(kinds.whole(8), "Samples along k-space's longer side, if fewer than IMAGE's pixels."),
    ] = None
    snr: Snr = None


class PetSimulation(Detector, Noisy):
    counts: Annotated[float, PET(kinds.positive("N"), "True counts a slice.")] = 1e6
    background_share: Annotated[float, PET(_BACKGROUND, "Randoms and scatter, of all counts.")] = (
        0.3
    )
    fwhm: Annotated[float, PET(kinds.not_negative("MM"), "The detector's blur.")] = 4.5
