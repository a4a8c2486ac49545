"""NeXus files of frames marked by `image_key`, as the NXtomo definition has them."""

from dataclasses import replace

import numpy as np

from lzoom_cli.io.measured.arrange import PROJECTIONS
from lzoom_cli.io.measured.contents import (
    Contents,
    beside,
    length_mm,
    present,
    row_pitch_mm,
    with_angles,
)
from lzoom_cli.io.measured.nxtomo_mounting import read_mounting
from lzoom_cli.io.measured.stored import Index, Stored, Tree, array_at
from lzoom_cli.modalities.ct.cone.trajectory import unserved
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_PROJECTION, _FLAT, _DARK = 0, 1, 2
_LEAST_FAN_RAD = 0.005
"""At less, a ray strays from parallel by under half a percent of the field, as at a synchrotron."""


def fits(tree: Tree, name: str) -> bool:
    data, keys = array_at(tree, name), array_at(tree, beside(name, "image_key"))
    return bool(name.endswith("/data") and data and keys and len(data.shape) == 3)


def read(tree: Tree, name: str, data: Stored) -> Contents:
    stored_keys = array_at(tree, beside(name, "image_key_control"), beside(name, "image_key"))
    assert stored_keys is not None
    keys = stored_keys.numbers()
    shown = keys == _PROJECTION
    projections = _frames(data, shown) if len(keys) == data.shape[0] else None
    if projections is None:
        raise InputError(
            f"its image_key marks {np.count_nonzero(shown)} projections among {len(keys)} frames, "
            f"and it has {data.shape[0]} frames; export it again."
        )
    entry = name.partition("/instrument/")[0] if "/instrument/" in name else name.split("/")[0]
    setup = _beam(tree, entry, name, data)
    setup = replace(setup, row_pitch=_row_pitch_mm(tree, entry, name, setup.pitch))
    mounting, heights_mm = read_mounting(tree, entry, name, shown, setup)
    if angles := _rotation(tree, entry, len(keys)):
        setup = with_angles(setup, angles.numbers()[shown], angles.note("units"))
    if heights_mm is not None and isinstance(setup.angles, tuple):
        setup = replace(setup, feed=_feed_mm(heights_mm, setup))
    flat, dark = _frames(data, keys == _FLAT), _frames(data, keys == _DARK)
    return Contents(name, projections, setup, flat, dark, "NeXus NXtomo", mounting)


def _feed_mm(heights_mm: Array, setup: Setup) -> float:
    """As the sample rises, the source passes down it."""
    angles_rad = np.unwrap(np.array(setup.angles) * (1 if setup.radians else np.pi / 180))
    turns = np.abs(angles_rad - angles_rad[0]) / (2 * np.pi)
    if np.isfinite(turns).all() and np.ptp(turns) > 0:
        line = np.polynomial.Polynomial.fit(turns, heights_mm, 1)
        shrink = (setup.source_origin or 1) / (setup.source_detector or 1)
        if np.abs(line(turns) - heights_mm).max() <= (setup.pitch or 0.05) * shrink:
            return float(line(1.0) - line(0.0))
    raise unserved(
        "stitched or unevenly helical", "the sample does not climb in step with its turn"
    )


def _beam(tree: Tree, entry: str, name: str, data: Stored) -> Setup:
    """Parallel, unless the source is so near that the rays plainly diverge."""
    pitch_mm = length_mm(array_at(tree, beside(name, "x_pixel_size")))
    origin_mm = length_mm(array_at(tree, f"{entry}/instrument/source/distance"))
    behind_mm = length_mm(array_at(tree, beside(name, "distance")))
    setup = Setup(geometry=Beam.PARALLEL, axes=PROJECTIONS)
    if pitch_mm and origin_mm and behind_mm:
        _, rows, bins = data.shape
        half_rad = pitch_mm / 2 / (origin_mm + behind_mm)
        is_cone = rows * half_rad > _LEAST_FAN_RAD and rows > 1
        if is_cone or bins * half_rad > _LEAST_FAN_RAD:
            beam = Beam.CONE_FLAT if is_cone else Beam.FAN_FLAT
            fan = replace(setup, geometry=beam, pitch=pitch_mm, source_origin=origin_mm)
            return replace(fan, source_detector=origin_mm + behind_mm)
    at_sample_mm = length_mm(array_at(tree, f"{entry}/sample/x_pixel_size"))
    return replace(setup, pitch=at_sample_mm or pitch_mm)


def _row_pitch_mm(tree: Tree, entry: str, name: str, pitch_mm: float | None) -> float | None:
    for group in (f"{entry}/sample/", beside(name, "")):
        x_mm, y_mm = (length_mm(array_at(tree, f"{group}{axis}_pixel_size")) for axis in "xy")
        if x_mm and y_mm:
            return row_pitch_mm(pitch_mm, x_mm, y_mm)
    return None


def _rotation(tree: Tree, entry: str, frames: int) -> Stored | None:
    """`rotation_angle`, or what beamlines that lack it call their turning motor's positions."""
    present(array_at(tree, f"{entry}/sample/rotation_angle"))
    for word in ("rotation_angle", "theta", "angle", "rot"):
        for name, item in tree.items():
            is_named = name.startswith(f"{entry}/") and word in name[len(entry) :].lower()
            if is_named and isinstance(item, Stored) and item.shape == (frames,):
                return item
    return None


def _frames(data: Stored, chosen: Array) -> Stored | None:
    numbers = np.flatnonzero(chosen)
    if len(numbers) == 0:
        return None

    def read(index: Index) -> Array:
        wanted = numbers[index[0]]
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
        return np.concatenate([data.read((slice(run[0], run[-1] + 1), *index[1:])) for run in runs])

    return replace(data, shape=(len(numbers), *data.shape[1:]), read=read)
