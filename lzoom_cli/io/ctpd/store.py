"""A scan's pictures, read from their files only when they are sliced."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.ctpd.header import Place
from lzoom_cli.io.dicom.pixels import PixelData, open_dataset
from lzoom_cli.io.image_files import reading
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

_MOST_AT_THE_TOP = 8
"""A rescale may put a view's largest values at the top of 16 bits; more than this were clipped."""


@dataclass(frozen=True, eq=False)
class Views:
    """Upright line integrals in float32, NaN where a ray says nothing.

    It is hashed by a digest of the headers, which hold each file's UID.
    """

    shape: tuple[int, ...]
    digest: str
    is_transposed: bool
    """Whether files hold columns x rows."""
    is_reversed: bool
    is_upside_down: bool
    """Whether the rows alone are then reversed once more."""
    stored_type: str
    folder: Path = field(compare=False, repr=False)
    """The working folder when the scan was opened, from which relative paths start."""
    places: Sequence[Place] = field(compare=False, repr=False)
    rescales: Array = field(compare=False, repr=False)
    """Each view's slope and intercept."""
    open_beam: Array | None = field(default=None, compare=False, repr=False)
    """Views x bins, where files hold intensities and not their logarithms."""

    def __getitem__(self, index: Any) -> Array:
        views, rows, bins = (*np.index_exp[index], slice(None), slice(None))[:3]
        if not isinstance(views, slice):
            view = range(self.shape[0])[views]
            return self[view : view + 1, rows, bins][0]
        chosen = range(*views.indices(self.shape[0]))
        window = np.broadcast_to(0, self.shape[1:])[rows, bins].shape
        values = np.empty((len(chosen), *window), np.float32)
        with np.errstate(all="ignore"):
            for at, view in enumerate(chosen):
                stored, picture = self._stored(self.places[view]), values[at, ...]
                picture[...] = self._upright(stored)[rows, bins]
                if self.open_beam is None and _is_clipped(stored):
                    picture[picture == stored.max()] = np.nan
                picture *= self.rescales[view, 0]
                picture += self.rescales[view, 1]
                if self.open_beam is not None:
                    dimming = self.open_beam[view, bins] / picture
                    picture[...] = np.where(picture > 0, np.log(dimming), np.nan)
        return values

    def _stored(self, place: Place) -> Array:
        _, rows, bins = self.shape
        path = self.folder / place.path
        with reading(path, "DICOM-CT-PD"), path.open("rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_mtime_ns != place.modified_ns:
                raise InputError(f"{path} has changed since it was opened; read the scan again.")
            if not place.offset:
                return (
                    _located(path, place.modified_ns).frame(place.frame or 0).reshape(rows * bins)
                )
            file.seek(place.offset)
            return np.frombuffer(file.read(2 * rows * bins), self.stored_type, rows * bins)

    def _upright(self, stored: Array) -> Array:
        _, rows, bins = self.shape
        stored = stored.reshape(bins, rows).T if self.is_transposed else stored.reshape(rows, bins)
        stored = stored[::-1, ::-1] if self.is_reversed else stored
        return stored[::-1] if self.is_upside_down else stored


@lru_cache(2)
def _located(path: Path, modified_ns: int) -> PixelData:
    dataset = open_dataset(path)
    return PixelData.locate(path, dataset, int(dataset.get("NumberOfFrames") or 1))


def _is_clipped(stored: Array) -> bool:
    if stored.dtype.kind == "f" or stored.max() < np.iinfo(stored.dtype).max:
        return False
    return int(np.count_nonzero(stored == stored.max())) > _MOST_AT_THE_TOP
