"""How an image without a position lies on a scan, and in what unit, found from the data.

Each likely pixel size, orientation and centre is scored by the image's correlation with the scan's
direct reconstruction. Unlike its projections, that also suits an image of part of the object.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import log

import numpy as np
from scipy.ndimage import gaussian_filter

from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.grid import Grid, Shape, Vector, as_shape, as_vector
from lzoom_cli.model.image import Placement, Plane
from lzoom_cli.model.rays import Rays
from lzoom_cli.model.resample import area_mean
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array, rms

_BLUR_PIXELS = 1.5
_PLAINLY_BETTER = 0.9
"""A less likely layout must leave under this share of the misfit that a likelier one leaves."""
_FEWEST_PIXELS = 16
COARSE_SIDE = 64
"""The most voxels across a volume, as it is compared."""
_VIEWS = 32
_WHOLE_OBJECT_RESIDUAL = 0.05
_UNIT_TOLERANCE = 0.12


@dataclass(frozen=True)
class Layout:
    spacing_mm: tuple[float, float, float]
    """Between the image's own slices, its rows and its columns."""
    transposed: bool = False
    reversed_axes: tuple[int, ...] = ()
    """Of the scan's slices (0), rows (1) and columns (2), after any transposing."""
    offset: tuple[float, float] = (0.0, 0.0)
    """The x and y of the image's middle from that of the scan's field, in pixels."""

    def alignment(self, shape: Shape, field: Grid) -> Alignment:
        """From an image of this shape to the scanner's frame."""
        order = [0, 2, 1] if self.transposed else [0, 1, 2]
        dz, dy, dx = np.take(self.spacing_mm, order)
        center_mm = np.add(field.center_mm, (0, self.offset[1] * dy, self.offset[0] * dx))
        spacing_mm = dz if field.is_deep else field.spacing_mm[0], dy, dx
        grid = Grid(as_shape(np.take(shape, order)), as_vector(spacing_mm), as_vector(center_mm))
        return Alignment(grid, self.transposed, self.reversed_axes)

    def planes(self, shape: Shape, scan: Plane) -> list[Plane]:
        """Where each slice lies in the patient. Pixels stay in their order, as --roi needs."""
        own, grid = scan.placement, self.alignment(shape, scan.grid).grid
        down, right = (
            as_vector(np.multiply(direction, -1 if axis in self.reversed_axes else 1) + 0.0)
            for axis, direction in ((1, own.down), (2, own.right))
        )
        axes = (down, right) if self.transposed else (right, down)
        thickness_mm = grid.spacing_mm[0] if grid.is_deep else own.thickness_mm
        flat, (_, y, x) = Grid.flat(shape[1:], self.spacing_mm[1:]), grid.center_mm
        heights_mm = grid.z_mm[::-1] if 0 in self.reversed_axes else grid.z_mm
        origins = (as_vector(own.to_patient(x, y, z)) for z in heights_mm)
        return [Plane(flat, Placement(origin, *axes, thickness_mm)) for origin in origins]


