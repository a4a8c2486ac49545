"""Data Exchange, the HDF5 layout of TomoPy and the Advanced Photon Source."""

from lzoom_cli.io.measured.contents import Contents, beside, length_mm, with_angles
from lzoom_cli.io.measured.stored import Stored, Tree, array_at
from lzoom_cli.model.choices import Beam
from lzoom_cli.settings.measured import Setup

_AXES = {"theta": "view", "y": "slice", "x": "bin"}
_PITCHES = ("actual_pixel_size_x", "x_actual_pixel_size")


def fits(tree: Tree, name: str) -> bool:
    return name.startswith("exchange") and name.endswith("/data") and name.count("/") == 1


def read(tree: Tree, name: str, data: Stored) -> Contents:
    instrument = "measurement/instrument"
    pitch_mm = length_mm(
        array_at(tree, f"{instrument}/detection_system/objective/resolution"), "um"
    ) or length_mm(array_at(tree, *(f"{instrument}/detector/{key}" for key in _PITCHES)), "m")
    axes = [_AXES.get(axis.strip(), "") for axis in data.note("axes").split(":")]
    setup = Setup(
        geometry=Beam.PARALLEL, pitch=pitch_mm, axes=",".join(axes) if all(axes) else None
    )
    if theta := array_at(tree, beside(name, "theta")):
        setup = with_angles(setup, theta.numbers(), theta.note("units"))
    flat, dark = (array_at(tree, f"{name}_{kind}") for kind in ("white", "dark"))
    return Contents(name, data, setup, flat, dark, "Data Exchange")
