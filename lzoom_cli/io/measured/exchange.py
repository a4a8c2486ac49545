"""Data Exchange, the HDF5 layout of TomoPy and the Advanced Photon Source."""

from math import prod

import numpy as np

from lzoom_cli.io.measured.contents import (
    Contents,
    Lost,
    beside,
    length_mm,
    present,
    row_pitch_mm,
    with_angles,
)
from lzoom_cli.io.measured.stored import Index, Stored, Tree, array_at
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import note
from lzoom_cli.model.limits import MAX_RAYS, MAX_VIEWS
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_AXES = {"theta": "view", "y": "slice", "x": "bin"}
_DETECTOR = "measurement/instrument/detector"
_RESOLUTION = "measurement/instrument/detection_system/objective/resolution"


def fits(tree: Tree, name: str) -> bool:
    return name.startswith("exchange") and name.endswith("/data") and name.count("/") == 1


def read(tree: Tree, name: str, data: Stored) -> Contents:
    x_mm, y_mm = (_pixel_mm(tree, axis) for axis in "xy")
    pitch_mm = length_mm(array_at(tree, _RESOLUTION), "um") or x_mm
    axes = [_AXES.get(axis.strip(), "") for axis in data.note("axes").split(":")]
    setup = Setup(
        geometry=Beam.PARALLEL,
        pitch=pitch_mm,
        row_pitch=row_pitch_mm(pitch_mm, x_mm, y_mm),
        axes=",".join(axes) if all(axes) else None,
    )
    if theta := present(array_at(tree, beside(name, "theta"))):
        setup = with_angles(setup, theta.numbers(), theta.note("units"))
    flat, dark = _field(tree, f"{name}_white", "flat"), _field(tree, f"{name}_dark", "dark")
    return Contents(name, data, setup, flat, dark, "Data Exchange")


def _pixel_mm(tree: Tree, axis: str) -> float | None:
    keys = f"actual_pixel_size_{axis}", f"{axis}_actual_pixel_size"
    return length_mm(array_at(tree, *(f"{_DETECTOR}/{key}" for key in keys)), "m")


def _field(tree: Tree, name: str, kind: str) -> Stored | None:
    """Where the APS takes no flats or darks, it writes a frame of zeros, and a level elsewhere."""
    frames, key = array_at(tree, name), f"{kind}_field_value"
    if frames and not _is_blank(frames):
        return frames
    stored = present(
        array_at(tree, f"process/acquisition/{kind}_fields/{key}", f"{_DETECTOR}/{key}")
    )
    level = stored.numbers()[0] if stored else 0.0
    if not 0 < level < np.inf:
        return frames if kind == "dark" else None

    def read(_: Index) -> Array:
        note(f"the file has no {kind} frames, so its {key}, {level:g}, is used; --{kind} sets it.")
        return np.array([level])

    return Stored((1,), read)


def _is_blank(frames: Stored) -> bool:
    count, *frame = frames.shape or (1,)
    if isinstance(frames, Lost) or not frame or count > MAX_VIEWS or prod(frame) > MAX_RAYS:
        return False
    whole = (slice(None),) * len(frame)
    return not any(frames.read((slice(n, n + 1), *whole)).any() for n in range(count))
