"""How an image without a position lies on a scan, and in what unit, found from the data.

Each likely pixel size, orientation and centre is scored by the image's correlation with the scan's
direct reconstruction. Unlike its projections, that also suits an image of part of the object.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import log

import numpy as np
from scipy.ndimage import gaussian_filter

from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.grid import Grid, as_vector
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import area_mean
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array, rms

_BLUR_PIXELS = 1.5
_PLAINLY_BETTER = 0.9
"""A less likely layout must leave under this share of the misfit that a likelier one leaves."""
_FEWEST_PIXELS = 16
_VIEWS = 32
_WHOLE_OBJECT_RESIDUAL = 0.05
_UNIT_TOLERANCE = 0.12


@dataclass(frozen=True)
class Layout:
    spacing_mm: tuple[float, float]
    """Between the image's own rows, and its columns."""
    transposed: bool = False
    reversed_axes: tuple[int, ...] = ()
    """Of the scan's rows (1) and columns (2), after any transposing."""
    offset: tuple[float, float] = (0.0, 0.0)
    """The x and y of the image's middle from that of the scan's field, in pixels."""

    def alignment(self, shape: tuple[int, ...], field: Grid) -> Alignment:
        """From an image of this shape to the scanner's frame."""
        step = -1 if self.transposed else 1
        dy, dx = self.spacing_mm[::step]
        middle_mm = np.add(field.flat_parts[2], np.multiply(self.offset, (dx, dy)))
        grid = Grid.flat(shape[-2:][::step], (dy, dx), middle_mm)
        return Alignment(grid, self.transposed, self.reversed_axes)

    def plane(self, shape: tuple[int, ...], scan: Plane) -> Plane:
        """Where the image lies in the patient. Its pixels stay in their order, as --roi needs."""
        own, middle_mm = scan.placement, self.alignment(shape, scan.grid).grid.flat_parts[2]
        down, right = (
            as_vector(np.multiply(direction, -1 if axis in self.reversed_axes else 1) + 0.0)
            for axis, direction in ((1, own.down), (2, own.right))
        )
        axes = (down, right) if self.transposed else (right, down)
        placement = Placement(as_vector(own.to_patient(*middle_mm)), *axes, own.thickness_mm)
        return Plane(Grid.flat(shape[-2:], self.spacing_mm), placement)


