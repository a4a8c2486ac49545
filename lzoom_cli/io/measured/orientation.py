"""Stands stored frames upright: frames x rows x bins, as seen from the source."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lzoom_cli.io.faults import naming
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.exposures import FrameStack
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
