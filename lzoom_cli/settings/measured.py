"""What `import` is told of measured data, for each modality."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from lzoom_cli.model.choices import Axis, Values
from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Option
from lzoom_cli.settings.geometry import CONE, GEOMETRY, Detector, Effects, Framing, Scanner, size
from lzoom_cli.settings.running import INPUT, OUTPUT
from lzoom_cli.settings.simulation import PET, MuWater

DETECTOR = partial(Option, "Detector")
_FIELD, _TOML = kinds.array("FILE|NAME|COUNT"), kinds.file("FILE.toml")
_GAMMA = kinds.number("G", "a number from 0.2 to 5", lambda gamma: 0.2 <= gamma <= 5)
_CROP = kinds.numbers(
    "X,Y,W,H",
    "X,Y,W,H as whole numbers: the first column and row, the width and the height",
    lambda v: len(v) == 4 and min(v) >= 0 and min(v[2:]) > 0,
    kinds.whole(0).convert,
)

Dataset = Annotated[str | None, INPUT(kinds.text("NAME"), "Which array of an HDF5 or MAT file.")]
Transpose = Annotated[bool | None, INPUT(kinds.SWITCH, "Rows are bins and columns are views.")]
NoiseSigma = Annotated[
    float | None, DETECTOR(size("SIGMA"), "The measurements' noise; estimated if not given.")
]
SliceSpacing = Annotated[float | None, INPUT(size("MM"), "Of BART's or PET's slices.")]


class Sinograms(Detector):
    """How views, slices and bins lie in an array."""

    inclusive: Annotated[
        bool | None, GEOMETRY(kinds.SWITCH, "The last view lies at the end of --arc.")
    ] = None
    transpose: Transpose = None
    axes: Annotated[
        str | None,
        INPUT(
            kinds.text("ORDER"),
            "A stack's axes; by default view,slice,bin, or slice,coil,line,readout.",
        ),
    ] = None


class Setup(Scanner, Sinograms, Effects):
    """What a CT file may say of itself, and what a geometry file holds."""

    axis: Annotated[
        Axis | None,
        CONE(kinds.choice(Axis), "How the rotation axis lies in the pictures; vertical."),
    ] = None
    values: Annotated[
        Values | None,
        DETECTOR(kinds.choice(Values), "What the numbers are; detected where it is plain."),
    ] = None
    gamma: Annotated[
        float | None,
        DETECTOR(_GAMMA, "Undo this gamma coding of the pictures: 2.2 for most 8-bit exports."),
    ] = None
    crop: Annotated[
        tuple[int, ...] | None,
        DETECTOR(_CROP, "Read only these pixels of each picture, counted as the file holds them."),
    ] = None
    bin: Annotated[int | None, DETECTOR(kinds.whole(1), "Merge this many pixels each way.")] = None
    noise_sigma: NoiseSigma = None
    mu_water: MuWater = None
    stripes: Annotated[
        bool | None,
        DETECTOR(
            kinds.SWITCH,
            "Remove all thin rings, even those that may be a wire or tube on the axis.",
        ),
    ] = None
    keep_rings: Annotated[
        bool | None, DETECTOR(kinds.SWITCH, "Do not correct the pixels' gains, which draw rings.")
    ] = None
    keep_outliers: Annotated[
        bool | None, DETECTOR(kinds.SWITCH, "Keep zingers and drop-outs, in views and flats.")
    ] = None
    keep_drift: Annotated[
        bool | None, DETECTOR(kinds.SWITCH, "Do not correct a beam that differs from its flat.")
    ] = None
    keep_dead_bins: Annotated[
        bool | None, DETECTOR(kinds.SWITCH, "Keep the bins that seem stuck or erratic.")
    ] = None


class CtImport(Setup, Framing):
    dataset: Dataset = None
    flat: Annotated[
        Any, DETECTOR(_FIELD, "The open beam: frames, a pattern such as 'ob_*.tif', or one number.")
    ] = None
    dark: Annotated[Any, DETECTOR(_FIELD, "The reading without a beam, likewise.")] = None
    geometry_file: Annotated[Path | None, GEOMETRY(_TOML, "These flags, kept in a file.")] = None
    save_geometry: Annotated[Path | None, OUTPUT(_TOML, "Write one for --geometry-file.")] = None


class PetImport(Sinograms):
    dataset: Dataset = None
    slice_spacing: SliceSpacing = None
    attenuation: Annotated[Any, PET(_FIELD, "Each bin's survival, or its correction factor.")] = (
        None
    )
    background: Annotated[Any, PET(_FIELD, "Each bin's mean randoms and scatter.")] = None
    sensitivity: Annotated[
        Any, PET(_FIELD, "A bin's counts for 1 mm of unit activity; 0 if dead.")
    ] = None
    fwhm: Annotated[float, PET(kinds.not_negative("MM"), "The detector's blur.")] = 0.0
    activity_units: Annotated[
        str, PET(kinds.text("NAME"), "Those of --sensitivity, in DICOM's word: BQML.")
    ] = ""
