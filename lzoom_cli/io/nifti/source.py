"""Any run of bytes from a file, gzipped or not, in any order and from any thread."""

import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lzoom_cli.io.image_files import GZIP

BLOCK_BYTES = 2**16
BOOKMARKS = 64
"""Each keeps about 100 kB of the inflater's state."""
MIN_GAP_BYTES = 2**19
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


@dataclass
class _Cursor:
    position: int = 0
    packed_position: int = 0
    inflater: Any = field(default_factory=lambda: zlib.decompressobj(31))

    def copy(self) -> "_Cursor":
        return replace(self, inflater=self.inflater.copy())


class GzipSource:
    """Gzip can only be read forwards, so a step back resumes from the nearest bookmark."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.max_bytes = path.stat().st_size * MAX_INFLATION
        self._bookmarks = [_Cursor()]
        self._cursor = _Cursor()
        self._verified = False
        self._lock = threading.Lock()

    def verify(self, needed_bytes: int) -> None:
        """Pass once through the file, leaving bookmarks: its checksum is at the very end."""
        with self._lock:
            if self._verified:
                return
            cursor, bookmarks = _Cursor(), [_Cursor()]
            for _ in self._advance(cursor, self.max_bytes):
                due = bookmarks[-1].position + max(needed_bytes / BOOKMARKS, MIN_GAP_BYTES)
                if due <= cursor.position < needed_bytes and not cursor.inflater.eof:
                    bookmarks.append(cursor.copy())
            if cursor.position < needed_bytes:
                raise EOFError(f"it holds {cursor.position} of {needed_bytes} bytes")
            self._bookmarks, self._verified = bookmarks, True

    def read(self, start: int, count: int) -> bytes:
        with self._lock:
            after = bisect_right(self._bookmarks, start, key=lambda mark: mark.position)
            bookmark = self._bookmarks[after - 1]
            if not bookmark.position <= self._cursor.position <= start:
                self._cursor = bookmark.copy()
            for _ in self._advance(self._cursor, start):
                pass
            return b"".join(self._advance(self._cursor, start + count))

    def _advance(self, cursor: _Cursor, end: int) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            while cursor.position < end:
                file.seek(cursor.packed_position)
                packed = file.read(BLOCK_BYTES)
                if cursor.inflater.eof:
                    if not packed.startswith(GZIP):
                        return
                    cursor.inflater = _Cursor().inflater  # Parallel compressors chain streams.
                if not packed:
                    raise EOFError("its compressed data ends early")
                inflater = cursor.inflater
                block = inflater.decompress(packed, min(end - cursor.position, 4 * BLOCK_BYTES))
                unread = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                cursor.packed_position += len(packed) - len(unread)
                cursor.position += len(block)
                yield block


Source = PlainSource | GzipSource


def open_source(path: Path) -> Source:
    plain = PlainSource(path)
    return GzipSource(path) if plain.read(0, 3) == GZIP + b"\x08" else plain
