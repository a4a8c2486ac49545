"""Images as the page takes them: one regular block of voxels, upright, with its place in mm."""

from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import as_shape
from lzoom_cli.model.image import Image, Record
from lzoom_cli.model.volume import Volume
from lzoom_cli.report.sections import Upright, own_axes
from lzoom_cli.report.window import robust_window
from lzoom_cli.util.arrays import Array

_MOST_VOXELS = 2**24
_ENOUGH_FOR_A_WINDOW = 2**17
_MOST_REPEATS = 4
"""Of a slice, on average, where slices lie unevenly."""


@dataclass(frozen=True, eq=False)
class Picture:
    """Its axes are the screen's. A place along one is the dot product of LPS with its direction."""

    values: Array
    low_mm: Array
    """The outer corner of the first voxel."""
    spacing_mm: Array
    is_reduced: bool

    def facts(self, shows_brightest: bool) -> Record:
        some = self.values.ravel()[:: self.values.size // _ENOUGH_FOR_A_WINDOW | 1]
        top = float(self.values.max()) if shows_brightest else None
        return {
            "shape": self.values.shape,
            "low": self.low_mm.tolist(),
            "spacing": self.spacing_mm.tolist(),
            "window": robust_window([some], top=top),
            "isReduced": self.is_reduced,
        }


@dataclass(frozen=True, eq=False)
class Screen:
    """How a scan's images are turned to be shown. All of them share their axes."""

    upright: Upright
    own_axes: Array

    @classmethod
    def of(cls, images: Image | Volume) -> "Screen":
        image = _slices(images).middle
        return cls(Upright.of(image), own_axes(image))

    @property
    def facts(self) -> Record:
        directions = self.upright.senses[:, None] * self.own_axes
        return {
            "directions": directions[list(self.upright.axes)].tolist(),
            "ownAxes": self.upright.axes,
            "names": self.upright.names,
            "isPatient": self.upright.patient,
        }

    def picture(self, images: Image | Volume) -> Picture:
        own, order = _block(_slices(images), self.own_axes), list(self.upright.axes)
        high_mm = own.low_mm + own.spacing_mm * own.values.shape
        low_mm = np.where(self.upright.senses > 0, own.low_mm, -high_mm)
        values = np.flip(own.values, self.upright.reversed_axes).transpose(order)
        return Picture(
            np.ascontiguousarray(values), low_mm[order], own.spacing_mm[order], own.is_reduced
        )


def _slices(images: Image | Volume) -> Volume:
    return images if isinstance(images, Volume) else Volume.of([images])


def _block(slices: Volume, axes: Array) -> Picture:
    """On their own axes. Those of a tilted or uneven stack go to the nearest voxels."""
    planes = slices.planes
    turns = np.array([plane.placement.right + plane.placement.down for plane in planes])
    pixels_mm = np.array([plane.grid.spacing_mm[1:] for plane in planes])
    if np.ptp(turns, axis=0).max() > 1e-3 or not np.allclose(pixels_mm, pixels_mm[0], rtol=1e-3):
        raise InputError("the slices differ in direction or pixel size; choose some with --slices.")
    firsts_mm = np.array([plane.first_pixel_mm for plane in planes]) @ axes.T
    spacing_mm = np.array(
        [_step_mm(firsts_mm[:, 0], planes[0].placement.thickness_mm), *pixels_mm[0]]
    )
    places = np.rint((firsts_mm - firsts_mm.min(axis=0)) / spacing_mm).astype(int)
    shape = (places + [plane.grid.shape for plane in planes]).max(axis=0)
    factors = _factors(shape, spacing_mm)
    values = np.zeros(as_shape(shape // factors), np.float32)
    (count, rows, columns), (deep, high, wide) = values.shape, factors

    @lru_cache(1)
    def shrunk(index: int) -> Array:
        pixels = np.nan_to_num(slices.load(index).pixels.astype(np.float32), posinf=0, neginf=0)
        before = places[index, 1:]
        if pixels.shape != tuple(shape[1:]):
            margins = np.transpose([before, shape[1:] - before - pixels.shape])
            pixels = np.pad(pixels, margins, constant_values=pixels.min())
        if high == wide == 1:
            return pixels
        return pixels[: rows * high, : columns * wide].reshape(rows, high, -1, wide).mean((1, 3))

    for place in range(count * deep):
        values[place // deep] += shrunk(int(np.abs(places[:, 0] - place).argmin())) / deep
    low_mm = firsts_mm.min(axis=0) - spacing_mm / 2
    return Picture(values, low_mm, spacing_mm * factors, bool(factors.max() > 1))


def _step_mm(places_mm: Array, thickness_mm: float) -> float:
    if not (span_mm := float(np.ptp(places_mm))) > 0:
        return thickness_mm
    closest_mm = max(np.diff(np.sort(places_mm)).min(), span_mm / len(places_mm) / _MOST_REPEATS)
    return span_mm / round(span_mm / closest_mm)


def _factors(shape: Array, spacing_mm: Array) -> Array:
    """By which a block is shrunk until a browser holds it with ease, its finest axes first."""
    factors = np.ones(3, int)
    while prod(shape // factors) > _MOST_VOXELS:
        sides_mm = np.where(shape // factors > 4, factors * spacing_mm, np.inf)
        factors[sides_mm < 1.01 * sides_mm.min()] += 1
    return factors
