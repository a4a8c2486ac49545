"""A given image as the unknown of a scan: where it lies, its units, and what it predicts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Box, Grid
from lzoom_cli.model.image import HU, PER_MM, UNKNOWN, Image, Plane, Study, check_finite
from lzoom_cli.model.resample import area_mean, bicubic_on, coverage
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import NAMES, plain_ct_units
from lzoom_cli.util.arrays import Array, typical_level
from lzoom_cli.util.progress import Value


class Uncropped(NamedTuple):
    """An image with all that was solved beyond its field."""

    x: Array
    grid: Grid


class InitialImage:
    """An image from any software, as `x` on `grid` in the scanner's frame. Boxes share it."""

    def __init__(
        self,
        part: Part,
        image: Image,
        units: CtUnits | None = None,
        signed: bool = False,
        alignment: Alignment | None = None,
        own: Uncropped | None = None,
    ) -> None:
        check_finite(image)
        self.part, self.image, self.signed = part, image, signed
        self.own = own
        """If lzoom made it, for want of the user's."""
        self.alignment = alignment or align(part, image.plane, image.study)
        self.grid = self.alignment.grid
        self.x = self.alignment.apply(_unknown(part, image, units))
        self.level = typical_level(self.x)
        self._kept: dict[Grid, Any] = {}

    def enlarged(self, box: Box, grid: Grid) -> Array:
        """A box of the image, on a grid that may reach past its edges."""
        x = bicubic_on(self.x[box.slices], self.grid.crop(box), grid)
        return np.where(coverage(grid, self.grid) > 0, x, 0)

    def on(self, grid: Grid) -> Array:
        """The image on another grid, and zero past its own field."""
        near = self.grid.box_around(grid)
        x, source = self.x[near.slices], self.grid.crop(near)
        resample = area_mean if grid.spacing_mm[2] > source.spacing_mm[2] else bicubic_on
        return (coverage(grid, self.grid) * resample(x, source, grid)).astype(x.dtype)

    def remembered(self, key: Grid, make: Callable[[], Value]) -> Value:
        """`make()`, kept until another key is asked for."""
        if (value := self._kept.get(key)) is None:
            self._kept.clear()
            value = self._kept[key] = make()
        return value


def align(part: Part, plane: Plane, study: Study) -> Alignment:
    grid, alignment = plane.grid, Alignment.of(plane, part.plane.placement)
    unplaced = not study and np.abs(plane.first_pixel_mm[:2]).max() < 1e-3
    if unplaced and (alignment is None or any(alignment.grid.center_mm)):
        warn("the image gives no position, so it is taken as centred on the scan's axis.")
        return Alignment(Grid(grid.shape, grid.spacing_mm))
    if alignment is None:
        raise InputError(
            "the image is tilted or turned against the scan's plane; give one made from this "
            "scan, on its axes."
        )
    return alignment


def _unknown(part: Part, image: Image, given: CtUnits | None) -> Array:
    """The image's voxels as the x of the objective."""
    modality, wanted = part.acquisition.modality.name, part.units.name
    if image.modality not in (UNKNOWN, modality):
        raise InputError(
            f"the image is {image.modality.upper()} but the scan is {modality.upper()}; give an "
            "image made from this scan."
        )
    units = image.units
    if wanted in (HU, PER_MM):
        units = NAMES[given] if given else plain_ct_units(image)
    elif given:
        warn("--units has no effect: it is for CT scans in HU or 1/mm.")
    if units in (UNKNOWN, wanted):
        return part.units.from_image(image.voxels)
    if (units, wanted) == (PER_MM, HU):
        return image.voxels
    raise InputError(
        f"the image is in {units} but the scan in {wanted or 'no named unit'}; give an image in "
        "the scan's units (for HU, import the scan with --mu-water)."
    )
