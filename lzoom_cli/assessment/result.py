"""What `assess` returns, in the image's units and at its place in the patient."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lzoom_cli.assessment.sharpness import Curve
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.image import Image, Record
from lzoom_cli.model.results import Result


@dataclass(frozen=True, eq=False)
class Lesion:
    """A sphere, or in a slice a disc, that was added to the measurements.

    Attributes:
        contrast: In the image's units.
        recovered: The mean change inside it, over its contrast, for typical noise.
        d_prime: Its detectability, for an observer who knows its place and shape.
        truth: The lesion alone.
        after: The zoom with it.
    """

    diameter_mm: float
    contrast: float
    recovered: float
    d_prime: float
    truth: Image
    after: Image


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
