"""The complex arrays of an NPY, MAT or HDF5 file, and which of them is the k-space."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.measured.matlab import read_matlab
from lzoom_cli.io.measured.stored import MAX_WHOLE_BYTES, Index, Stored
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

_KSPACE_NAME = re.compile(r"k_?(space|data|sp)|^k$", re.IGNORECASE)
_PARTS = ("real", "imag"), ("re", "im"), ("r", "i")
_MOST_ITEMS = 20000


@dataclass(frozen=True)
class Arrays:
    format: str
    complex: dict[str, Stored]
    """By path, those with two axes or more. A lone array has the empty name."""
    largest_real: int = 0

    def hold_kspace(self, dataset: str | None) -> bool:
        """A small complex array beside a sinogram does not count, unless its name says so."""
        if dataset is not None and self.largest_real:
            return self._named(dataset) is not None
        sizes = (array.size for array in self.complex.values())
        return bool(self._likely()) or max(sizes, default=-1) >= self.largest_real

    def kspace(self, dataset: str | None) -> Stored:
        if not self.complex:
            raise InputError(
                "it is not k-space; give ISMRMRD, fastMRI's HDF5, BART's .cfl, or a complex array "
                "in NPY, MAT or HDF5."
            )
        names = [self._named(dataset)] if dataset else self._likely() or list(self.complex)
        if len(names) == 1 and names[0] is not None:
            return self.complex[names[0]]
        if list(self.complex) == [""]:
            raise InputError("it holds a single array; leave out --dataset.")
        listed = ", ".join(f"{name!r} {a.shape}" for name, a in list(self.complex.items())[:8])
        fault = (
            f"has no complex array at {dataset!r}" if dataset else "holds several complex arrays"
        )
        raise InputError(f"it {fault}; choose with `lzoom import --dataset` from {listed}.")

    def _likely(self) -> list[str]:
        return [name for name in self.complex if _KSPACE_NAME.search(posixpath.basename(name))]

    def _named(self, dataset: str) -> str | None:
        spellings = dataset.strip("/"), dataset.replace(".", "/")
        return next((name for name in spellings if name in self.complex), None)


def find_arrays(source: Path | Array) -> Arrays:
    """None are found in a file of any other format."""
    if not isinstance(source, Path):
        return _lone("array", source)
    if not source.is_file():
        return Arrays("", {})
    with reading(source, "measured data"), source.open("rb") as file:
        head, is_hdf5 = file.read(128), h5py.is_hdf5(source)
    is_matlab = head.startswith(b"MATLAB")
    if is_hdf5:
        return _in_hdf5(source, is_matlab)
    if is_matlab and b"\0" in head:
        return _in_matlab(source)
    if re.match(rb"\x93NUMPY.*'descr': *'.c\d", head, re.DOTALL):
        with reading(source, "NPY"):
            return _lone("NPY", np.load(source, mmap_mode="r", allow_pickle=False))
    return Arrays("", {})


def _lone(form: str, array: Array) -> Arrays:
    found = {"": Stored(array.shape, array.__getitem__)} if array.dtype.kind == "c" else {}
    return Arrays(form, found)


def _sorted_out(form: str, arrays: dict[str, Stored], is_complex: Callable[[str], bool]) -> Arrays:
    tables = {name: array for name, array in arrays.items() if array.rank >= 2}
    real = (array.size for name, array in tables.items() if not is_complex(name))
    return Arrays(form, {n: a for n, a in tables.items() if is_complex(n)}, max(real, default=0))


def _in_matlab(path: Path) -> Arrays:
    tree = read_matlab(path, with_complex=True)
    arrays = {name: item for name, item in tree.items() if isinstance(item, Stored)}

    def is_complex(name: str) -> bool:
        return np.iscomplexobj(arrays[name].read((slice(1),) * len(arrays[name].shape)))

    return _sorted_out("MAT", arrays, is_complex)


def _in_hdf5(path: Path, is_matlab: bool) -> Arrays:
    arrays: dict[str, Stored] = {}
    kinds: dict[str, bool] = {}

    def visit(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and item.size and not name.startswith("#refs#"):
            kinds[name] = item.dtype.kind == "c" or item.dtype.names in _PARTS
            if kinds[name] or item.dtype.kind in "iuf":
                shape = item.shape[::-1] if is_matlab else item.shape
                arrays[name] = Stored(shape, partial(_read_hdf5, path, name, is_matlab))
        return len(kinds) > _MOST_ITEMS or None

    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        file.visititems(visit)
    return _sorted_out("MAT v7.3" if is_matlab else "HDF5", arrays, kinds.__getitem__)


def _read_hdf5(path: Path, name: str, is_matlab: bool, index: Index) -> Array:
    """MATLAB stores columns first, and a complex number as two named fields."""
    with h5py.File(path, "r") as file:
        dataset = file[name]
        if prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_WHOLE_BYTES:
            raise ValueError(f"{name} claims chunks of {dataset.chunks}")
        values = dataset[index[::-1]].T if is_matlab else dataset[index]
    if parts := values.dtype.names:
        return np.asarray(values[parts[0]] + 1j * values[parts[1]])
    return np.asarray(values)
