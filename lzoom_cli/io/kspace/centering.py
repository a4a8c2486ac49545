"""Where frequency 0 and the image's origin lie in an array of k-space, judged from its values.

lzoom wants both at index `n // 2`. A plain FFT puts both at index 0, and a partial echo that is
stored without its zeros has frequency 0 in between.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import fft

from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Record
from lzoom_cli.util.arrays import Array

NON_CARTESIAN = (
    "its lines all peak alike, as the spokes of a radial or spiral (non-Cartesian) scan do, which "
    "lzoom cannot reconstruct; give 2D Cartesian k-space, not transformed along either axis."
)
LEAST_PEAK = 3.0
"""The `peakedness` that an axis of Cartesian k-space exceeds, unless the object is tiny."""
_FLAT = 2.0
_NAMES = "lines", "readout"
_PLAINLY_WRAPPED, _LIKELY_WRAPPED = 10.0, 2.0


@dataclass(frozen=True)
class Move:
    """What is done along one axis, in this order."""

    length: int
    roll: int = 0
    pad: tuple[int, int] = (0, 0)
    unwrap: bool = False
    """Whether the image's origin is moved from index 0 to the middle."""

    def along(self, axis: int, values: Array) -> Array:
        values = np.moveaxis(np.roll(values, self.roll, axis), axis, -1)
        values = np.pad(values, ((0, 0), (0, 0), self.pad))
        if self.unwrap:
            count = values.shape[-1]
            cycles = np.arange(count) - count // 2
            values = values * np.exp(2j * np.pi * cycles * (count // 2) / count)
        return np.moveaxis(values, -1, axis)


@dataclass(frozen=True)
class Centering:
    """Call it on coils x lines x samples."""

    lines: Move
    readout: Move

    def __call__(self, values: Array) -> Array:
        return self.readout.along(2, self.lines.along(1, values.astype(np.complex128)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.lines.length + sum(self.lines.pad), self.readout.length + sum(self.readout.pad)

    @property
    def facts(self) -> Record:
        return {"recentered": bool(self._axes(lambda move: move != Move(move.length)))}

    def report(self) -> None:
        off = "; `lzoom import --no-recenter` takes it as it is."
        if axes := self._axes(lambda move: move.roll != 0):
            warn(
                f"k-space peaks in the corner along its {axes}, so it is shifted to the middle{off}"
            )
        if axes := self._axes(lambda move: any(move.pad)):
            warn(
                f"k-space peaks far from the middle of its {axes}, as a partial Fourier scan does, "
                f"so it is padded to {self.shape[0]} lines of {self.shape[1]} samples{off}"
            )
        if axes := self._axes(lambda move: move.unwrap):
            warn(
                f"the object is split over the image's edges along k-space's {axes}, so it is "
                f"shifted by half the field of view{off}"
            )

    def _axes(self, moved: Callable[[Move], bool]) -> str:
        moves = zip(_NAMES, (self.lines, self.readout), strict=True)
        return " and ".join(name for name, move in moves if moved(move))


def peakedness(profile: Array) -> float:
    """The largest of a profile of magnitudes, over the median of those that were measured."""
    measured = profile[profile > 0]
    return float(measured.max() / np.median(measured)) if len(measured) else 1.0


def strongest_slice(load: Callable[[int], Array], slices: int) -> Array:
    """Of three through the stack, since any one may hold only noise."""
    indices = sorted({slices * quarter // 4 for quarter in (1, 2, 3)})
    return max(map(load, indices), key=lambda values: np.abs(values).max())


def find_centering(
    values: Array, as_stored: bool, *, may_pad: bool = True, doubt: str = ""
) -> Centering:
    """From one slice, coils x lines x samples. Refuses spokes, and reports what it will move.

    `doubt` is the error to raise if k-space has no peak at all, in place of a warning.
    """
    still = Centering(*map(Move, values.shape[1:]))
    size = np.linalg.norm(values.astype(np.complex128), axis=0)
    if not (np.isfinite(size).all() and size.any()):
        return still  # Refused when the slice is prepared.
    profiles = size.max(axis=1), size.max(axis=0)
    least, most = sorted(map(peakedness, profiles))
    spokes = least < _FLAT and most > LEAST_PEAK * least
    if spokes and not as_stored:
        raise InputError(NON_CARTESIAN)
    is_image = np.abs(fft.fft2(values, norm="ortho")).max() > 2 * np.abs(values).max()
    if spokes or is_image or most < LEAST_PEAK:
        if doubt:
            raise InputError(doubt)
        warn(
            "this k-space has no clear peak; if it is an image, or not Cartesian, the result will "
            "be meaningless."
        )
        return still
    if as_stored:
        return still
    peaked = Centering(*(_to_middle(profile, may_pad) for profile in profiles))
    centering = _unwrapping(peaked, peaked(values))
    centering.report()
    return centering


def _to_middle(profile: Array, may_pad: bool) -> Move:
    count = len(profile)
    # A spike of interference is brighter than its neighbours, which the echo's are not.
    beside = np.maximum(np.roll(profile, 1), np.roll(profile, -1))
    peak = int(np.minimum(profile, np.where(beside > 0, 10 * beside, profile)).argmax())
    if min(peak, count - peak) <= max(1, count // 16):
        # At an odd size, fftshift in the place of ifftshift leaves frequency 0 at the last index.
        return Move(count, count // 2 + int(count % 2 and peak > count // 2))
    if may_pad and abs(peak - count // 2) > max(4, count // 20):
        half = max(peak, count - peak)
        return Move(count, pad=(half - peak, half - (count - peak)))
    return Move(count)


def _unwrapping(peaked: Centering, values: Array) -> Centering:
    """Data that peaked in the corner may have either origin. Other data needs plain evidence."""
    moves, ratios = (peaked.lines, peaked.readout), _edge_over_middle(values)
    if all(move.roll for move in moves):
        wrapped = [ratios.prod() > 1] * 2
        wrapped = [
            r > 1 if abs(np.log(r)) > np.log(_PLAINLY_WRAPPED) else wrapped[0] for r in ratios
        ]
    else:
        enough = _LIKELY_WRAPPED if ratios.max() > _PLAINLY_WRAPPED else _PLAINLY_WRAPPED
        wrapped = [r > (1 if move.roll else enough) for r, move in zip(ratios, moves, strict=True)]
    return Centering(*(replace(m, unwrap=bool(w)) for m, w in zip(moves, wrapped, strict=True)))


def _edge_over_middle(values: Array) -> Array:
    """The image's power at its edge over that at its middle, down the rows and across them."""
    ratios = []
    for axis in 1, 2:
        along = np.moveaxis(values, axis, -1)
        cycles = np.arange(along.shape[-1]) - along.shape[-1] // 2
        # Only the unbroken run of lines about frequency 0 is free of ghosts.
        reach = np.abs(cycles[~along.any(axis=(0, 1))]).min(initial=len(cycles) // 2)
        window = np.maximum(0, 1 - np.abs(cycles) / max(1, min(reach, 32)))
        middle, edge = (
            np.sum(np.abs(along @ (window * sign**cycles)) ** 2) for sign in (1.0, -1.0)
        )
        floor = 1e-9 * (middle + edge) or 1.0
        ratios.append((edge + floor) / (middle + floor))
    return np.array(ratios)
