"""ITK's MetaImage, `.mha` or `.mhd` with its data, as a stack that is read a frame at a time."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, prod
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.stored import Index, Stored
from lzoom_cli.io.text import read_text
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import check_cone_shape
from lzoom_cli.util.arrays import Array

ENDINGS = (".mha", ".mhd")
_KIND = "a MetaImage"
_LOCAL = re.compile(rb"ElementDataFile[ \t]*=[ \t]*LOCAL[ \t\r]*\n", re.IGNORECASE)
_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_HEAD_BYTES, _PIECE_BYTES, _MOST_MARKS = 2**16, 2**16, 512


class MetaImage:
    """Only its header is read, until `stored` is called."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, _KIND), path.open("rb") as file:
            local = _LOCAL.search(head := file.read(_HEAD_BYTES))
            self._start = local.end() if local else 0
            text = head[: self._start].decode("utf-8-sig", "replace") if local else read_text(path)
            pairs = (line.partition("=") for line in text.split("\n"))
            self._keys = {key.strip().lower(): value.strip() for key, _, value in pairs}
            self.shape = tuple(int(n) for n in reversed(self._text("DimSize").split()))
            if not self.shape:
                raise ValueError("it has no DimSize")

    @property
    def dtype(self) -> np.dtype[Any]:
        name = self._text("ElementType")
        code = _TYPES.get(name.upper().removeprefix("MET_"))
        if not code or self._text("ElementNumberOfChannels") not in ("", "1"):
            raise InputError(
                f"{self.path} holds {printable(name)[:30]!r} in several channels or of no known "
                "type; write one number a pixel."
            )
        is_big = self._is_true("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
        return np.dtype("<>"[is_big] + code)

    def frame_mm(self) -> tuple[Array, Array]:
        """The middle of a frame, and the steps to the next column and row, each as (u, v)."""
        with reading(self.path, _KIND):
            offset = self._numbers([0, 0, 0], "Offset", "Origin", "Position")
            spacing = self._numbers([1, 1, 1], "ElementSpacing", "ElementSize")
            axes = self._numbers(np.eye(3), "TransformMatrix", "Rotation", "Orientation")
        if np.abs([axes[:2, 2], axes[2, :2]]).max() > 1e-6:
            raise InputError(
                f"{self.path} is turned out of its frames' plane; write it as RTK does."
            )
        steps = axes[:2, :2] * spacing[:2, None]
        return offset[:2] + (np.array(self.shape[:0:-1]) - 1) / 2 @ steps, steps

    def stored(self) -> Stored:
        check_cone_shape(self.shape, str(self.path))
        shape, dtype, path = self.shape, self.dtype, self._data_file().absolute()
        frame_bytes, is_packed = prod(shape[1:]) * dtype.itemsize, self._is_true("CompressedData")
        with reading(path, _KIND):
            status, skipped = path.stat(), int(self._text("HeaderSize") or 0)
            start = (
                status.st_size - shape[0] * frame_bytes if skipped < 0 else skipped or self._start
            )
            stream = _Stream(
                path, max(start, self._start), shape[0], frame_bytes, status.st_mtime_ns
            )
            if is_packed:
                _marks(stream)
            elif status.st_size < stream.start + shape[0] * frame_bytes:
                raise ValueError(f"it has too few bytes for {shape[0]} frames")
            elif status.st_size > stream.start + shape[0] * frame_bytes + len("\r\n"):
                raise _too_long(self.path)

        def read(index: Index) -> Array:
            with reading(path, _KIND):
                if not is_packed:
                    block = np.memmap(path, dtype, "r", stream.start, shape)[index]
                    return np.array(block, dtype.newbyteorder("="))
                frames = (
                    np.frombuffer(raw, dtype).reshape(shape[1:])[index[1:]]
                    for raw in _unpacked(stream, range(shape[0])[index[0]])
                )
                return np.array([frame.astype(dtype.newbyteorder("=")) for frame in frames])

        return Stored(shape, read, is_packed=is_packed)

    def _data_file(self) -> Path:
        name = self._text("ElementDataFile")
        if (
            self._text("BinaryData").lower() == "false"
            or re.match(r"LIST\b|.*%\d*d", name)
            or not name
        ):
            raise InputError(
                f"{self.path} does not keep its values in one binary file; write it again with ITK."
            )
        if self._start:
            return self.path
        named = self.path.parent / name
        return named if named.is_file() else self.path.parent / PureWindowsPath(name).name

    def _text(self, *keys: str) -> str:
        return next((self._keys[key.lower()] for key in keys if key.lower() in self._keys), "")

    def _is_true(self, *keys: str) -> bool:
        return self._text(*keys).lower().startswith(("t", "1"))

    def _numbers(self, default: Any, *keys: str) -> Array:
        words = self._text(*keys).replace(",", ".").split()
        numbers = np.array(words or default, float).reshape(np.shape(default))
        if not (np.abs(numbers) < 1e9).all():
            raise ValueError(f"its {keys[0]} is impossible")
        return numbers


@dataclass(frozen=True)
class _Stream:
    path: Path
    start: int
    frames: int
    frame_bytes: int
    changed_ns: int

    @property
    def stride(self) -> int:
        return ceil(self.frames / _MOST_MARKS)


@lru_cache(2)
def _marks(stream: _Stream) -> list[tuple[int, Any]]:
    """The file's position and zlib's state before every few frames, since zlib cannot seek."""
    unpacker, marks = zlib.decompressobj(zlib.MAX_WBITS + 32), []
    with stream.path.open("rb") as file:
        file.seek(stream.start)
        for frame in range(stream.frames):
            if frame % stream.stride == 0:
                marks.append((file.tell(), unpacker.copy()))
            _next_frame(file, unpacker, stream.frame_bytes)
        # This reads the checksum too.
        if unpacker.decompress(unpacker.unconsumed_tail + file.read(_PIECE_BYTES), 1):
            raise _too_long(stream.path)
    return marks


def _too_long(path: Path) -> InputError:
    return InputError(
        f"{path} has more bytes of data than its header describes; correct its DimSize, "
        "ElementType or HeaderSize."
    )


def _unpacked(stream: _Stream, frames: range) -> Iterator[bytes]:
    """A rising run of frames."""
    position, state = _marks(stream)[frames[0] // stream.stride]
    unpacker = state.copy()
    with stream.path.open("rb") as file:
        file.seek(position)
        for frame in range(frames[0] - frames[0] % stream.stride, frames[-1] + 1):
            raw = _next_frame(file, unpacker, stream.frame_bytes)
            if frame in frames:
                yield raw


def _next_frame(file: BinaryIO, unpacker: Any, size: int) -> bytes:
    pieces = []
    while size:
        packed = unpacker.unconsumed_tail or file.read(_PIECE_BYTES)
        pieces.append(unpacker.decompress(packed, size))
        if not pieces[-1] and (unpacker.eof or not packed):
            raise ValueError("its values end early")
        size -= len(pieces[-1])
    return b"".join(pieces)
