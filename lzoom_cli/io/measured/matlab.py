"""The numbers, texts and structs of a MAT-file of level 5, which MATLAB's v6 and v7 write.

scipy.io.loadmat trusts the sizes and type codes in a file: one damaged byte can crash the process
or take all memory. Objects, cells and function handles are passed over unread.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from lzoom_cli.io.image_files import printable, reading
from lzoom_cli.io.measured.stored import MAX_WHOLE_BYTES, Stored, Tree
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

Entries: TypeAlias = Iterator[tuple[str, Stored | Callable[[], str]]]

_HEADER_BYTES = 128
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _CHAR_CLASS, _NUMBER_CLASSES = 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800


def read_matlab(path: Path, with_complex: bool = False) -> Tree:
    with reading(path, "a MAT-file"):
        raw = memoryview(np.memmap(path, np.uint8, "r").data)
        order = {b"IM": "<", b"MI": ">"}[bytes(raw[_HEADER_BYTES - 2 : _HEADER_BYTES])]
        tree: dict[str, Stored | Callable[[], str]] = {}
        room = MAX_WHOLE_BYTES
        for kind, body in _elements(raw[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                (_, size) = struct.unpack(
                    f"{order}II", zlib.decompressobj().decompress(body[:4096], 8)
                )
                room -= size
                if room < 0:
                    raise InputError(f"{path} unpacks to over 2 GB; save it with -v7.3.")
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, size + 16)
                if not stream.eof:
                    raise EOFError("a variable does not end where it should")
                kind, body = next(_elements(memoryview(unpacked), order))
            if kind == _MATRIX:
                tree.update(_matrix(body, order, with_complex))
        return tree


def _elements(raw: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each data element."""
    start = 0
    while start < len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, start)
        if kind >> 16:  # Up to four bytes share the tag.
            yield kind & 0xFFFF, raw[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
            continue
        if kind == 0 or start + 8 + size > len(raw):
            raise EOFError("a variable runs past the end")
        yield kind, raw[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(raw: memoryview, order: str, with_complex: bool, name: str = "") -> Entries:
    if not raw:
        return
    parts = _elements(raw, order)
    (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
    matrix_class, is_complex = flags & 0xFF, flags & _COMPLEX_FLAG
    known = matrix_class in (_STRUCT_CLASS, _CHAR_CLASS, *_NUMBER_CLASSES)
    if not known or (is_complex and not with_complex):
        return
    shape = tuple(np.frombuffer(next(parts)[1], f"{order}u4").tolist())
    own_name = _text(next(parts)[1])
    name = name or own_name
    if 0 in shape or not name:
        return
    kind, body = next(parts)
    if matrix_class == _CHAR_CLASS:
        yield name, partial(_text, body)
    elif matrix_class != _STRUCT_CLASS:
        real = _numbers(kind, body, order, shape)
        if is_complex:
            imaginary = _numbers(*next(parts), order, shape)
            yield name, Stored(shape, lambda index: real[index] + 1j * imaginary[index])
        else:
            yield name, Stored.of(real)
    elif set(shape) == {1}:
        (length,), names = struct.unpack(f"{order}i", body), next(parts)[1]
        for start in range(0, len(names), length):
            field = _text(names[start : start + length])
            yield from _matrix(next(parts)[1], order, with_complex, f"{name}/{field}")


def _numbers(kind: int, raw: memoryview, order: str, shape: tuple[int, ...]) -> Array:
    return np.frombuffer(raw, order + _NUMBERS[kind]).reshape(shape, order="F")


def _text(raw: memoryview) -> str:
    """Names and keywords are ASCII, which in any of MATLAB's encodings differs only by zeros."""
    return printable(bytes(raw[:1000]).replace(b"\0", b"").decode(errors="replace"))
