"""Read NRRD, in which 3D Slicer saves volumes and segmentations. It is held in memory whole."""

import re
from functools import cache
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

import nrrd
import numpy as np

from lzoom_cli.io.bare import bare_volume
from lzoom_cli.io.image_files import pick_volume, printable, reading
from lzoom_cli.io.ledger import will_read
from lzoom_cli.io.lengths import mm_per
from lzoom_cli.io.nifti.affine import SWAP_LPS_RAS, to_planes
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Image
from lzoom_cli.model.limits import check_image_shape, check_slice_count
from lzoom_cli.model.volume import Volume
from lzoom_cli.util.arrays import Array
from lzoom_cli.util.machine import usable_memory_bytes

Header: TypeAlias = dict[str, Any]

_KIND = "NRRD"
_TO_LPS = {
    **dict.fromkeys(("right-anterior-superior", "ras"), (-1, -1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (1, -1, 1)),
}
"""ITK, and so Slicer, takes any other space for LPS."""
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_MICRO = re.compile(b"\xc2?\xb5|\xce\xbc")
_BYTES = {"char|8": 1, "short|16": 2, "double|64|long ?long": 8, "": 4}
"""By what the name of a type holds."""
_COPIES = 3
"""Of the voxels, while they are unpacked."""


def read_nrrd(path: Path, volume: int | None) -> Volume:
    """A segmentation's layers are joined. Of any other fourth axis, `volume` picks one."""
    with reading(path, _KIND):
        with path.open("rb") as file:
            # pynrrd drops what is not ASCII, which would turn a micrometre into a metre.
            header = nrrd.read_header(_MICRO.sub(b"u", line) for line in file)
        will_read(_data_file(path, header))
        axes, sizes = _spatial_axes(path, header), [int(size) for size in header["sizes"]]
        columns, rows, count = [*(sizes[axis] for axis in axes), 1][:3]
        check_image_shape((rows, columns), str(path))
        check_slice_count(count, str(path))
        size = next(size for name, size in _BYTES.items() if re.search(name, header["type"]))
        if _COPIES * size * prod(sizes) > usable_memory_bytes():
            raise InputError(f"{path} does not fit in memory; crop it, or save it as NIfTI.")
        is_segmentation = any(key.startswith("Segment") for key in header)
        volumes = 1 if is_segmentation else prod(sizes) // (columns * rows * count)
        chosen = pick_volume(path, volume, volumes)
        steps_mm, origin_mm = _geometry(header, axes)

    @cache
    def voxels() -> Array:
        with reading(path, _KIND):
            stored = np.moveaxis(_data(path, header), axes, range(len(axes)))
            layers = stored.reshape(columns, rows, count, -1).T
            return layers.max(axis=0) if is_segmentation else layers[chosen]

    if origin_mm is None:
        spacing_mm = None if steps_mm is None else np.linalg.norm(steps_mm[::-1], axis=1).tolist()
        return bare_volume(path, _KIND, (count, rows, columns), lambda k: voxels()[k], spacing_mm)
    assert steps_mm is not None
    affine = np.eye(4)
    affine[:3] = np.vstack([steps_mm, origin_mm]).T
    with reading(path, _KIND):
        planes = to_planes(path, SWAP_LPS_RAS @ affine, (columns, rows, count), [])
    facts = {"format": _KIND, "stored_as": printable(header["type"]), "volumes": volumes}
    return Volume(planes, lambda k: Image(voxels()[k].astype(np.float64), planes[k]), {}, facts)


def _data(path: Path, header: Header) -> Array:
    with path.open("rb") as file:
        for line in file:
            if not line.strip():
                break
        return nrrd.read_data(header, file, str(path))


def _data_file(path: Path, header: Header) -> Path:
    name = header.get("data file", header.get("datafile"))
    if name and (name.startswith("LIST") or "%" in name):
        raise InputError(f"{path} keeps its voxels in many files; save it as one .nrrd file.")
    return path.parent / name if name else path


def _spatial_axes(path: Path, header: Header) -> list[int]:
    """Two or three, the fastest first."""
    rank = len(header["sizes"])
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * rank)]
    if any("color" in kind or kind == "complex" for kind in kinds):
        raise InputError(f"{path} holds colour or complex pixels; give one real value a pixel.")
    if "space directions" in header:
        directions = np.array(header["space directions"], float)
        axes = [k for k in range(rank) if np.isfinite(directions[k]).all() and kinds[k] != "time"]
    else:
        axes = [k for k in range(rank) if kinds[k] in _SPATIAL_KINDS]
    if len(axes) < 2 or min(header["sizes"]) < 1:
        raise ValueError("its dimensions are impossible")
    return axes[:3]


def _geometry(header: Header, axes: list[int]) -> tuple[Array | None, Array | None]:
    """The steps to the next column, row and slice, and the first voxel, in LPS mm, if given."""
    steps, given = np.eye(3), len(axes)
    if "space directions" in header:
        directions = np.array(header["space directions"], float)[axes, :3]
        steps[:given] = np.pad(directions, ((0, 0), (0, 3 - directions.shape[1])))
    elif "spacings" in header and np.isfinite(spacings := header["spacings"][axes]).all():
        steps[:given] *= spacings[:, None]
    else:
        return None, None
    if given == 2:
        normal = np.cross(steps[0], steps[1])
        steps[2] = normal / np.linalg.norm(normal)
    origin = np.append(header.get("space origin", ()), np.zeros(3))[:3]
    space = header.get("space", "").lower().removesuffix("-time")
    to_lps_mm = _mm_per_unit(header, axes) * np.array(_TO_LPS.get(space.removesuffix("t"), 1))
    # ImageJ writes directions, and no space that they would lie in.
    is_placed = "space directions" in header and (space or origin.any())
    return steps * to_lps_mm, origin * to_lps_mm if is_placed else None


def _mm_per_unit(header: Header, axes: list[int]) -> float:
    """Millimetres are assumed where it names no length."""
    per_axis = header.get("units", [""] * len(header["sizes"]))
    unit = header.get("space units", [per_axis[axes[0]]])[0]
    return mm_per(unit) or 1.0
