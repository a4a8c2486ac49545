"""Which axis of a plain array of k-space counts its slices, coils, lines and readout samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lzoom_cli.io.kspace.centering import LEAST_PEAK, peakedness
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.mri.kspace import MOST_COILS, check_kspace_shape
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.limits import MAX_RAYS, MAX_SLICES, check_slice_count
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array

_NAMES = "slice", "coil", "line", "readout"
_BLOCK_VALUES = 2**23
_MOST_VALUES = 2**32
_FEWEST_PARTITIONS = 8


@dataclass(frozen=True)
class Layout:
    array: Stored
    axes: dict[str, int]
    """By name. Any other axis has length 1."""

    def __post_init__(self) -> None:
        check_kspace_shape(*self.lengths[1:])
        check_slice_count(self.lengths[0], "it")

    def __str__(self) -> str:
        """As `--axes` takes it."""
        return ",".join(sorted(self.axes, key=self.axes.__getitem__))

    @property
    def lengths(self) -> tuple[int, ...]:
        """Slices, coils, lines and samples."""
        return self.array.lengths(*map(self.axes.get, _NAMES))

    def slice(self, number: int) -> Array:
        """Coils x lines x samples."""
        index = [slice(None)] * len(self.array.shape)
        if "slice" in self.axes:
            index[self.axes["slice"]] = slice(number, number + 1)
        order = [self.axes[name] for name in _NAMES if name in self.axes]
        values = np.moveaxis(self.array.read(tuple(index)), order, range(len(order)))
        return values.reshape(self.lengths[1:])


def find_layout(array: Stored, setup: MriImport) -> Layout:
    """As `--axes` says, or else as the values suggest, which is then reported."""
    long = [axis for axis, length in enumerate(array.shape) if length > 1]
    if not 2 <= len(long) <= len(_NAMES):
        raise InputError(
            f"its shape is {array.shape}, but lzoom takes 2D Cartesian k-space: lines and readout, "
            "with coils and slices if there are any; save one echo, frame or average of it."
        )
    if setup.axes:
        return _as_told(array, long, setup.axes, bool(setup.transpose))
    profiles = _profiles(array)
    first, second = max(
        pairwise(long),
        key=lambda pair: np.prod([array.shape[a] * peakedness(profiles[a]) for a in pair]),
    )
    transposed = setup.transpose
    if transposed is None:
        transposed = _has_gaps(profiles[second]) and not _has_gaps(profiles[first])
    axes = {"line": second, "readout": first} if transposed else {"line": first, "readout": second}
    others = [axis for axis in long if axis not in (first, second)]
    if any(_is_encoded(profiles[axis]) for axis in others):
        raise InputError(
            f"its shape is {array.shape}, and it peaks along three axes, as 3D k-space does; "
            "transform it along one of them, or name its axes with `lzoom import --axes`."
        )
    # In NumPy's order and in MATLAB's alike, the coils lie nearer to k-space than the slices do.
    others.sort(key=lambda axis: (array.shape[axis] > MOST_COILS, abs(axis - second + 0.4)))
    too_many = len(others) == 1 and array.shape[others[0]] > MOST_COILS
    axes |= zip(["slice"] if too_many else ["coil", "slice"], others, strict=False)
    layout = Layout(array, axes)
    turned = ", so the image is the array's transpose" * transposed
    said = f"the axes of this k-space, of shape {array.shape}, are taken for {layout}{turned}"
    if others:
        warn(f"{said}; if coils and slices are mistaken, name them with `lzoom import --axes`.")
    else:
        note(f"{said}; `lzoom import --transpose` or --axes names others.")
    return layout


def _as_told(array: Stored, long: Sequence[int], text: str, transposed: bool) -> Layout:
    """Axes of length 1 may all be named, or all left out."""
    names = [word.strip().lower().removesuffix("s") for word in text.split(",")]
    axes = range(len(array.shape)) if len(names) == len(array.shape) else long
    if not (len(set(names)) == len(names) == len(axes) and {*_NAMES[2:]} <= {*names} <= {*_NAMES}):
        raise InputError(
            f"its shape is {array.shape}, but --axes is {text!r}; name each axis once, as line, "
            "readout and, if it has them, coil and slice."
        )
    if transposed:
        raise InputError("--axes names every axis; leave out --transpose.")
    return Layout(array, dict(zip(names, axes, strict=True)))


def _profiles(array: Stored) -> list[Array]:
    """For each axis, the largest magnitude at each of its indices."""
    shape = array.shape
    cut = next(axis for axis, length in enumerate(shape) if length > 1)
    frame = array.size // shape[cut]
    if array.size > _MOST_VALUES or frame > MAX_RAYS or max(shape) > MAX_SLICES:
        raise InputError(f"its shape is {shape}, too large to be 2D k-space; save a part of it.")
    profiles, step = [np.zeros(length) for length in shape], max(1, _BLOCK_VALUES // frame)
    for start in range(0, shape[cut], step):
        index = [slice(None)] * len(shape)
        index[cut] = slice(start, start + step)
        size = np.nan_to_num(np.abs(array.read(tuple(index))), posinf=0)
        for axis, profile in enumerate(profiles):
            rest = tuple(other for other in range(len(shape)) if other != axis)
            profile[index[axis]] = np.maximum(profile[index[axis]], size.max(axis=rest))
    return profiles


def _has_gaps(profile: Array) -> bool:
    """Whether it has several runs of zeros. One, even across its ends, is a partial echo."""
    missing = profile == 0
    return bool(np.count_nonzero(missing & ~np.roll(missing, 1)) > 1)


def _is_encoded(profile: Array) -> bool:
    """Whether it falls away on both sides of the middle, or of the corner."""
    count, peak = len(profile), int(profile.argmax())
    if count < _FEWEST_PARTITIONS or not (peak == 0 or abs(peak - count // 2) <= 1):
        return False
    beside = min(profile[peak - 1], profile[peak + 1])
    return bool(peakedness(profile) > LEAST_PEAK and beside > np.median(profile))
