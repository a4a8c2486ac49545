"""Which axis of an array is views, slices and bins, and how flats and darks lie against it."""

from collections.abc import Callable
from typing import TypeAlias

from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.measured.slices import Recording
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import check_sinogram_shape, check_slice_count
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

Axes: TypeAlias = tuple[int, int | None, int]
"""The axes of views, of slices if there are any, and of bins."""

PROJECTIONS, SINOGRAMS = "view,slice,bin", "slice,view,bin"
_FEWEST_VIEWS = 8


def arrange(
    data: Stored, setup: Setup, flat: Stored | float | None, dark: Stored | float | None
) -> Recording:
    axes = find_axes(data, setup)
    views, slices, bins = data.lengths(*axes)
    check_sinogram_shape((views, bins), "it")
    check_slice_count(slices, "it")
    shape = views, slices, bins
    check_counts(shape, setup)
    fields = (
        _field(stored, axes, shape, flag) for stored, flag in ((flat, "flat"), (dark, "dark"))
    )
    return Recording(shape, data.rows(*axes), *fields)


def find_axes(data: Stored, setup: Setup) -> Axes:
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


def check_counts(shape: tuple[int, int, int], setup: Setup) -> None:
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


def _field(
    stored: Stored | float | None, axes: Axes, shape: tuple[int, int, int], kind: str
) -> Callable[[int], Array | float] | None:
    """A flat's or dark's frames, by slice."""
    if not isinstance(stored, Stored):
        return None if stored is None else lambda index: stored
    _, slices, bins = shape
    long = [axis for axis, length in enumerate(stored.shape) if length > 1]
    options: list[tuple[int | None, int | None, int | None]] = []
    if len(stored.shape) == 3 and axes[1] is not None:
        options += [axes, (0, 1, 2)]
    if len(long) == 2:
        for first, second in (long, long[::-1]) if axes[0] < axes[2] else (long[::-1], long):
            options.append((first, None, second) if slices == 1 else (None, first, second))
    if len(long) == 1:
        options.append((None, None, long[0]))
    if not long:
        return _field(float(stored.numbers()[0]), axes, shape, kind)
    for option in options:
        frames, rows, width = stored.lengths(*option)
        if width == bins and (rows == slices or len(long) == 1):
            check_sinogram_shape((frames, width), f"its {kind} field")
            read = stored.rows(*option)
            return lambda index: read(min(index, rows - 1))
    raise InputError(
        f"its {kind} field has shape {stored.shape}, but a view is {slices} x {bins}; give frames "
        f"of that size with --{kind}."
    )
