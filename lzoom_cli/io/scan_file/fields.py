"""The kinds of field in a scan file. Each is checksummed, and validated when it is read.

A malformed field raises ValueError, which `reading` turns into a message that names the file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

import h5py
import numpy as np

from lzoom_cli.io.image_files import reading
from lzoom_cli.model.acquisition import Acquisition
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid, Shape
from lzoom_cli.model.limits import MAX_BINS, check_sinogram_shape
from lzoom_cli.model.measurements import Readings, single
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.lazy import lazy

KIND = "an lzoom scan"
_MAX_SMALL_BYTES = 2**26

Holds: TypeAlias = Literal["real", "complex", "counts", "weights"]


def put_text(file: h5py.File, name: str, text: str) -> None:
    put_array(file, name, np.array([text.encode()]))


def get_text(file: h5py.File, name: str) -> str:
    return bytes(_small(file, name)[0]).decode()


def put_array(file: h5py.File, name: str, values: Array) -> None:
    file.create_dataset(name, data=values, fletcher32=True)


def get_array(
    file: h5py.File, name: str, shape: tuple[int, ...], most_bytes: int = _MAX_SMALL_BYTES
) -> Array:
    dataset = _small(file, name, most_bytes)
    if dataset.shape != shape:
        raise ValueError(f"{name} has shape {dataset.shape}, not {shape}")
    return finite(dataset[()], name)


def _small(file: h5py.File, name: str, most_bytes: int = _MAX_SMALL_BYTES) -> h5py.Dataset:
    if file[name].nbytes > most_bytes:
        raise ValueError(f"{name} claims {file[name].nbytes} bytes")
    return file[name]


def finite(values: Array, name: str) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds numbers that are not finite")
    return values.astype(np.complex128 if np.iscomplexobj(values) else np.float64)


@dataclass(frozen=True)
class Slot:
    """Slice `index` of the `count` in an open file."""

    file: h5py.File
    index: int
    count: int
    check_disk: Callable[[], None] = lambda: None
    """Raises the fault of an earlier write, so that a long one can end early."""

    def put_number(self, name: str, value: float) -> None:
        if self.index == 0:
            put_array(self.file, name, np.zeros(self.count))
        self.file[name][self.index] = value

    def number(self, name: str) -> float:
        return float(get_array(self.file, name, (self.count,))[self.index])

    def put_shared(self, name: str, values: Array) -> None:
        """An array that is stored once, for all slices."""
        if self.index == 0:
            put_array(self.file, name, values)
        elif not np.array_equal(self.file[name], values):
            raise InputError(f"slice {self.index} differs from the first in {name}; split them.")

    def put_rays(self, name: str, values: Array) -> None:
        """Views x 1 x bins, into views x slices x bins in single precision, one chunk a slice."""
        views, _, bins = values.shape
        values = single(values)
        if self.index == 0:
            shape, chunk = (views, self.count, bins), (views, 1, bins)
            self.file.create_dataset(name, shape, values.dtype, chunks=chunk, fletcher32=True)
        if self.rays_shape(name) != values.shape:
            raise InputError(f"slice {self.index} differs from the first in size; split them.")
        self.file[name][:, self.index : self.index + 1] = values

    def rays_shape(self, name: str) -> Shape:
        views, count, bins = self.file[name].shape
        check_sinogram_shape((views, bins), "the scan")
        if count != self.count:
            raise ValueError(f"{name} has {count} slices, not {self.count}")
        return views, 1, bins

    def rays(self, name: str, shape: Shape, holds: Holds) -> "Chunk":
        if self.rays_shape(name) != shape:
            raise ValueError(f"{name} is not {shape[0]} views of {shape[2]} bins")
        return Chunk(Path(self.file.filename), name, self.index, shape, holds)


class Chunk:
    """One slice's rays, read and validated when first sliced. It is sent and hashed as an array."""

    def __init__(self, path: Path, name: str, index: int, shape: Shape, holds: Holds) -> None:
        self._place, self.shape, self._holds = (path, name, index), shape, holds

    @lazy
    def _values(self) -> Array:
        (path, name, index), holds = self._place, self._holds
        with reading(path, KIND), h5py.File(path, "r") as file:
            dtype = np.complex64 if holds == "complex" else np.float32
            values = file[name][:, index : index + 1].astype(dtype, casting="same_kind", copy=False)
            if not np.isfinite(values).all():
                raise ValueError(f"{name} holds numbers that are not finite")
            if holds in ("counts", "weights") and values.min() < 0:
                raise ValueError(f"{name} must be at least 0")
            if holds == "weights" and values.max() == 0:
                raise ValueError(f"{name} must be somewhere above 0")
        return values

    def __getitem__(self, index: Any) -> Array:
        return self._values[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self._values, dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._values,)


def put_grid(slot: Slot, name: str, grid: Grid) -> None:
    """A grid that all slices share."""
    slot.put_shared(name, np.array(grid.flat_parts))


def get_grid(slot: Slot, name: str) -> Grid:
    (rows, columns), (dy, dx), (x, y) = get_array(slot.file, name, (3, 2)).tolist()
    if not (1 <= min(rows, columns) <= max(rows, columns) <= MAX_BINS and min(dy, dx) > 0):
        raise ValueError(f"the size or spacing of {name} is impossible")
    return Grid.flat((rows, columns), (dy, dx), (x, y))


class Codec(Protocol):
    """Stores one modality's acquisition and measurements. A module can be one."""

    def write(self, slot: Slot, part: Part) -> None: ...

    def read(self, slot: Slot) -> tuple[Acquisition, Readings]: ...
