"""Stands a stack of pictures upright: views x rows x bins, as seen from the source."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.arrange import check_counts, find_axes
from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack
from lzoom_cli.modalities.ct.setup import cone_about, cone_geometry_of, geometry_of, view_order
from lzoom_cli.model.choices import Axis, Beam
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.model.grid import as_shape
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

Axes = tuple[int | None, int, int]
"""Those of frames, if there are several, of rows and of bins."""
_ASTRA = "row,view,bin"


@dataclass(frozen=True)
class Turn:
    """What is done to each picture: the flips, and then the transposition."""

    upside_down: bool
    mirrored: bool
    transposed: bool

    def frames(self, stored: Stored, axes: Axes, path: Path | str) -> FrameStack:
        flipped = {axes[1]: self.upside_down, axes[2]: self.mirrored}
        axes = (axes[0], axes[2], axes[1]) if self.transposed else axes
        order = [axis for axis in axes if axis is not None]
        order += [axis for axis in range(len(stored.shape)) if axis not in order]

        def read(*runs: slice) -> Array:
            index = [slice(None)] * len(stored.shape)
            for axis, run in zip(axes, runs, strict=True):
                if axis is not None:
                    start, stop, _ = run.indices(length := stored.shape[axis])
                    flips = flipped.get(axis)
                    index[axis] = slice(
                        *((length - stop, length - start) if flips else (start, stop))
                    )
            with naming(path):
                block = np.flip(stored.read(tuple(index)), tuple(filter(flipped.get, flipped)))
            shape = [1 if axis is None else block.shape[axis] for axis in axes]
            return np.ascontiguousarray(block.transpose(order).reshape(shape))

        return FrameStack(as_shape(stored.lengths(*axes)), read)


def arrange(
    path: Path | str,
    data: Stored,
    fields: tuple[Stored | float | None, Stored | float | None],
    setup: Setup,
    mounting: Mounting,
) -> tuple[Exposures, ConeGeometry]:
    """The views, flat and dark, and their geometry as they then lie, sorted by angle."""
    view, row, bin_ = find_axes(data, _with_order_of_vectors(data, setup))
    if row is None or data.shape[row] < 2:
        raise InputError(
            f"its array has shape {data.shape}, but a cone-beam scan is views x rows x bins; for "
            "one row give --geometry fan-flat or fan-curved."
        )
    axes = view, row, bin_
    check_cone_shape(data.lengths(*axes), "it")
    geometry = None
    if setup.vectors:
        flat = replace(setup, geometry=Beam.CONE_FLAT) if mounting.radius_mm else setup
        stored = cone_geometry_of(flat, *data.lengths(*axes))
        turn, geometry = upright(replace(stored, radius_mm=mounting.radius_mm))
    else:
        turn = Turn(mounting.upside_down, mounting.mirrored, setup.axis == Axis.HORIZONTAL)
        if turn.mirrored or turn.upside_down:
            note(mounting.flips_message)
    views = turn.frames(data, axes, path)
    check_counts(views.shape, setup)
    if setup.rows not in (None, views.shape[1]):
        raise InputError(
            f"its pictures have {views.shape[1]} rows of {views.shape[2]} bins, but --rows is "
            f"{setup.rows}; correct --rows or --axis, or leave --rows out."
        )

    def field(stored: Stored | float | None, kind: str) -> FrameStack | float | None:
        if not isinstance(stored, Stored):
            return stored
        if stored.size == 1:
            return float(stored.numbers()[0])
        return turn.frames(stored, _field_axes(stored, data, axes, kind), path)

    count, rows, bins = views.shape
    if geometry:
        order = geometry.view_order
        geometry = geometry.reordered(order)
    else:
        order = view_order(setup, count)
        geometry = cone_about(geometry_of(setup, count, bins).reordered(order), setup, rows)
    flat_field, dark_field = field(fields[0], "flat"), field(fields[1], "dark")
    return Exposures(views.reordered(order), flat_field, dark_field), geometry


def _with_order_of_vectors(data: Stored, setup: Setup) -> Setup:
    """ASTRA keeps its data as rows x views x bins, which the number of its vectors shows."""
    is_ordered = setup.axes or setup.transpose or len(data.shape) != 3
    if is_ordered or not isinstance(setup.vectors, tuple):
        return setup
    views = len(setup.vectors) // 12
    if data.shape[1] != views:
        return setup
    if data.shape[0] == views:
        note(f"the array is taken as views x rows x bins; for ASTRA's order, give --axes {_ASTRA}.")
        return setup
    note("the array is taken in ASTRA's order, rows x views x bins, as only that fits --vectors.")
    return replace(setup, axes=_ASTRA)


def _field_axes(stored: Stored, data: Stored, axes: Axes, kind: str) -> Axes:
    """A flat or a dark lies as the views do, or is a plain stack of pictures."""
    long = [axis for axis, length in enumerate(stored.shape) if length > 1]
    options: list[Axes] = [axes, (0, 1, 2)] if len(stored.shape) == len(data.shape) == 3 else []
    if len(long) == 2:
        first, second = long if axes[1] < axes[2] else long[::-1]
        options += [(None, first, second), (None, second, first)][: 1 + (axes[1] > axes[2])]
    rows, bins = data.lengths(*axes[1:])
    for option in options:
        if stored.lengths(*option[1:]) == (rows, bins):
            return option
    raise InputError(
        f"its {kind} field has shape {stored.shape}, but a view is {rows} x {bins}; give frames of "
        f"that size with --{kind}."
    )


def upright(given: ConeGeometry) -> tuple[Turn, ConeGeometry]:
    """What stands the pictures of this geometry upright, and their geometry after it."""
    steps = given.vectors[:, 2:]
    lean = np.abs(steps[..., 2] / np.linalg.norm(steps, axis=2)).mean(axis=0)
    transposed = bool(lean[0] > lean[1])
    across, down = (given.down, given.across) if transposed else (given.across, given.down)
    right = np.cross(given.middle - given.source, [0, 0, 1])
    leftwards, upwards = bool(np.sum(across * right) < 0), bool(down[:, 2].sum() > 0)
    across, down = (-across if leftwards else across), (-down if upwards else down)
    vectors = np.stack([given.source, given.middle, across, down], axis=1) + 0.0
    flips = (leftwards, upwards) if transposed else (upwards, leftwards)
    rows, bins = (given.bins, given.rows) if transposed else (given.rows, given.bins)
    return Turn(*flips, transposed), replace(given, vectors=vectors, rows=rows, bins=bins)
