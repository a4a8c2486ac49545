"""Pictures that are decoded once, though an import reads them several times."""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from math import prod

import numpy as np

from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
from lzoom_cli.util.arrays import Array

_LEAST_VALUES = 2**24
_ROOM = 8
"""The free bytes that each value must find, so that other work keeps room too."""


def spooled(frames: FrameStack) -> FrameStack:
    """Through a nameless temporary file, if they are large and there is room for it."""
    values = prod(frames.shape)
    if frames.is_packed and values >= _LEAST_VALUES and hasattr(os, "preadv"):
        with suppress(OSError):
            if shutil.disk_usage(tempfile.gettempdir()).free > _ROOM * values:
                return FrameStack(frames.shape, _Spool(frames).read)
    return frames


class _Spool:
    def __init__(self, frames: FrameStack) -> None:
        self._frames, self._types = frames, dict[int, np.dtype]()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed with this object)
        weakref.finalize(self, self._file.close)

    def read(self, run: slice, rows: slice, bins: slice) -> Array:
        return np.stack([self._rows(k, rows)[:, bins] for k in range(self._frames.shape[0])[run]])

    def _rows(self, frame: int, rows: slice) -> Array:
        _, height, width = self._frames.shape
        if (kind := self._types.get(frame)) is not None:
            top, bottom, _ = rows.indices(height)
            lines = np.empty((bottom - top, width), kind)
            place = (frame * height + top) * width * kind.itemsize
            if os.preadv(self._file.fileno(), [lines.data], place) == lines.nbytes:
                return lines
        whole = slice(None)
        picture = np.ascontiguousarray(self._frames.read(slice(frame, frame + 1), whole, whole)[0])
        with suppress(OSError):  # If the disk fills, it is decoded again.
            if (
                os.pwrite(self._file.fileno(), picture.data, frame * picture.nbytes)
                == picture.nbytes
            ):
                self._types[frame] = picture.dtype
        return picture[rows]
