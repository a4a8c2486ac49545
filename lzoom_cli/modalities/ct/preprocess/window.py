"""A part of the detector, with its pixels merged, as a detector of its own. No ray moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.binning import Binning
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures, FrameStack, as_single
from lzoom_cli.modalities.ct.preprocess.response import with_open_beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import as_vector
from lzoom_cli.model.image import Placement
from lzoom_cli.model.rays import Rays
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.arrays import Array

_FEWEST_BINS = 4


@dataclass(frozen=True)
class Window:
    """Each pair is along the rows, and then along the bins, of upright pictures."""

    whole: tuple[int, ...]
    corner: tuple[int, ...]
    binning: Binning

    @classmethod
    def of(
        cls, whole: tuple[int, ...], corner: tuple[int, ...], size: tuple[int, ...], factor: int
    ) -> "Window":
        window = cls(whole, corner, Binning(size, (min(factor, size[0]), factor)))
        if window.is_cut and (bins := window.binning.cells[1]) < _FEWEST_BINS:
            raise InputError(f"--crop and --bin leave {bins} bins; keep more of the pictures.")
        return window

    @property
    def is_cut(self) -> bool:
        return self.binning.cells != self.whole

    def place(self, at: float, axis: int) -> float:
        """Where a row (axis 0) or a bin of the whole detector lies in this one."""
        return (at - self.corner[axis] + 0.5) / self.binning.factors[axis] - 0.5

    @property
    def middle(self) -> tuple[float, float]:
        """The row and the bin of the whole detector's."""
        return self.place((self.whole[0] - 1) / 2, 0), self.place((self.whole[1] - 1) / 2, 1)

    def applied(self, exposures: Exposures, setup: Setup) -> tuple[Exposures, Setup]:
        """The open beam is that of the whole pictures, whose air the window may leave out."""
        if not self.is_cut:
            return exposures, setup
        if exposures.flat is None:
            exposures, setup = with_open_beam(exposures, setup)
        flat, dark = (
            self._frames(each) if isinstance(each, FrameStack) else each
            for each in (exposures.flat, exposures.dark)
        )
        cut = replace(exposures, views=self._frames(exposures.views), flat=flat, dark=dark)
        return cut, self._setup(setup)

    def geometry(self, whole: ConeGeometry) -> ConeGeometry:
        if not self.is_cut:
            return whole
        height, width = np.multiply(self.binning.cells, self.binning.factors).tolist()
        top, left = (np.full(whole.views, at) for at in self.corner)
        part = whole.window(Rays(np.arange(whole.views), left, width, top, height))
        return part.binned((1, self.binning.factors[0], self.binning.factors[1]))

    def placements(self, slices: Sequence[Placement]) -> list[Placement]:
        """Of this detector's rows as slices, from those of the whole one's."""
        count, merged = self.binning.factors[0], []
        for start in range(self.corner[0], self.corner[0] + count * self.binning.cells[0], count):
            own = slices[start : start + count]
            origin_mm = as_vector(np.mean([each.origin_mm for each in own], axis=0))
            thickness_mm = sum(each.thickness_mm for each in own)
            merged.append(replace(own[0], origin_mm=origin_mm, thickness_mm=thickness_mm))
        return merged

    def _frames(self, frames: FrameStack) -> FrameStack:
        cells, factors = self.binning.cells, self.binning.factors

        def read(run: slice, *runs: slice) -> Array:
            ends = [np.array(own.indices(n)[:2]) for own, n in zip(runs, cells, strict=True)]
            rows, bins = (slice(*(self.corner[k] + factors[k] * ends[k]).tolist()) for k in (0, 1))
            if factors == (1, 1):
                return frames.read(run, rows, bins)
            # A frame at a time, since a run of whole ones may not fit in memory.
            each = (
                frames.read(slice(k, k + 1), rows, bins)[0] for k in range(frames.shape[0])[run]
            )
            return np.array([Binning(one.shape, factors).apply(as_single(one)) for one in each])

        return FrameStack((frames.shape[0], cells[0], cells[1]), read, frames.is_packed)

    def _setup(self, setup: Setup) -> Setup:
        high, wide = self.binning.factors
        sigma = setup.noise_sigma and setup.noise_sigma / (high * wide) ** 0.5
        setup = replace(setup, rows=None, bins=None, noise_sigma=sigma)
        if setup.vectors:
            return setup
        if isinstance(setup.center, float):
            if not -0.5 <= (center := self.place(setup.center, 1)) <= self.binning.cells[1] - 0.5:
                raise InputError(f"--crop leaves out the axis, on bin {setup.center:g}; widen it.")
            setup = replace(setup, center=center)
        if setup.geometry and setup.geometry.is_cone:
            row = self.middle[0] if setup.center_row is None else self.place(setup.center_row, 0)
            setup = replace(setup, center_row=row)
        if setup.pitch is None and wide == 1:
            return setup
        pitch = setup.pitch or 1.0
        return replace(setup, pitch=pitch * wide, row_pitch=(setup.row_pitch or pitch) * high)