class Matcher:
    """One slice of an image against the same slice of a scan, or a volume against a volume.

    `voxels` may be a coarser copy of the image, whose own shape is `shape`.
    """

    def __init__(self, part: Part, voxels: Array, shape: Shape) -> None:
        self._voxels, self._shape, self._default = voxels, shape, part.plane.grid
        self._sampling_mm, self._bins = part.acquisition.sampling_mm, part.measurements.shape[-1]
        self._field = field = self._default
        if part.is_deep:
            self._field = field.resize(pixel_mm=max(field.pixel_mm, field.width_mm / COARSE_SIDE))
            part = part.reduced(self._field, self._field)
        direct = part.acquisition.direct(part.measurements, self._field)
        self._part, self._direct = part, np.abs(direct) if np.iscomplexobj(direct) else direct
        self._blurred: dict[Vector, tuple[Array, Array]] = {}
        self._target: tuple[Grid, Array, Array] | None = None
        self.is_guess = False
        """Whether another way up fits about as well as the `best`."""

    def best(self, stated_mm: Vector | None) -> Layout:
        """`stated_mm` is the file's own spacing."""
        axes = self._field.axes
        flips = [some for count in range(len(axes) + 1) for some in combinations(axes, count)]
        turns = list(product((False, True), flips))
        sized = [
            self._likeliest(Layout(size, *turn) for turn in turns)
            for size in self._sizes_mm(stated_mm)
        ]
        size = self._likeliest(sized).spacing_mm
        # scikit-image puts the axis on pixel n // 2, which for even n is half a pixel off centre.
        # Half of a pixel finer than the data is within the error of the scan's own axis.
        is_even = any(count % 2 == 0 for count in self._shape[1:])
        is_resolved = min(size[1:]) > 0.7 * self._sampling_mm and self._voxels.shape == self._shape
        halves = (0.0, -0.5, 0.5) if is_even and is_resolved else (0.0,)
        layouts = [Layout(size, *turn, (x, y)) for x in halves for y in halves for turn in turns]
        misfits = {layout: self.misfit(layout) for layout in layouts}
        by_turn = [layouts[index :: len(turns)] for index in range(len(turns))]
        likely = {(each := _first_good(misfits, row)): misfits[each] for row in by_turn}
        least, second = sorted(likely.values())[:2]
        self.is_guess = least >= _PLAINLY_BETTER * second
        return _first_good(likely)

    def misfit(self, layout: Layout) -> float:
        """`1 - r^2`, for the correlation r with the direct image; 1 if that is not positive."""
        image, direct = (each - each.mean() for each in self._paired(layout))
        together = float(image @ direct)
        return 1 - together**2 / float(image @ image * (direct @ direct)) if together > 0 else 1.0

    def grey_scale(self, layout: Layout) -> tuple[float, float]:
        """The slope and intercept that take the image's values to the direct image's."""
        image, direct = self._paired(layout)
        slope = _slope(image - image.mean(), direct - direct.mean())
        return slope, float(direct.mean() - slope * image.mean())

    def length_mm(self, layout: Layout) -> tuple[float, str] | None:
        """The length that a CT image's attenuation is per, if it is a usual one, and its name."""
        pixel_mm = float(np.sqrt(np.prod(layout.spacing_mm[1:])))
        lengths = {1.0: "mm"}
        lengths.setdefault(pixel_mm, "pixel")
        lengths.setdefault(self._sampling_mm, "detector bin")
        lengths.setdefault(10.0, "cm")
        if not (gain := self._gain(layout)) > 0:
            return None
        nearest = min(lengths, key=lambda length: abs(log(gain * length)))
        return (nearest, lengths[nearest]) if abs(log(gain * nearest)) < _UNIT_TOLERANCE else None

    def _gain(self, layout: Layout) -> float:
        """The factor that makes the image fit: the data, if it shows the whole object."""
        alignment = self._alignment(layout)
        rays = Rays.all(self._part.measurements.shape)
        rays = rays.subset(np.arange(0, rays.shape[0], max(1, rays.shape[0] // _VIEWS)))
        operator = self._part.acquisition.operator(alignment.grid, rays)
        likelihood = self._part.measurements.take(rays)
        usable = likelihood.weights > 0
        predicted = operator.forward(alignment.apply(self._voxels))[usable]
        gain = _slope(predicted, data := likelihood.data[usable])
        if rms(gain * predicted - data) < _WHOLE_OBJECT_RESIDUAL * rms(data):
            return gain
        return self.grey_scale(layout)[0]

    def _sizes_mm(self, stated_mm: Vector | None) -> list[Vector]:
        """The file's; the scan's own; those that fill its field or detector; binned ones."""
        side, own_mm, bin_mm = max(self._shape[1:]), self._default.spacing_mm, self._sampling_mm
        filling_mm = np.multiply(own_mm, max(self._default.shape[1:]) / side)
        cubes = [bin_mm, bin_mm * self._bins / side, *(bin_mm * factor for factor in (2, 4, 0.5))]
        sizes = [own_mm, filling_mm, *([size] * 3 for size in cubes)]
        if stated_mm:
            sizes.insert(0, stated_mm)
        if not self._field.is_deep:
            sizes = [(1, *size[1:]) for size in sizes]
        return list(dict.fromkeys(map(as_vector, sizes)))

    def _alignment(self, layout: Layout) -> Alignment:
        """Of the copy."""
        whole = layout.alignment(self._shape, self._field)
        own = layout.alignment(as_shape(self._voxels.shape), self._field)
        return replace(whole, grid=whole.grid.with_shape(own.grid.shape))

    def _likeliest(self, layouts: Iterable[Layout]) -> Layout:
        return _first_good({layout: self.misfit(layout) for layout in layouts})

    def _paired(self, layout: Layout) -> tuple[Array, Array]:
        """The image and the direct one, equally blurred, in the field."""
        if layout.spacing_mm not in self._blurred:
            spacing_mm = np.multiply(layout.spacing_mm, self._shape) / self._voxels.shape
            blur_mm = _BLUR_PIXELS * max(*spacing_mm[1:], self._field.pixel_mm)
            self._blurred = {
                layout.spacing_mm: (
                    _blurred(self._voxels, blur_mm, spacing_mm),
                    _blurred(self._direct, blur_mm, np.array(self._field.spacing_mm)),
                )
            }
            self._target = None
        image, direct = self._blurred[layout.spacing_mm]
        alignment = self._alignment(layout)
        grid = alignment.grid
        if self._target is None or self._target[0] != grid:
            inside = _in_field(grid, self._field)
            self._target = grid, inside, area_mean(direct, self._field, grid)[inside]
        _, inside, target = self._target
        if len(target) < _FEWEST_PIXELS:
            return np.zeros(1), np.zeros(1)
        return alignment.apply(image)[inside].astype(np.float64), target.astype(np.float64)


def _first_good(misfits: dict[Layout, float], layouts: Sequence[Layout] = ()) -> Layout:
    """The first of `layouts`, or of all, unless another is plainly better."""
    layouts = layouts or list(misfits)
    best = min(layouts, key=misfits.__getitem__)
    return best if misfits[best] < _PLAINLY_BETTER * misfits[layouts[0]] else layouts[0]


def _blurred(voxels: Array, blur_mm: float, spacing_mm: Array) -> Array:
    widths = np.minimum(blur_mm / spacing_mm, np.subtract(voxels.shape, 1))
    return gaussian_filter(voxels, widths, mode="nearest")


def _in_field(grid: Grid, field: Grid) -> Array:
    """The voxels of `grid` within the cylinder that `field` holds: FBP is not true beyond it."""
    z, y, x = ((grid.places_mm(k) - field.center_mm[k]) / field.size_mm[k] for k in range(3))
    return (np.hypot(x, y[:, None]) < 0.5) & (np.abs(z) < 0.5)[:, None, None]


def _slope(x: Array, y: Array) -> float:
    return float(x @ y) / max(float(x @ x), 1e-300)
