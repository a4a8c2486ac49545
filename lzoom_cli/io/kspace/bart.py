"""BART's files: dimensions in NAME.hdr, and complex floats in NAME.cfl, the first fastest."""

from math import prod
from pathlib import Path

import numpy as np

from lzoom_cli.io.kspace.centering import NON_CARTESIAN, find_centering, strongest_slice
from lzoom_cli.io.kspace.raw import Raw, warn_of_unused, without_lengths
from lzoom_cli.io.ledger import will_read
from lzoom_cli.modalities.mri.kspace import check_kspace_shape
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.limits import check_slice_count
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array

_COIL, _SLICE, _DIMENSIONS = 3, 13, 16
_MOST_HEADER_BYTES = 2**16


def read(path: Path, setup: MriImport) -> Raw:
    will_read(path.with_suffix(".cfl"), path.with_suffix(".hdr"))
    data, sizes = path.with_suffix(".cfl"), _dimensions(path.with_suffix(".hdr"))
    space = [size for size in sizes[:_COIL] if size > 1]
    coils, slices = sizes[_COIL], sizes[_SLICE]
    if len(space) != 2 or prod(sizes) != prod(space) * coils * slices:
        raise InputError(
            f"its dimensions are {' '.join(map(str, sizes))}, but lzoom takes 2D Cartesian "
            f"k-space: readout, phase, coils in dimension {_COIL} and slices in {_SLICE}; pick "
            "one of the rest with `bart slice`."
        )
    rows, columns = space if setup.transpose else space[::-1]
    check_kspace_shape(coils, rows, columns)
    check_slice_count(slices, "it")
    if data.stat().st_size != 8 * prod(sizes):
        raise InputError(
            f"{data} has {data.stat().st_size} bytes, but its header asks for {8 * prod(sizes)}; "
            "copy both files again."
        )
    warn_of_unused(setup, "BART's files", "dataset", "axes", "volume")

    def load(index: int) -> Array:
        count = coils * rows * columns
        values = np.fromfile(data, "<c8", count, offset=8 * count * index)
        values = values.reshape(coils, *space[::-1])
        return values.transpose(0, 2, 1) if setup.transpose else values

    # 1 x samples x spokes is BART's non-Cartesian layout, but also a plane of 3D Cartesian k-space.
    doubt = NON_CARTESIAN if sizes[0] == 1 else ""
    centering = find_centering(strongest_slice(load, slices), setup.no_recenter, doubt=doubt)
    return without_lengths("BART", slices, load, centering, setup)


def _dimensions(header: Path) -> list[int]:
    with header.open("rb") as file:
        lines = [line.strip() for line in file.read(_MOST_HEADER_BYTES).splitlines()]
    sizes = [int(word) for word in lines[lines.index(b"# Dimensions") + 1].split()]
    if not sizes or min(sizes) < 1:
        raise ValueError("its header has a dimension below 1")
    return sizes + [1] * (_DIMENSIONS - len(sizes))
