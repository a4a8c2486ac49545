"""An image of several slices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lzoom_cli.model.drawn import Drawn
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.stack import Stack
from lzoom_cli.util.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Volume(Stack[Image], Drawn):
    """Slices, each at its own place in the patient, so that a tilted or uneven stack stays exact.

    `volume[k]` is an `Image`, read from its file when it is asked for.

    Attributes:
        pixels: A read-only copy of all the values, as slices x rows x columns.
        units: As for an `Image`.
        modality: As for an `Image`.
        record: How lzoom made it: version, command, settings, seed and a hash of the data.
    """

    instance_ranks: Sequence[int] | None = None
    """For DICOM, each slice's place in the order of Instance Numbers."""

    @property
    def ranks(self) -> Sequence[int]:
        """Each slice's place, from 0, in the stack that ImageJ would show."""
        ranks = self.instance_ranks
        return range(len(self)) if ranks is None else np.argsort(np.argsort(ranks)).tolist()

    def select(self, indices: Sequence[int]) -> Self:
        ranks = self.instance_ranks and [self.instance_ranks[index] for index in indices]
        return replace(super().select(indices), instance_ranks=ranks)

    def __getitem__(self, index: int) -> Image:
        image = replace(super().__getitem__(index))
        vars(image)["_origin"] = self.record, self.facts.get("description", ""), image.checksum
        return image

    @property
    def pixels(self) -> Array:
        if len({plane.grid.shape for plane in self.planes}) > 1:
            raise InputError("the slices differ in size; take each one's pixels by its index.")
        pixels = np.stack([image.pixels for image in self])
        pixels.flags.writeable = False
        return pixels

    @property
    def units(self) -> str:
        return self.middle.units

    @property
    def modality(self) -> str:
        return self.middle.modality

    def with_pixels(self, pixels: Array) -> "Volume":
        """Other values, slices x rows x columns, at the same places."""
        if np.shape(pixels) != (shape := (len(self), *self.plane.grid.shape[1:])):
            raise InputError(f"the volume's shape is {shape}, not {np.shape(pixels)}.")
        return Volume.of([replace(self[k], pixels=values) for k, values in enumerate(pixels)])

    def unwrapped(self) -> "Image | Volume":
        """What a caller is given: a lone slice is an `Image`."""
        return self[0] if len(self) == 1 else self
