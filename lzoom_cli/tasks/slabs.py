"""Of an initial image with depth, the slices that a box's rays cross: no others are read."""

from dataclasses import replace
from functools import lru_cache
from math import ceil

from lzoom_cli.inverse.frame import fitted_frame
from lzoom_cli.inverse.initial_image import InitialImage, align
from lzoom_cli.model.alignment import Reframing
from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.errors import note
from lzoom_cli.model.grid import Box
from lzoom_cli.model.scan import Part
from lzoom_cli.tasks.initial_images import InitialImages

_SPARE_SLICES = 3
_MADE_FROM_A_SCAN = "reconstruct", "zoom"


class Slabs:
    """The frame in which the volume lies is confirmed once, at the first box."""

    def __init__(
        self, initial: InitialImages, box: Box, units: CtUnits | None, signed: bool
    ) -> None:
        assert initial.cut
        self._parts, self._units, self._signed = initial.parts, units, signed
        self._own = initial.own
        self._plane, self.cut = initial.images.plane, lru_cache(1)(initial.cut)
        study = self._part.study if initial.own else self.cut(range(box.z, box.z + 1)).study
        self._alignment = align(self._part, self._plane, study)
        if self._part.frame_in_doubt and not initial.own:
            frame = self._fitted_frame(box)
            if frame == Reframing() and initial.record.get("command") in _MADE_FROM_A_SCAN:
                note("IMAGE fits the raw data, but lzoom made it, so the frame stays unconfirmed.")
            elif frame == Reframing():
                note(
                    "IMAGE fits the raw data where it says it is, which confirms the patient's "
                    "frame."
                )
            if frame:
                self._alignment = frame.apply(self._alignment)

    @property
    def _part(self) -> Part:
        """Focused, once the solving has begun."""
        return self._parts[0]

    def slices_for(self, box: Box) -> range:
        """`box` has its margin. Both count the image's own voxels."""
        grid, own = self._alignment.grid, self._alignment.box(box)
        slab = self._part.acquisition.crossed(grid, grid.crop(own)).joined(own)
        return self._own_slices(slab.padded((_SPARE_SLICES, 0, 0), grid.shape))

    def initial_image(self, slices: range) -> InitialImage:
        """Its image is only these slices."""
        grid, laid = self._plane.grid, self._alignment
        box = laid.box(Box((slices.start, 0, 0), (len(slices), *grid.shape[1:])))
        alignment = replace(laid, grid=laid.grid.crop(box))
        own = self._own(0, slices) if self._own else None
        return InitialImage(self._part, self.cut(slices), self._units, self._signed, alignment, own)

    def _own_slices(self, slab: Box) -> range:
        count, backwards = self._plane.grid.shape[0], 0 in self._alignment.reversed_axes
        start = count - slab.z - slab.depth if backwards else slab.z
        return range(start, start + slab.depth)

    def _fitted_frame(self, box: Box) -> Reframing | None:
        grid, own = self._alignment.grid, self._alignment.box(box)
        # The stated z may lie off the scan, so the rays are those of the same box in its middle.
        field, region = self._part.plane.grid, grid.crop(own)
        there = replace(region, center_mm=field.center_mm)
        crossed = self._part.acquisition.crossed(field, there)
        pad = max(
            0, ceil((field.crop(crossed).size_mm[0] - region.size_mm[0]) / 2 / grid.spacing_mm[0])
        )
        first = self.initial_image(self._own_slices(own.padded((pad, 0, 0), grid.shape)))
        return fitted_frame(first, grid.crop(own), grid)
