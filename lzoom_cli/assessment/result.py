"""What `assess` returns, in the image's units and at its place in the patient."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from math import nan
from typing import Any

from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.model.grid import Shape, Vector
from lzoom_cli.model.image import Image, Record
from lzoom_cli.model.results import Result

# An observer who knows where to look is wrong once in 400 paired trials at the first d', and once
# in 13 at the second.
PLAIN, LOST = 4.0, 2.0


@dataclass(frozen=True, eq=False)
class Lesion:
    """A sphere, or in a slice a disc, that was added to the measurements.

    Attributes:
        contrast: In the image's units.
        recovered: The mean change inside it, over its contrast, for typical noise.
        d_prime: Its detectability, for an observer who knows its place and shape.
        d_prime_interval: Of 95%, for the d' that many scans would show.
        truth: The lesion alone.
        after: The zoom with it.
    """

    diameter_mm: float
    contrast: float
    recovered: float
    d_prime: float
    truth: Image
    after: Image
    d_prime_interval: tuple[float, float] = (nan, nan)

    @property
    def verdict(self) -> str:
        """`plain`, `doubtful` or `lost`, if all of the interval is; and otherwise `undecided`."""
        low, high = (
            "plain" if end >= PLAIN else "doubtful" if end >= LOST else "lost"
            for end in self.d_prime_interval
        )
        return low if low == high else "undecided"

    @property
    def facts(self) -> dict[str, Any]:
        keys = "diameter_mm", "contrast", "recovered", "d_prime", "d_prime_interval", "verdict"
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True, eq=False)
class Showing:
    """How one kind of image shows the lesions. `noise` is the RMS over the box."""

    noise: float
    lesions: Sequence[Lesion]


@dataclass(frozen=True, eq=False)
class Dose:
    """The scan at a share of its dose.

    Attributes:
        lam: Chosen anew, unless it was given.
        fbp: For CT, unless the zoom is an FBP itself.
    """

    fraction: float
    lam: float
    zoom: Showing
    fbp: Showing | None


class Unsized(StrEnum):
    """Why a thing has no size."""

    FAINT = "too faint"
    SMALL = "too small"
    CUT = "cut off"


@dataclass(frozen=True, eq=False)
class Measurement:
    """A nodule, pore or bead, as the ellipsoid that fits it. If `unsized`, it has only its point.

    Attributes:
        point_mm: As it was asked for, in LPS.
        diameter_mm: Of the ball that is as large; in a slice, of the disc.
        diameter_interval_mm: Of 95%, for the noise and the zoom's blur.
        widths_mm: Along its principal axes, the longest first.
        volume_mm3: Given depth. A slice has `area_mm2`.
        contrast: Against its surroundings, in the image's units.
        is_regular: Whether it is much like an ellipsoid, and clear of its neighbours.
        shown: The part of the zoom that holds it.
        reach: On the same voxels: 0 at its centre, and 1 on its outline.
    """

    point_mm: Vector
    unsized: Unsized | None = None
    center_mm: Vector | None = None
    diameter_mm: float | None = None
    diameter_interval_mm: tuple[float, float] | None = None
    widths_mm: Sequence[float] | None = None
    volume_mm3: float | None = None
    area_mm2: float | None = None
    contrast: float | None = None
    is_regular: bool | None = None
    shown: Image | None = None
    reach: Image | None = None


@dataclass(frozen=True)
class MaskMean:
    """The zoom's mean over a mask. The standard error is the noise's alone."""

    mean: float
    standard_error: float
    voxels: int


@dataclass(frozen=True, eq=False)
class Assessment:
    """How much of one zoom to believe. Its maps lie on the zoom's voxels.

    Attributes:
        zoom: As `zoom` returns it.
        noise: The noise's standard deviation: an `Image`, or for several slices a `Volume`.
        fwhm: The width in mm of the response to a speck, in the axial plane.
        fwhm_z: The same along z, for a 3D scan.
        fwhm_limit_mm: The widest that could be measured. A width of this size may be larger.
        contrast: At which the widths and the TTF were measured.
        ttf: The task transfer function in the axial plane, as `per_mm` and `values`.
        ttf_z: The same along z, for a 3D scan.
        nps: The noise power spectrum of axial slices, in units^2 mm^2.
        lesions: By diameter, then by contrast, unless they were listed.
        shown: The zoom without a lesion: all of it, or of separate slices the lesions' own.
        shown_maps: `noise`, `fwhm` and any `fwhm_z`, on the voxels of `shown`.
        place: The lesions' slice, row and column in `shown`.
        mask: Given one.
        draws: Of the noise.
        caveats: What a reader must be told.
        doses: One for each `dose_fraction`, from the highest.
        measurements: One for each `measure`.
        summary: The command's `facts`, as JSON values, and its `text`.
    """

    zoom: Result[Any]
    noise: Any
    fwhm: Any
    fwhm_z: Any
    fwhm_limit_mm: float
    contrast: float
    ttf: Curve
    ttf_z: Curve | None
    nps: Curve
    lesions: Sequence[Lesion]
    shown: Image
    shown_maps: Sequence[Image]
    place: Shape
    mask: MaskMean | None
    draws: int
    caveats: Sequence[str]
    summary: Record = field(default_factory=dict)
    doses: Sequence[Dose] = ()
    measurements: Sequence[Measurement] = ()
