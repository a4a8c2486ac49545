"""Displacement fields in NIfTI, as ITK, ANTs and elastix write them.

A field lies on its frame and points into the reference, in mm. Its file has the five dimensions
x, y, z, frames and components. Vectors are in LPS, unlike the header's matrix, except under the
intent "displacement vector", where they are in RAS.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy.ndimage import map_coordinates

from lzoom_cli.io.image_files import NIFTI_ENDINGS, Note, reading
from lzoom_cli.io.ledger import will_read
from lzoom_cli.io.nifti.affine import SWAP_LPS_RAS, check_planes, to_affine
from lzoom_cli.io.nifti.read import MM_PER_UNIT
from lzoom_cli.io.nifti.write import note_extension
from lzoom_cli.modalities.ct.motion.field import Motion, check_motion_size
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.image import Plane, Record
from lzoom_cli.model.limits import check_image_shape, check_slice_count
from lzoom_cli.util.arrays import Array

_KIND = "a NIfTI displacement field"
_IN_RAS = 1006
_MOST_VALUES = 2**29


class Displacements:
    """The fields of some files, or of a folder's in the order of their numbers, frame by frame."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = [_File.open(file) for path in paths for file in _files_of(path)]
        self.name = str(paths[0]) if len(paths) == 1 else "--motion"

    def __len__(self) -> int:
        return sum(file.frames for file in self._files)

    def motion(self, plane: Plane, frames: int | None = None) -> Motion:
        """On a plane's grid. With one field fewer than frames, frame 0 is at rest."""
        frames = frames or len(self)
        if len(self) not in (frames, frames - 1):
            raise InputError(
                f"{self.name} holds {len(self)} displacement fields but the scan has {frames} "
                "frames; give one for each frame, or for each but the first."
            )
        check_motion_size(frames, plane.grid.shape)
        fields = [field for file in self._files for field in file.fields(plane)]
        at_rest = [np.zeros_like(fields[0])] * (frames - len(fields))
        return Motion(plane.grid, np.array(at_rest + fields))


def check_displacements_output(path: Path, planes: Sequence[Plane]) -> None:
    if not path.name.lower().endswith(NIFTI_ENDINGS):
        raise InputError(f"--save-motion is {path}; give a name that ends in .nii or .nii.gz.")
    check_planes(planes, path)


