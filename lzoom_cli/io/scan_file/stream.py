"""A file for HDF5 to write, which can survive a full disk."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class Stream(io.FileIO):
    """HDF5 cannot close a file after a failed write, and may crash as it tries.

    So it is told that every write succeeded, and the fault is kept for `check`.
    """

    _fault: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self._fault:
                left = left[super().write(left) :]
        except OSError as error:
            self._fault = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._fault = self._fault or error
            return size or 0

    def check(self) -> None:
        if self._fault:
            raise self._fault


@contextmanager
def new_hdf5(path: Path) -> Iterator[tuple[h5py.File, Stream]]:
    """Of HDF5 1.10, which checksums its metadata."""
    with Stream(path, "w+") as stream:
        try:
            with h5py.File(stream, "w", libver=("v110", "v110")) as file:
                yield file, stream
        finally:
            stream.check()