class Matcher:
    """One slice of an image against the same slice of a scan."""

    def __init__(self, part: Part, voxels: Array) -> None:
        self._part, self._voxels, self._field = part, voxels, part.plane.grid
        direct = part.acquisition.direct(part.measurements, self._field)
        self._direct = np.abs(direct) if np.iscomplexobj(direct) else direct
        self._blurred: dict[tuple[float, float], tuple[Array, Array]] = {}
        self._target: tuple[Grid, Array, Array] | None = None

    def best(self, stated_mm: tuple[float, float] | None) -> Layout:
        """`stated_mm` is the file's own pixel size."""
        turns = list(product((False, True), ((), (1,), (2,), (1, 2))))
        sized = [
            self._likeliest(Layout(size, *turn) for turn in turns)
            for size in self._sizes_mm(stated_mm)
        ]
        size = self._likeliest(sized).spacing_mm
        # scikit-image puts the axis on pixel n // 2, which for even n is half a pixel off centre.
        # Half of a pixel finer than the data is within the error of the scan's own axis.
        is_even = any(count % 2 == 0 for count in self._voxels.shape[1:])
        is_resolved = min(size) > 0.7 * self._part.acquisition.sampling_mm
        halves = (0.0, -0.5, 0.5) if is_even and is_resolved else (0.0,)
        layouts = [Layout(size, *turn, (x, y)) for x in halves for y in halves for turn in turns]
        misfits = {layout: self.misfit(layout) for layout in layouts}
        by_turn = [layouts[index :: len(turns)] for index in range(len(turns))]
        return _first_good({(each := _first_good(misfits, row)): misfits[each] for row in by_turn})

    def misfit(self, layout: Layout) -> float:
        """`1 - r^2`, for the correlation r with the direct image; 1 if that is not positive."""
        image, direct = self._centred(layout)
        together = float(image @ direct)
        return 1 - together**2 / float(image @ image * (direct @ direct)) if together > 0 else 1.0

    def length_mm(self, layout: Layout) -> tuple[float, str] | None:
        """The length that a CT image's attenuation is per, if it is a usual one, and its name."""
        pixel_mm = float(np.sqrt(np.prod(layout.spacing_mm)))
        lengths = {1.0: "mm"}
        lengths.setdefault(pixel_mm, "pixel")
        lengths.setdefault(self._part.acquisition.sampling_mm, "detector bin")
        lengths.setdefault(10.0, "cm")
        if not (gain := self._gain(layout)) > 0:
            return None
        nearest = min(lengths, key=lambda length: abs(log(gain * length)))
        return (nearest, lengths[nearest]) if abs(log(gain * nearest)) < _UNIT_TOLERANCE else None

    def _gain(self, layout: Layout) -> float:
        """The factor that makes the image fit: the data, if it shows the whole object."""
        alignment = layout.alignment(self._voxels.shape, self._field)
        rays = Rays.all(self._part.measurements.shape)
        rays = rays.subset(np.arange(0, rays.shape[0], max(1, rays.shape[0] // _VIEWS)))
        operator = self._part.acquisition.operator(alignment.grid, rays)
        likelihood = self._part.measurements.take(rays)
        usable = likelihood.weights > 0
        predicted = operator.forward(alignment.apply(self._voxels))[usable]
        gain = _slope(predicted, data := likelihood.data[usable])
        if rms(gain * predicted - data) < _WHOLE_OBJECT_RESIDUAL * rms(data):
            return gain
        return _slope(*self._centred(layout))

    def _sizes_mm(self, stated_mm: tuple[float, float] | None) -> list[tuple[float, float]]:
        """The file's; the scan's own; those that fill its field or detector; binned ones."""
        side, (_, dy, dx) = max(self._voxels.shape), self._field.spacing_mm
        bin_mm, fill = self._part.acquisition.sampling_mm, max(self._field.shape) / side
        squares = [bin_mm, bin_mm * self._part.measurements.shape[-1] / side]
        squares += [bin_mm * factor for factor in (2, 4, 0.5)]
        sizes = [stated_mm, (dy, dx), (dy * fill, dx * fill), *zip(squares, squares, strict=True)]
        return list(dict.fromkeys(size for size in sizes if size))

    def _likeliest(self, layouts: Iterable[Layout]) -> Layout:
        return _first_good({layout: self.misfit(layout) for layout in layouts})

    def _centred(self, layout: Layout) -> tuple[Array, Array]:
        """The image and the direct one, equally blurred and less their means, in the field."""
        if layout.spacing_mm not in self._blurred:
            blur_mm = _BLUR_PIXELS * max(*layout.spacing_mm, self._field.pixel_mm)
            self._blurred = {
                layout.spacing_mm: (
                    _blurred(self._voxels, blur_mm, layout.spacing_mm),
                    _blurred(self._direct, blur_mm, self._field.spacing_mm[1:]),
                )
            }
        image, direct = self._blurred[layout.spacing_mm]
        alignment = layout.alignment(image.shape, self._field)
        grid = alignment.grid
        if self._target is None or self._target[0] != grid:
            inside = _in_field(grid, self._field)
            self._target = grid, inside, area_mean(direct, self._field, grid)[inside]
        _, inside, target = self._target
        if len(target) < _FEWEST_PIXELS:
            return np.zeros(1), np.zeros(1)
        values = alignment.apply(image)[inside]
        return values - values.mean(), target - target.mean()


def _first_good(misfits: dict[Layout, float], layouts: Sequence[Layout] = ()) -> Layout:
    """The first of `layouts`, or of all, unless another is plainly better."""
    layouts = layouts or list(misfits)
    best = min(layouts, key=misfits.__getitem__)
    return best if misfits[best] < _PLAINLY_BETTER * misfits[layouts[0]] else layouts[0]


def _blurred(voxels: Array, blur_mm: float, spacing_mm: Sequence[float]) -> Array:
    widths = np.minimum(np.divide(blur_mm, spacing_mm), max(voxels.shape))
    return gaussian_filter(voxels, (0, *widths), mode="nearest")


def _in_field(grid: Grid, field: Grid) -> Array:
    """The pixels of `grid` within the ellipse that `field` holds: FBP is not true beyond it."""
    x = (grid.x_mm - field.center_mm[2]) / field.width_mm
    y = (grid.y_mm - field.center_mm[1]) / field.height_mm
    return (np.hypot(x, y[:, None]) < 0.5)[None]


def _slope(x: Array, y: Array) -> float:
    return float(x @ y) / max(float(x @ x), 1e-300)