def write_displacements(
    path: Path, planes: Sequence[Plane], motions: Sequence[Motion], record: Record
) -> None:
    """One file of all frames, on the first motion's grid at each of the planes."""
    grid, frames = motions[0].grid, len(motions[0])
    vectors = np.empty((*grid.shape[:0:-1], len(planes), frames, 3), np.float32)
    for index, (plane, motion) in enumerate(zip(planes, motions, strict=True)):
        axes = np.array([plane.placement.down, plane.placement.right])
        for frame in range(frames):
            vectors[:, :, index, frame] = motion.on(grid, frame).T @ axes
    affine = to_affine([Plane(grid, plane.placement) for plane in planes])
    image = nibabel.Nifti1Image(vectors, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_intent("vector")
    image.header.set_xyzt_units("mm")
    image.header.extensions.append(note_extension(Note(record)))
    image.to_filename(path)


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in path.glob("[!.]*") if file.name.lower().endswith(NIFTI_ENDINGS)]
    if not files:
        raise InputError(f"{path} holds no .nii or .nii.gz file; give one field for each frame.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    values: Any
    """x, y, z, frames and components, read only when sliced."""
    to_voxels: Array
    """From LPS in mm."""
    to_lps_mm: Array
    """The factor on each component."""

    @classmethod
    def open(cls, path: Path) -> "_File":
        with reading(path, _KIND):
            path.stat()
            image: Any = nibabel.load(path)
            will_read(*(holder.filename for holder in image.file_map.values()))
            shape = image.shape
            if not isinstance(image, nibabel.Nifti1Pair) or shape[4:] not in ((2,), (3,)):
                raise InputError(
                    f"{path} has the shape {' x '.join(map(str, shape))}, so it is no displacement "
                    "field of ITK's; give a NIfTI of x, y, z, frames and 2 or 3 components."
                )
            check_image_shape(shape[1::-1], str(path))
            check_slice_count(shape[2], str(path))
            header: Any = image.header
            mm = MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
            affine = SWAP_LPS_RAS @ np.diag([mm, mm, mm, 1]) @ image.affine
            values: Any = image.dataobj
            if shape[4] == 2:  # A flat field holds at any height, and a stack of them is frames.
                values = values.reshape((*shape[:2], 1, shape[2] * shape[3], 2))
                affine[2], affine[:, 2] = np.eye(4)[2], np.eye(4)[2]
            signs = np.diag(SWAP_LPS_RAS) if header["intent_code"] == _IN_RAS else np.ones(3)
            return cls(path, values, np.linalg.inv(affine), signs[: shape[4]])

    @property
    def frames(self) -> int:
        return int(self.values.shape[3])

    def fields(self, plane: Plane) -> Iterator[Array]:
        """Each frame's displacement down and across the plane, at its pixels."""
        placement, grid, voxels = plane.placement, plane.grid, self._voxels(plane)
        first, last = np.clip([voxels[2].min(), voxels[2].max() + 1], 0, self.values.shape[2] - 1)
        voxels[2] -= int(first)
        slab = self._read(slice(int(first), int(last) + 1))
        axes = np.array([placement.down, placement.right, placement.normal])[:, : slab.shape[4]]
        across_mm = 0.0
        for frame in range(self.frames):
            parts = np.moveaxis(slab[..., frame, :], -1, 0)
            vectors = [map_coordinates(part, voxels, order=1, mode="nearest") for part in parts]
            field = np.einsum("ij,j...->i...", axes * self.to_lps_mm, np.array(vectors))
            if (largest_mm := np.abs(field).max()) > max(grid.height_mm, grid.width_mm):
                raise InputError(
                    f"{self.path} moves points by {largest_mm:.3g} mm, more than the slice is "
                    "wide; give displacements in mm, not positions."
                )
            across_mm = max(across_mm, np.abs(field[2]).max())
            yield field[:2]
        if across_mm > placement.thickness_mm / 2:
            warn(f"{self.path} also moves points out of their slice; that part is left out.")

    def _voxels(self, plane: Plane) -> Array:
        """The plane's pixels as fractional indices of the file: 3 x rows x columns."""
        x, y = plane.grid.x_mm[None, :, None], plane.grid.y_mm[:, None, None]
        placement = plane.placement
        points = placement.origin_mm + x * placement.right - y * placement.down
        voxels = points @ self.to_voxels[:3, :3].T + self.to_voxels[:3, 3]
        if self.values.shape[4] == 2:
            voxels[..., 2] = 0
            if abs(placement.normal[2]) < 0.5:
                raise InputError(
                    f"{self.path} has 2 components, which serve only axial slices; give 3."
                )
        inside = ((voxels >= -0.5) & (voxels <= np.subtract(self.values.shape[:3], 0.5))).min(-1)
        if inside.mean() < 0.5:
            fault = f"{self.path} covers {inside.mean():.0%} of the slice"
            if not inside.any():
                raise InputError(f"{fault}; give fields with the origin and axes of its image.")
            warn(f"{fault}; check its origin. Past its edge, the edge's motion goes on.")
        return np.moveaxis(voxels, -1, 0)

    def _read(self, slices: slice) -> Array:
        shape = (*self.values.shape[:2], slices.stop - slices.start, *self.values.shape[3:])
        if prod(shape) > _MOST_VALUES:
            raise InputError(f"{self.path} has over {_MOST_VALUES} values at a slice; coarsen it.")
        with reading(self.path, _KIND):
            slab = np.asarray(self.values[:, :, slices], dtype=np.float32)
        if not np.isfinite(slab).all():
            raise InputError(f"{self.path} holds NaN or infinite values; fill them first.")
        return slab
