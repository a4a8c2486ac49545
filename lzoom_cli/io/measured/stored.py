"""An array in a file, read a part at a time, whatever the file's format."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np

from lzoom_cli.io.lengths import mm_per
from lzoom_cli.model.errors import InputError
from lzoom_cli.util.arrays import Array

Index: TypeAlias = tuple[slice, ...]

MAX_WHOLE_BYTES = 2**31
"""The most that is unpacked at once from a format that cannot be read in parts."""
_MAX_LIST = 2**20


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    read: Callable[[Index], Array]
    """Takes a slice along each axis."""
    note: Callable[[str], str] = lambda name: ""
    """A text attribute such as `units`; empty if there is none."""
    is_packed: bool = False
    """Whether reading a part costs as much as reading the frames that it crosses."""
    names: tuple[str, ...] = ()
    """Those of the frames' files, if each has its own."""

    @classmethod
    def of(cls, array: Array) -> "Stored":
        if array.dtype.kind not in "iuf":
            raise InputError(f"it holds {array.dtype} values; give an array of real numbers.")
        return cls(array.shape, lambda index: np.array(array[index]))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def rank(self) -> int:
        """The number of axes longer than 1."""
        return sum(length > 1 for length in self.shape)

    def numbers(self) -> Array:
        """All the values of a short list."""
        if not 0 < self.size <= _MAX_LIST:
            raise InputError(f"one of its lists claims {self.size} numbers; export it again.")
        with np.errstate(all="ignore"):
            return np.ravel(self.read((slice(None),) * len(self.shape))).astype(np.float64)

    def lengths_mm(self, default_unit: str = "") -> Array | None:
        """None if the unit is unknown."""
        scale = mm_per(self.note("units") or self.note("unit") or default_unit)
        return None if scale is None else self.numbers() * scale

    def lengths(self, *axes: int | None) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.shape[axis] for axis in axes)


Tree: TypeAlias = Mapping[str, Stored | Callable[[], str]]
"""A file's arrays, and readers of its texts, by their paths without a leading slash."""


def array_at(tree: Tree, *names: str) -> Stored | None:
    """The first of these that the file holds."""
    return next((item for name in names if isinstance(item := tree.get(name), Stored)), None)


def text_at(tree: Tree, name: str) -> str:
    item = tree.get(name)
    return item().strip() if callable(item) else ""
