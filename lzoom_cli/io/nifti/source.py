"""Any run of bytes from a file, gzipped or not, in any order and from any thread."""

import os
import threading
from pathlib import Path

from indexed_gzip import IndexedGzipFile

from lzoom_cli.io.image_files import GZIP
from lzoom_cli.io.ledger import will_read

_SEEK_POINT_EVERY_BYTES = 2**19
"""Each keeps 32 kB of the inflater's window."""
MAX_INFLATION = 1032
"""The best ratio that deflate can reach."""


class PlainSource:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.max_bytes = path.stat().st_size

    def verify(self, needed_bytes: int) -> None:
        """A plain file has no checksum, and `max_bytes` is its true length."""

    def read(self, start: int, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(count)


class GzipSource:
    """Gzip can only be read forwards, so a step back resumes from the nearest seek point."""

    def __init__(self, path: Path) -> None:
        self.max_bytes = path.stat().st_size * MAX_INFLATION
        spacing = max(_SEEK_POINT_EVERY_BYTES, path.stat().st_size // 256)
        self._file = IndexedGzipFile(str(path), spacing=spacing, buffer_size=spacing)
        self._lock, self._size = threading.Lock(), 0

    def verify(self, needed_bytes: int) -> None:
        """Pass once through the file, leaving seek points: its checksum is at the very end."""
        with self._lock:
            if not self._size:
                self._file.build_full_index()
                self._size = self._file.seek(0, os.SEEK_END)
        if self._size < needed_bytes:
            raise EOFError(f"it holds {self._size} of {needed_bytes} bytes")

    def read(self, start: int, count: int) -> bytes:
        with self._lock:
            return self._file.pread(count, start)


Source = PlainSource | GzipSource


def open_source(path: Path) -> Source:
    will_read(path)
    plain = PlainSource(path)
    return GzipSource(path) if plain.read(0, 3) == GZIP + b"\x08" else plain
