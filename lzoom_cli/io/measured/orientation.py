"""Stands stored frames upright: frames x rows x bins, as seen from the source."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
from lzoom_cli.modalities.ct.preprocess.window import Window
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import as_shape
from lzoom_cli.util.arrays import Array

Axes = tuple[int | None, int | None, int]
"""A stored array's axes of frames, of rows and of bins. None where there is only one."""


@dataclass(frozen=True)
class Turn:
    """What is done to each picture: the flips, and then the transposition."""

    upside_down: bool
    mirrored: bool
    transposed: bool

    def frames(self, stored: Stored, axes: Axes, path: Path | str) -> FrameStack:
        flips = (axes[1], self.upside_down), (axes[2], self.mirrored)
        flipped = tuple(axis for axis, is_flipped in flips if is_flipped and axis is not None)
        lie = (axes[0], axes[2], axes[1]) if self.transposed else axes
        order = [axis for axis in lie if axis is not None]
        order += [axis for axis in range(len(stored.shape)) if axis not in order]

        def read(*runs: slice) -> Array:
            index = [slice(None)] * len(stored.shape)
            for axis, run in zip(lie, runs, strict=True):
                if axis is not None:
                    start, stop, _ = run.indices(length := stored.shape[axis])
                    if axis in flipped:
                        start, stop = length - stop, length - start
                    index[axis] = slice(start, stop)
            with naming(path):
                block = np.flip(stored.read(tuple(index)), flipped)
            shape = [1 if axis is None else block.shape[axis] for axis in lie]
            return np.ascontiguousarray(block.transpose(order).reshape(shape))

        return FrameStack(as_shape(stored.lengths(*lie)), read, stored.is_packed)

    def window(self, shape: tuple[int, ...], crop: tuple[int, ...] | None, factor: int) -> Window:
        """Of upright pictures of this shape. `crop` counts in them as they are stored."""
        way = -1 if self.transposed else 1
        rows, bins = shape[::way]
        x, y, width, height = crop or (0, 0, bins, rows)
        if x + width > bins or y + height > rows:
            raise InputError(
                f"--crop {x},{y},{width},{height} leaves the pictures, which are {bins} wide and "
                f"{rows} high; give X,Y,W,H within them."
            )
        top = rows - y - height if self.upside_down else y
        left = bins - x - width if self.mirrored else x
        return Window.of(shape, (top, left)[::way], (height, width)[::way], factor)

    def shifts(self, stored: Array) -> Array:
        """Views x (rows, bins), as they are in upright pictures."""
        flipped = stored * np.where([self.upside_down, self.mirrored], -1, 1)
        return flipped[:, ::-1] if self.transposed else flipped


def upright(given: ConeGeometry) -> tuple[Turn, ConeGeometry]:
    """What stands the pictures of this geometry upright, and their geometry after it."""
    steps = given.vectors[:, 2:]
    lean = np.abs(steps[..., 2] / np.linalg.norm(steps, axis=2)).mean(axis=0)
    transposed = bool(lean[0] > lean[1])
    across, down = (given.down, given.across) if transposed else (given.across, given.down)
    right = np.cross(given.middle - given.source, [0, 0, 1])
    leftwards, upwards = bool(np.sum(across * right) < 0), bool(down[:, 2].sum() > 0)
    across, down = (-across if leftwards else across), (-down if upwards else down)
    vectors = np.stack([given.source, given.middle, across, down], axis=1) + 0.0
    flips = (leftwards, upwards) if transposed else (upwards, leftwards)
    rows, bins = (given.bins, given.rows) if transposed else (given.rows, given.bins)
    return Turn(*flips, transposed), replace(given, vectors=vectors, rows=rows, bins=bins)
