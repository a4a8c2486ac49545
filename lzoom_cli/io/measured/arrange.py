"""From a file's arrays to views, flats and darks that all lie as frames x rows x bins."""

from dataclasses import replace
from pathlib import Path

from lzoom_cli.io.measured.mounting import Mounting
from lzoom_cli.io.measured.orientation import Axes, Turn, upright
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack
from lzoom_cli.modalities.ct.setup import cone_geometry_of
from lzoom_cli.model.choices import Axis, Beam
from lzoom_cli.model.errors import InputError, note
from lzoom_cli.model.grid import Shape
from lzoom_cli.model.limits import check_cone_shape, check_sinogram_shape, check_slice_count
from lzoom_cli.settings.measured import Setup

Fields = tuple[Stored | float | None, Stored | float | None]
"""The flat and the dark."""

PROJECTIONS, SINOGRAMS = "view,slice,bin", "slice,view,bin"
_ASTRA = "row,view,bin"
_FEWEST_VIEWS = 8


def arrange(
    path: Path | str, data: Stored, fields: Fields, setup: Setup, mounting: Mounting
) -> tuple[Exposures, ConeGeometry | None, Turn]:
    """Upright, in the file's order; the geometry of any vectors, as they then lie; and the turn.

    Flats and darks are turned too, wherever they came from: they are the same detector's.
    """
    is_cone = bool(setup.geometry and setup.geometry.is_cone)
    axes = _find_axes(data, _with_order_of_vectors(data, setup) if is_cone else setup)
    _check_size(data, axes, is_cone)
    geometry = None
    if is_cone and setup.vectors:
        flat = replace(setup, geometry=Beam.CONE_FLAT) if mounting.radius_mm else setup
        stored = cone_geometry_of(flat, *data.lengths(*axes))
        turn, geometry = upright(replace(stored, radius_mm=mounting.radius_mm))
    else:
        turn = Turn(
            mounting.upside_down, mounting.mirrored, is_cone and setup.axis == Axis.HORIZONTAL
        )
        if turn.mirrored or turn.upside_down:
            note(mounting.flips_message)
    views = turn.frames(data, axes, path)
    _check_counts(views.shape, setup)
    if is_cone and setup.rows not in (None, views.shape[1]):
        raise InputError(
            f"its pictures have {views.shape[1]} rows of {views.shape[2]} bins, but --rows is "
            f"{setup.rows}; correct --rows or --axis, or leave --rows out."
        )

    def field(stored: Stored | float | None, kind: str) -> FrameStack | float | None:
        if not isinstance(stored, Stored):
            return stored
        if stored.size == 1:
            return float(stored.numbers()[0])
        own = _field_axes(stored, data, axes, not turn.transposed, kind)
        frames = turn.frames(stored, own, path)
        if not is_cone:
            check_sinogram_shape(frames.shape[::2], f"its {kind} field")
        if frames.shape[1] == views.shape[1]:
            return frames
        return FrameStack.of_rows((1, *views.shape[1:]), lambda _: frames.row(0))

    names = (data.names if axes[0] == 0 else ()) or tuple(map(str, range(views.shape[0])))
    exposures = Exposures(views, field(fields[0], "flat"), field(fields[1], "dark"), names)
    return exposures, geometry, turn


def _find_axes(data: Stored, setup: Setup) -> Axes:
    """Axes of length 1 do not count, unless `setup.axes` names as many as there are."""
    names = [name.strip().removesuffix("s") for name in (setup.axes or PROJECTIONS).split(",")]
    names = ["slice" if name == "row" else name for name in names]
    if sorted(names) not in (["bin", "slice", "view"], ["bin", "view"]):
        raise InputError(f"--axes is {setup.axes!r}; give an order such as {SINOGRAMS}.")
    numbers = list(range(len(data.shape)))
    if not (setup.axes and len(names) == len(numbers)):
        numbers = [axis for axis in numbers if data.shape[axis] > 1]
        names = [name for name in names if name != "slice" or len(numbers) != 2]
    if len(numbers) != len(names) or 0 in data.shape:
        raise InputError(
            f"its array has shape {data.shape}; give views x bins, or three axes with --axes."
        )
    axis = dict(zip(names, numbers, strict=True))
    view, across = (axis["bin"], axis["view"]) if setup.transpose else (axis["view"], axis["bin"])
    return view, axis.get("slice"), across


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


def _check_size(data: Stored, axes: Axes, is_cone: bool) -> None:
    views, rows, bins = data.lengths(*axes)
    if not is_cone:
        check_sinogram_shape((views, bins), "it")
        check_slice_count(rows, "it")
    elif rows < 2:
        raise InputError(
            f"its array has shape {data.shape}, but a cone-beam scan is views x rows x bins; for "
            "one row give --geometry fan-flat or fan-curved."
        )
    else:
        check_cone_shape((views, rows, bins), "it")


def _check_counts(shape: Shape, setup: Setup) -> None:
    views, slices, bins = shape
    listed = len(setup.angles) if isinstance(setup.angles, tuple) else None
    reorder = f"name the order of its axes with --axes, such as {SINOGRAMS}"
    transpose = f"it seems transposed, so {'leave out' if setup.transpose else 'add'} --transpose"
    claims = (
        (listed, "the list of angles has", "give one angle per view"),
        (setup.views, "--views is", "correct --views or leave it out"),
    )
    for count, source, remedy in claims:
        if count not in (None, views):
            if count == views + 1:
                remedy += " (is the end of the turn counted too?)"
            remedy = transpose if count == bins else reorder if count == slices else remedy
            raise InputError(
                f"it has {views} views of {bins} bins, but {source} {count}; {remedy}."
            )
    if setup.bins not in (None, bins):
        remedy = transpose if setup.bins == views else "correct --bins or leave it out"
        raise InputError(
            f"it has {views} views of {bins} bins, but --bins is {setup.bins}; {remedy}."
        )
    if views < _FEWEST_VIEWS < slices and not (listed or setup.views or setup.axes):
        raise InputError(f"it would be {slices} slices of only {views} views; {reorder}.")


def _field_axes(stored: Stored, data: Stored, axes: Axes, may_repeat: bool, kind: str) -> Axes:
    """A flat or a dark lies as the views do, or is a plain stack of frames.

    If it `may_repeat`, one value for each bin serves every row.
    """
    _, rows, bins = data.lengths(*axes)
    long = [axis for axis, length in enumerate(stored.shape) if length > 1]
    options: list[Axes] = []
    if len(stored.shape) == 3 and axes[1] is not None:
        options += [axes, (0, 1, 2)] if len(data.shape) == 3 else [(0, 1, 2)]
    if len(long) == 2:
        other = axes[0] if rows == 1 else axes[1]
        pairs = [long, long[::-1]] if (other or 0) < axes[2] else [long[::-1], long]
        options += [(a, None, b) if rows == 1 else (None, a, b) for a, b in pairs]
    for option in options:
        if stored.lengths(*option[1:]) == (rows, bins):
            return option
    if may_repeat and stored.size == bins and len(long) == 1:
        return None, None, long[0]
    raise InputError(
        f"its {kind} field has shape {stored.shape}, but a view is {rows} x {bins}; give frames of "
        f"that size with --{kind}."
    )
