"""The MATLAB structs of the University of Helsinki's open tomography data."""

import posixpath

from lzoom_cli.io.lengths import mm_per
from lzoom_cli.io.measured.contents import Contents, beside, length_mm, with_angles
from lzoom_cli.io.measured.stored import Stored, Tree, array_at, text_at
from lzoom_cli.model.choices import Beam, Values
from lzoom_cli.settings.measured import Setup

_CONE_AXES = "bin,view,slice"
"""As HelTomo's `create_ct_project` lays the pictures out, their top row first."""


def fits(tree: Tree, name: str) -> bool:
    return (
        posixpath.basename(name).startswith("sinogram")
        and beside(name, "parameters/distanceSourceOrigin") in tree
    )


def read(tree: Tree, name: str, data: Stored) -> Contents:
    prefix = beside(name, "parameters")
    unit = text_at(tree, f"{prefix}/distanceUnit")

    def mm(key: str) -> float | None:
        return length_mm(array_at(tree, f"{prefix}/{key}"), unit if mm_per(unit) else "mm")

    origin_mm, detector_mm = mm("distanceSourceOrigin"), mm("distanceSourceDetector")
    # `pixelSize` is that before binning; older files give the binned pitch only at the axis.
    pitch_mm = mm("pixelSizePost")
    at_axis_mm = mm("effectivePixelSizePost") or mm("effectivePixelSize")
    if not pitch_mm and at_axis_mm and origin_mm and detector_mm:
        pitch_mm = at_axis_mm * detector_mm / origin_mm
    setup = Setup(
        geometry=Beam.CONE_FLAT if data.rank > 2 else Beam.FAN_FLAT,
        axes=_CONE_AXES if data.rank > 2 else None,
        pitch=pitch_mm,
        source_origin=origin_mm,
        source_detector=detector_mm,
        values=Values.LINE_INTEGRALS,
    )
    if angles := array_at(tree, f"{prefix}/angles"):
        setup = with_angles(setup, angles.numbers(), "degrees")
    return Contents(name, data, setup, layout="Helsinki struct")
