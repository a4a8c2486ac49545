"""The slices of a file or a result, images or measurements, each read when it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Plane, Record

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Stack(Generic[Item]):
    planes: Sequence[Plane]
    load: Callable[[int], Item]
    record: Record = field(default_factory=dict)
    """How lzoom made it; empty for other software's files."""
    facts: Record = field(default_factory=dict)
    """What else `info` should say, such as the format."""
    raw: Callable[[int], Any] | None = None
    """What the file holds of a slice, to be hashed, where `load` does more than read it."""

    @classmethod
    def of(cls, items: Sequence[Any], record: Record | None = None) -> Self:
        """Of items in memory."""
        return cls([item.plane for item in items], items.__getitem__, record or {})

    def __len__(self) -> int:
        return len(self.planes)

    def __getitem__(self, index: int) -> Item:
        if isinstance(index, slice):
            raise InputError("take one slice by its index, or several with `select(range(...))`.")
        return self.load(range(len(self))[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.planes, list(self).__getitem__, self.record, self.facts)

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} slice{'s' * (len(self) != 1)}>"

    @property
    def plane(self) -> Plane:
        """That of the first slice."""
        return self.planes[0]

    @property
    def middle(self) -> Item:
        return self[len(self) // 2]

    def loading(self, load: Callable[[int], Item]) -> Self:
        return replace(self, load=load)

    def select(self, indices: Sequence[int]) -> Self:
        def picking(read: Callable[[int], Any]) -> Callable[[int], Any]:
            return lambda index: read(indices[index])

        planes, raw = [self.planes[index] for index in indices], self.raw and picking(self.raw)
        return replace(self, planes=planes, load=picking(self.load), raw=raw)
