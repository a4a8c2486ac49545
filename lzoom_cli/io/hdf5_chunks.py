"""A dataset's chunks, read straight from their file.

HDF5 reads on one thread, and spends most of that time on checksums. Whatever is unusual or looks
damaged is left to it all the same.
"""

import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lzoom_cli.io.ledger import stamp_of
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.jit import kernel

_CHECKSUM_BYTES = 4


def read_block(path: Path, name: str, stamp: tuple[int, ...], index: Any) -> Array | None:
    """None unless the index is of plain slices, and the file is whole and still has this stamp."""
    runs = (*index, slice(None), slice(None))[:3] if isinstance(index, tuple) else None
    runs = runs or (index, slice(None), slice(None))
    if not all(isinstance(run, slice) and run.step in (None, 1) for run in runs):
        return None
    with path.open("rb", buffering=0) as file:
        if stamp_of(os.fstat(file.fileno())) != stamp or not (table := _table(path, name, stamp)):
            return None
        return table.read(file, runs)


@dataclass(frozen=True, eq=False)
class _Table:
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: np.dtype[Any]
    places: Array
    """Where each chunk begins in the file."""

    def read(self, file: Any, runs: tuple[slice, ...]) -> Array | None:
        start, stop, _ = np.array(
            [run.indices(n) for run, n in zip(runs, self.shape, strict=True)]
        ).T
        if (stop <= start).any():
            return np.empty(np.maximum(stop - start, 0), self.dtype)
        first = start // self.chunk
        places = self.places[*map(slice, first, -(-stop // self.chunk))]
        size, order = prod(self.chunk) * self.dtype.itemsize + _CHECKSUM_BYTES, places.ravel()
        stored = np.empty((places.size, size), np.uint8)
        for low, high in pairwise([0, *np.flatnonzero(np.diff(order) != size) + 1, places.size]):
            file.seek(order[low])
            if file.readinto(stored[low:high].reshape(-1)) != (high - low) * size:
                return None
        if not _are_whole(stored.view(np.uint16)):
            return None
        chunks = stored[:, :-_CHECKSUM_BYTES].view(self.dtype).reshape(*places.shape, *self.chunk)
        block = chunks.transpose(0, 3, 1, 4, 2, 5).reshape(np.multiply(places.shape, self.chunk))
        return block[*map(slice, start - first * self.chunk, stop - first * self.chunk)]


@lru_cache(8)
def _table(path: Path, name: str, _: tuple[int, ...]) -> _Table | None:
    with h5py.File(path, "r") as file:
        dataset, listed = file[name], list[Any]()
        is_plain = dataset.fletcher32 and dataset.id.get_create_plist().get_nfilters() == 1
        is_here = dataset.file == file and not file.userblock_size
        if not (is_plain and is_here and hasattr(dataset.id, "chunk_iter")):
            return None
        dataset.id.chunk_iter(listed.append)
        shape, chunk, dtype = dataset.shape, dataset.chunks, dataset.dtype
    counts, size = -(np.negative(shape) // chunk), prod(chunk) * dtype.itemsize + _CHECKSUM_BYTES
    if len(listed) != prod(counts) or size % 2 or any(each.size != size for each in listed):
        return None
    places = np.empty(counts, np.int64)
    corners = np.array([each.chunk_offset for each in listed]) // chunk
    places[*corners.T] = [each.byte_offset for each in listed]
    return _Table(shape, chunk, dtype, places)


@kernel
def _are_whole(chunks: Array) -> bool:
    """By Fletcher's sums. HDF5 takes the words as big-endian, which multiplies both by 256."""
    count = chunks.shape[1] - 2
    for k in range(len(chunks)):
        words, plain, ramped = chunks[k], np.uint64(0), np.uint64(0)
        for i in range(count):
            plain += np.uint64(words[i])
            ramped += np.uint64(words[i]) * np.uint64(np.uint32(count - i))
        if (np.int64(plain) % 65535 * 256 - words[count]) % 65535:
            return False
        if (np.int64(ramped) % 65535 * 256 - words[count + 1]) % 65535:
            return False
    return True
