"""Between planes in the patient (LPS) and NIfTI's one matrix from voxel indices to RAS."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lzoom_cli.io.image_files import place
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.image import Plane
from lzoom_cli.util.arrays import Array

SWAP_LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# DICOM rounds its positions, so even a regular series strays a little from any lattice.
SLACK_PIXELS = 0.1
SLACK_SLICES = 0.05
SLACK_ACROSS_MM = 0.1


def to_affine(planes: Sequence[Plane]) -> Array:
    """The matrix without shear that puts slice 0 on the first plane and reaches the last."""
    grid, placement = planes[0].grid, planes[0].placement
    start_mm = planes[0].first_pixel_mm
    step_mm = placement.thickness_mm
    if len(planes) > 1:
        step_mm = (planes[-1].first_pixel_mm - start_mm) @ placement.normal / (len(planes) - 1)
    lps = np.eye(4)
    lps[:3, 0] = np.multiply(placement.right, grid.spacing_mm[2])
    lps[:3, 1] = np.multiply(placement.down, grid.spacing_mm[1])
    lps[:3, 2] = placement.normal * step_mm
    lps[:3, 3] = start_mm
    return SWAP_LPS_RAS @ lps


def to_planes(
    path: Path, affine: Array, shape: tuple[int, int, int], exact: list[list[float]]
) -> list[Plane]:
    """The planes of a volume of (columns, rows, slices).

    `exact` holds each slice's first pixel and thickness as lzoom wrote them. It is believed only
    while it agrees with the matrix, which another program may have changed since.
    """
    columns, rows, count = shape
    along_row, along_column, step, start = (SWAP_LPS_RAS @ affine)[:3].T
    spacing_mm = float(np.linalg.norm(along_column)), float(np.linalg.norm(along_row))
    normal = np.cross(along_row, along_column) / np.prod(spacing_mm)
    slices = np.column_stack(
        [start + np.outer(range(count), step), np.full(count, abs(step @ normal))]
    )
    if np.shape(exact) == slices.shape:
        drift_mm = np.linalg.norm(np.subtract(exact, slices)[:, :3], axis=1).max()
        if drift_mm <= 2 * (SLACK_PIXELS * max(spacing_mm) + _slack_across_mm(slices[0, 3])):
            slices = np.array(exact)
    directions = np.concatenate([along_row, along_column])
    return [place(path, (rows, columns), spacing_mm, s[:3], directions, s[3]) for s in slices]


def check_planes(planes: Sequence[Plane], path: Path) -> None:
    if fault := _fault(planes):
        raise InputError(
            f"NIfTI cannot hold the slices of {path}: {fault}; write a DICOM folder "
            f"(-o {path.with_name(path.name.split('.')[0])}/), where each keeps its own position."
        )


def _fault(planes: Sequence[Plane]) -> str | None:
    """Why no one matrix, the same in the qform and the sform, places every slice."""
    first = planes[0]
    slack_mm = SLACK_PIXELS * min(first.grid.spacing_mm[1:])
    for plane in planes:
        same_shape = plane.grid.shape == first.grid.shape
        if not same_shape or np.abs(_edges_mm(plane) - _edges_mm(first)).max() > slack_mm:
            return "they differ in size or orientation"
    if len(planes) == 1:
        return None
    places = np.array([first.placement.from_patient(plane.first_pixel_mm) for plane in planes])
    places -= places[0]
    depths_mm = places[:, 2]
    gaps_mm = np.abs(np.diff(depths_mm))
    if gaps_mm.min() < 1e-6:
        return "some share a position"
    even_mm = np.linspace(0, depths_mm[-1], len(planes))
    if np.abs(depths_mm - even_mm).max() > _slack_across_mm(gaps_mm.mean()):
        return f"they are unevenly spaced, {gaps_mm.min():.4g} to {gaps_mm.max():.4g} mm apart"
    if np.abs(places[:, :2]).max() > slack_mm:
        return "they are shifted within their planes, as by gantry tilt"
    return None


def _edges_mm(plane: Plane) -> Array:
    sides_mm = [[plane.grid.width_mm], [plane.grid.height_mm]]
    return np.multiply([plane.placement.right, plane.placement.down], sides_mm)


def _slack_across_mm(step_mm: float) -> float:
    return min(SLACK_SLICES * step_mm, SLACK_ACROSS_MM)
