"""A scanner, as far as it is known: from flags, a preset, a geometry file or the data's own file.

None is unknown. `over` lays one source on another, and `modalities.ct.setup` makes the rays.
"""

from collections.abc import Sized
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from lzoom_cli.model.choices import Beam, Focusing, FrameOrder
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Kind, Option, Settings

GEOMETRY, MOTION = partial(Option, "Geometry"), partial(Option, "Motion")
_ANGLES = Kind("FILE", "a list of numbers, or the name of a file of them", kinds.file_or_list)
_ARC = kinds.number("DEG", "a number of degrees, not 0", lambda arc: 1e-9 <= abs(arc) <= 1e9)
_CENTER = kinds.or_auto(kinds.number("BIN", "a number", lambda _: True), "auto")
CONE, PHYSICS = partial(Option, "Cone beam"), partial(Option, "Physics")
_HARDENING = kinds.or_auto(
    kinds.number("A", "a number from 0 to 10", lambda a: 0 <= a <= 10), "auto"
)
_ROW = kinds.number("ROW", "a number", lambda row: abs(row) < 1e9)
_FEED = kinds.number("MM", "a number", lambda mm: abs(mm) < 1e9)
_TILT = kinds.or_auto(kinds.number("DEG", "-45 to 45 degrees", lambda deg: abs(deg) <= 45), "auto")


def _file_or_vectors(value: Any) -> Path | tuple[float, ...]:
    """Views x 12, views x 4 x 3, or all their numbers in a row."""
    for widths in ({12, 4}, {3}):
        if not isinstance(value, str | PathLike) and all(isinstance(v, Sized) for v in value):
            if not {len(row) for row in value} <= widths:
                raise ValueError
            value = [each for row in value for each in row]
    return kinds.file_or_list(value)


_VECTORS = Kind("FILE", "12 numbers a view, or the name of a file of them", _file_or_vectors)


def size(form: str) -> Kind:
    return kinds.number(form, "a positive number, 1e-09 to 1e+09", lambda x: 1e-9 <= x <= 1e9)


class Detector(Settings):
    """The views and bins, which are all that a parallel beam has."""

    geometry: Annotated[Beam | None, GEOMETRY(kinds.choice(Beam), "The beam and detector.")] = None
    views: Annotated[int | None, GEOMETRY(kinds.whole(1), "The number of views.")] = None
    arc: Annotated[float | None, GEOMETRY(_ARC, "The views' span, its end left out.")] = None
    angles: Annotated[
        Path | tuple[float, ...] | None,
        GEOMETRY(_ANGLES, "Each view's angle, in degrees: a file, or for `import` a dataset."),
    ] = None
    radians: Annotated[bool | None, GEOMETRY(kinds.SWITCH, "The angles are in radians.")] = None
    clockwise: Annotated[bool | None, GEOMETRY(kinds.SWITCH, "They turn the other way.")] = None
    bins: Annotated[int | None, GEOMETRY(kinds.whole(1), "Detector bins a view.")] = None
    pitch: Annotated[float | None, GEOMETRY(size("MM"), "Between bins, at the detector.")] = None
    center: Annotated[
        float | str | None, GEOMETRY(_CENTER, "The bin, from 0, on which the axis falls.")
    ] = None
    """`auto`, unlike None, overrides what a file says."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.arc is not None and self.angles is not None:
            raise InputError("--arc and --angles both set the view angles; give only one.")

    def over(self, other: Settings) -> Self:
        """Angles come whole from one source."""
        if self.arc is not None or self.angles is not None:
            unset: Any = {"arc", "inclusive", "angles", "radians"} & other.options().keys()
            other = replace(other, **dict.fromkeys(unset))  # type: ignore[type-var]
        return super().over(other)


class Scanner(Detector):
    source_origin: Annotated[float | None, GEOMETRY(size("MM"), "Source to axis.")] = None
    source_detector: Annotated[float | None, GEOMETRY(size("MM"), "Source to detector.")] = None
    rows: Annotated[int | None, CONE(kinds.whole(1), "The detector's rows.")] = None
    row_pitch: Annotated[
        float | None, CONE(size("MM"), "Between the detector's rows; --pitch if not given.")
    ] = None
    center_row: Annotated[
        float | None, CONE(_ROW, "The row, from 0, of the central ray; the middle if not given.")
    ] = None
    detector_tilt: Annotated[
        float | str | None,
        CONE(_TILT, "In its own plane, anticlockwise as seen from the source; by default auto."),
    ] = None
    feed: Annotated[
        float | None,
        CONE(_FEED, "The source's travel a turn, towards higher slices. It makes a helix."),
    ] = None
    vectors: Annotated[
        Path | tuple[float, ...] | None,
        CONE(_VECTORS, "ASTRA's 12 cone_vec numbers for each view, in place of other geometry."),
    ] = None


class Effects(Settings):
    """What a CT scanner does to its line integrals."""

    blur: Annotated[
        float | None,
        PHYSICS(kinds.not_negative("MM"), "The detector's blur: a FWHM at the detector."),
    ] = None
    focal_spot: Annotated[
        float | None, PHYSICS(kinds.not_negative("MM"), "The source's size: a FWHM at the source.")
    ] = None
    beam_hardening: Annotated[
        float | str | None,
        PHYSICS(
            _HARDENING, "A measured p stands for the line integral p + A p². `import` can fit A."
        ),
    ] = None


def _count_or_list(value: Any) -> int | Path | tuple[float, ...]:
    counts = str(value).removeprefix("-").isdecimal() and len(str(value)) < 20
    return int(value) if counts else kinds.file_or_list(value)


_FRAMES = Kind("N|FILE", "a number, or a list of each view's frame", _count_or_list)


class Framing(Settings):
    """Which views of a moving CT scan saw which frame, and how the frames moved."""

    frames: Annotated[
        int | Path | tuple[float, ...] | None,
        MOTION(_FRAMES, "The frames of a moving CT scan, or a list of each view's."),
    ] = None
    frame_order: Annotated[
        FrameOrder | None,
        MOTION(kinds.choice(FrameOrder), "How N frames share the views; interleaved."),
    ] = None
    motion: Annotated[
        tuple[str, ...],
        MOTION(
            kinds.repeated(kinds.text("FILE")),
            "The frames' displacement fields, as ITK writes them: one file of all frames, a "
            "folder, or one flag for each.",
        ),
    ] = ()


class Focused(Settings):
    focus: Annotated[
        Focusing,
        MOTION(
            kinds.choice(Focusing),
            "Let CT's data correct the geometry and the motion: of the whole scan, of the box, or "
            "(auto) of both, where that predicts held-out rays better.",
        ),
    ] = Focusing.AUTO
