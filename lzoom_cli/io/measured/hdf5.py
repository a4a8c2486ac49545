"""The datasets of an HDF5 file, which MATLAB's v7.3 files are too."""

import io
import os
import struct
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.ledger import Ledger, keeping, will_read
from lzoom_cli.io.measured.contents import Lost
from lzoom_cli.io.measured.sources import check_dataset, external_folder, link_fault
from lzoom_cli.io.measured.stored import Index, Stored, Tree
from lzoom_cli.util.arrays import Array

_MOST_ITEMS = 20000
_LONGEST_TEXT = 1000


def read_hdf5(path: Path, matlab: bool) -> Tree:
    """Breadth first. The attributes of a top group are texts, named like `entry@version`."""
    tree: dict[str, Stored | Callable[[], str]] = {}
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        waiting: deque[tuple[str, h5py.Group, tuple[Any, ...]]] = deque([("", file, (file.id,))])
        for _ in range(_MOST_ITEMS):
            if not waiting or len(tree) > _MOST_ITEMS:
                break
            prefix, group, ancestors = waiting.popleft()
            for key in group:
                is_link = not isinstance(group.get(key, getlink=True), h5py.HardLink)
                item, name = group.get(key) if is_link else group[key], f"{prefix}{key}"
                if is_link and item is not None:
                    will_read(item.file.filename)
                if item is None:
                    tree[name] = Lost.because(link_fault(group, key))
                elif isinstance(item, h5py.Group) and item.id not in ancestors and key != "#refs#":
                    waiting.append((f"{name}/", item, (*ancestors, item.id)))
                    for attribute in () if prefix else item.attrs:
                        tree[f"{name}@{attribute}"] = partial(_read_note, path, name, attribute)
                elif isinstance(item, h5py.Dataset) and (entry := _entry(path, name, item, matlab)):
                    tree[name] = entry
    return tree


def _entry(
    path: Path, name: str, dataset: h5py.Dataset, matlab: bool
) -> Stored | Callable[[], str] | None:
    is_text = dataset.dtype.kind in "OS" or (
        matlab and _text(dataset.attrs.get("MATLAB_class", "")) == "char"
    )
    is_flag = dataset.dtype.kind == "b" and dataset.size == 1
    if not dataset.size or not (is_text or is_flag or dataset.dtype.kind in "iuf"):
        return None
    if is_text:
        return partial(_read_text, path, name) if dataset.nbytes < _LONGEST_TEXT else None
    shape, packed = dataset.shape, dataset.id.get_create_plist().get_nfilters() > 0
    note = partial(_read_note, path, name)
    files: list[str] = []  # A cache would keep this reader from being sent to a worker.

    def read(index: Index) -> Array:
        if not files:
            files.extend(_checked_files(path, name))
        will_read(*files)
        return _read(path, name, index)

    if matlab:  # MATLAB stores columns first.
        return Stored(shape[::-1], lambda index: read(index[::-1]).T, note, packed)
    return Stored(shape, read, note, packed)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[h5py.Dataset]:
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        yield file[name]


def _checked_files(path: Path, name: str) -> set[str]:
    """All those that hold a part of the dataset."""
    with keeping(ledger := Ledger()), _opened(path, name) as dataset:
        check_dataset(dataset)
    return ledger.paths


def _read(path: Path, name: str, index: Index) -> Array:
    with _opened(path, name) as dataset:
        if not dataset.external:
            return np.asarray(dataset[index])
        file, own_name, access = (
            dataset.file,
            dataset.name,
            h5py.h5p.create(h5py.h5p.DATASET_ACCESS),
        )
        access.set_efile_prefix(os.fsencode(external_folder(dataset)))
        dataset.id.close()  # An open dataset keeps the prefix that it was opened with.
        return np.asarray(h5py.Dataset(h5py.h5d.open(file.id, own_name.encode(), access))[index])


class _HeapCheckingFile(io.FileIO):
    """libhdf5 loops for ever on a heap of strings in which an entry has size 0, so look first."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if bytes(buffer[:5]) == b"GCOL\x01":
            place, end = 16, int.from_bytes(buffer[8:16], "little")
            while place + 16 <= end:
                self.seek(start + place)
                number, size = struct.unpack("<H6xQ", self.read(16))
                step = 16 + size + -size % 8 if number else size
                if not 0 < step <= end - place:
                    raise ValueError("its heap of strings is broken")
                place += step
            self.seek(start + count)
        return count


@contextmanager
def _opened_for_text(path: Path, name: str) -> Iterator[h5py.Dataset]:
    """Links are followed first, as they cannot be through a Python file."""
    with (
        _opened(path, name) as linked,
        _HeapCheckingFile(linked.file.filename) as stream,
        h5py.File(stream, "r") as file,
    ):
        yield file[linked.ref]


def _read_text(path: Path, name: str) -> str:
    with _opened_for_text(path, name) as dataset:
        value = dataset[()]
        return _text("".join(map(chr, value.ravel())) if dataset.dtype.kind == "u" else value)


def _read_note(path: Path, name: str, attribute: str) -> str:
    with _opened_for_text(path, name) as dataset:
        return _text(dataset.attrs.get(attribute, ""))


def _text(value: Any) -> str:
    words = np.ravel(value).tolist()
    return printable(
        ":".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)
    )
