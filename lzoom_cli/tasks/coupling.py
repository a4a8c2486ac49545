"""The pieces in which a task solves its slices: one each, or with `--couple-slices` slabs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil, prod
from typing import Generic, TypeVar

import numpy as np

from lzoom_cli.model.depth import deep_plane, slice_planes
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Image, Plane
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.volume import Volume
from lzoom_cli.tasks.problems.coupled import Coupled
from lzoom_cli.tasks.problems.region import Region
from lzoom_cli.tasks.problems.whole import Whole
from lzoom_cli.util.arrays import rms
from lzoom_cli.util.threads import spans

_SLAB_VOXELS, _THINNEST, _THICKEST = 2**22, 12, 64
_OVERLAP = 4
_FEWEST_THAT_GAIN, _FARTHEST_THAT_GAIN = 4, 2.0
"""In slices, and in the spacings of the rays."""
_MOST_DIFFERENCE = 2.0
"""Between two slices' measurements, in standard deviations of the noise."""
Alone = TypeVar("Alone", Region, Whole)


class Pieces(Generic[Alone]):
    """`slices` are the scan's, and `alone` poses the problem of each.

    Coupled, each is cut into `factor_z` thinner ones. Positions count those, which are `shown`.
    """

    def __init__(
        self,
        slices: Sequence[Plane],
        alone: Callable[[int], Alone],
        couple: bool,
        factor_z: int | None = None,
    ) -> None:
        self._count = count = len(slices)
        self._alone: Callable[[int], Alone] = alone
        self.is_coupled = couple and count > 1 and not slices[0].grid.is_deep
        if couple and not self.is_coupled:
            warn("--couple-slices has no effect on a single slice, or on a cone beam, which is 3D.")
        self.factor_z = (self.is_coupled and factor_z) or 1
        self.shown = self.planes = list(slices)
        self._runs = [range(k, k + 1) for k in range(count)]
        if not self.is_coupled:
            return
        try:
            whole, backwards = deep_plane(slices)
        except InputError:
            raise InputError(
                "--couple-slices needs even, upright slices, but these are not; drop it."
            ) from None
        if self.factor_z > 1:
            thin = slice_planes(replace(whole, grid=whole.grid.refine((self.factor_z, 1, 1))))
            self.shown = thin[::-1] if backwards else thin
        voxels = self.factor_z * prod(whole.grid.shape[1:])
        most = np.clip(_SLAB_VOXELS // voxels, _THINNEST, _THICKEST)
        self._runs = [range(*span) for span in spans(count, ceil(count / most))]
        self.planes = [
            deep_plane([self.shown[k] for k in self.positions(index)])[0]
            for index in range(len(self))
        ]

    def __len__(self) -> int:
        return len(self._runs)

    def positions(self, index: int) -> range:
        """Those that a piece holds."""
        run = self._runs[index]
        return range(run.start * self.factor_z, run.stop * self.factor_z)

    def holding(self, position: int) -> int:
        """The piece that holds a slice."""
        return next(index for index in range(len(self)) if position in self.positions(index))

    def problem(self, index: int) -> Alone | Coupled:
        if not self.is_coupled:
            return self._alone(index)
        run = self._runs[index]
        wide = range(max(0, run.start - _OVERLAP), min(self._count, run.stop + _OVERLAP))
        core = range(run.start - wide.start, run.stop - wide.start)
        return Coupled([self._alone(k) for k in wide], core, self.planes[index], self.factor_z)

    def cut(self, image: Image, position: int) -> Image:
        """A slice, from the image of the piece that holds it."""
        if not self.is_coupled:
            return image
        pixels = image.voxels[self.positions(self.holding(position)).index(position)]
        return replace(image, pixels=pixels, plane=self.shown[position])

    def slices_of(self, index: int, image: Image) -> dict[int, Image]:
        """Those that a piece's image holds, by their positions."""
        return {position: self.cut(image, position) for position in self.positions(index)}

    def joined(self, images: Volume) -> Volume:
        """From the pieces' images to the slices, in their own order."""
        if not self.is_coupled:
            return images
        read = lru_cache(1)(images.load)
        return Volume(self.shown, lambda k: self.cut(read(self.holding(k)), k))


def would_gain(parts: Scan) -> bool:
    """Whether neighbouring slices are close, and differ by little more than their noise.

    Where they differ by more, the 3D prior may cost more in sharpness than it gains.
    """
    if len(parts) < _FEWEST_THAT_GAIN or (spacing_mm := _spacing_mm(parts.planes)) is None:
        return False
    pair = [parts[len(parts) // 2 - k] for k in (0, 1)]
    if spacing_mm > _FARTHEST_THAT_GAIN * pair[0].acquisition.sampling_mm:
        return False
    one, other = (part.likelihood for part in pair)
    if one.data.shape != other.data.shape:
        return False
    seen = (one.weights > 0) & (other.weights > 0) & (abs(one.data) > abs(one.data).max() / 10)
    noise = np.sqrt(1 / one.weights[seen] + 1 / other.weights[seen])
    return bool(seen.any()) and rms((one.data - other.data)[seen] / noise) < _MOST_DIFFERENCE


def _spacing_mm(slices: Sequence[Plane]) -> float | None:
    try:
        return deep_plane(slices)[0].grid.spacing_mm[0]
    except InputError:
        return None
