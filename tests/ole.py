"""A writer of Microsoft's compound files (version 4), after the format's specification."""

import struct

import numpy as np

_SECTOR, _MINI, _MINI_CUTOFF = 4096, 64, 4096
_FREE, _END, _FAT = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD
_STORAGE, _STREAM, _ROOT = 1, 2, 5


class _Sectors:
    def __init__(self, size):
        self.size, self.bytes, self.table = size, b"", []

    def add(self, data):
        """The first sector of a new chain."""
        start, count = len(self.table), max(1, -(-len(data) // self.size))
        self.table += [*range(start + 1, start + count), _END]
        self.bytes += data.ljust(count * self.size, b"\0")
        return start


def _table(numbers, sectors=1):
    packed = np.array(numbers, "<u4").tobytes()
    return packed.ljust(max(sectors, -(-len(packed) // _SECTOR)) * _SECTOR, b"\xff")


def write_ole(path, streams):
    """`streams` maps names like `Storage/Stream` to arrays. Siblings are chained to the right."""
    large, small = _Sectors(_SECTOR), _Sectors(_MINI)
    entries = {"": [_ROOT, 0, 0]}
    for name, values in streams.items():
        data = np.asarray(values).tobytes()
        entries.setdefault(name.partition("/")[0], [_STORAGE, 0, 0])
        sectors = small if len(data) < _MINI_CUTOFF else large
        entries[name] = [_STREAM, sectors.add(data), len(data)]
    entries[""][1:] = large.add(small.bytes), len(small.bytes)
    names, directory = list(entries), b""

    def children(parent):
        own = [name for name in names[1:] if name.rpartition("/")[0] == parent]
        return [*map(names.index, sorted(own, key=lambda name: (len(name), name.upper()))), _FREE]

    for at, (name, (kind, start, size)) in enumerate(entries.items()):
        parent, _, own = name.rpartition("/")
        text, siblings = f"{own or 'Root Entry'}\0".encode("utf-16-le"), children(parent)
        right = siblings[siblings.index(at) + 1] if name else _FREE
        links = _FREE, right, children(name)[0]
        directory += struct.pack("<64sHBB3I36xIQ", text, len(text), kind, 1, *links, start, size)
    mini_table = _table(small.table)
    mini_start, directory_start = large.add(mini_table), large.add(directory)
    count = -(-len(large.table) // (_SECTOR // 4 - 1))
    places = [*range(len(large.table), len(large.table) + count), *[_FREE] * (109 - count)]
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9I109I",
        *(0x3E, 4, 0xFFFE, 12, 6, -(-len(directory) // _SECTOR), count, directory_start, 0),
        *(_MINI_CUTOFF, mini_start, len(mini_table) // _SECTOR, _END, 0, *places),
    )
    table = _table(large.table + [_FAT] * count, count)
    path.write_bytes(header.ljust(_SECTOR, b"\0") + large.bytes + table)
    return path
