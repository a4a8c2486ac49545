"""Each pixel's flat and dark, and the line integrals that follow from them."""

from dataclasses import dataclass

import numpy as np

from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack, as_single, row_bands
from lzoom_cli.modalities.ct.preprocess.fields import frame_outliers, mended_flat
from lzoom_cli.modalities.ct.preprocess.values import cleaned
from lzoom_cli.model.errors import warn
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.threads import parallel_map, spans

_GROUP_VALUES = 2**25
_FEWEST_FRAMES = 3


@dataclass(frozen=True, eq=False)
class Response:
    """As in `Calibration`: rows x bins in float32, the flat less the dark, and 0 where dead."""

    counts: bool
    flat: Array
    dark: Array

    def line_integrals(self, values: Array, rows: slice | Array = slice(None)) -> Array:
        """Of [views x] rows x bins, in float32. NaN where a ray says nothing."""
        data, flat = as_single(values), self.flat[rows]
        if self.counts:
            with np.errstate(all="ignore"):
                data -= self.dark[rows]
                np.log(np.divide(flat, data, out=data), out=data)
        np.copyto(data, np.nan, where=np.isinf(data) | (flat == 0))
        return data


def mean_field(
    frames: FrameStack | float, shape: tuple[int, ...], signal: float | None, kind: str
) -> Array:
    """The mean of a flat's or dark's frames. Given a typical `signal`, less their outliers."""
    if not isinstance(frames, FrameStack):
        return np.full(shape, frames, np.float32)
    total, used, left_out = np.zeros(shape, np.float32), np.zeros(shape, np.float32), 0
    count = frames.shape[0]
    for span in spans(count, max(1, count // max(_FEWEST_FRAMES, _GROUP_VALUES // total.size))):
        group = frames.take(range(*span))

        def add(rows: slice, group: Array = group) -> int:
            values = cleaned(group[:, rows])
            wild = np.zeros(1, bool) if signal is None else frame_outliers(values, signal)
            good = np.isfinite(values) & ~wild
            total[rows] += values.sum(axis=0, where=good)
            used[rows] += good.sum(axis=0)
            return int(wild.sum())

        left_out += sum(parallel_map(add, row_bands(group.shape)))
    _report(left_out, kind)
    with np.errstate(invalid="ignore"):
        return total / used


def without_false_spikes(flat: Array, dark: Array, sample: Array) -> Array:
    """`flat`, which is less the dark, without the spikes that the views of `sample` lack."""

    def mend(rows: slice) -> Array:
        return mended_flat(flat[rows], cleaned(sample[:, rows]) - dark[rows])

    mended = np.concatenate(parallel_map(mend, row_bands(sample.shape)), dtype=np.float32)
    _report(int(np.count_nonzero(np.abs(mended - flat) > 0)), "flat")
    return mended


def _report(count: int, kind: str) -> None:
    if count:
        warn(
            f"{count} readings of the {kind} field are outliers (zingers) and are left out; "
            "`lzoom import --keep-outliers` keeps them."
        )
