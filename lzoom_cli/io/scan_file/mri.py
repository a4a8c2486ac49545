"""MRI in the scan file: the lines after the readout's inverse transform, and the coil maps."""

import numpy as np

from lzoom_cli.inverse.gaussian import Gaussian
from lzoom_cli.io.scan_file.fields import Slot, get_array, get_grid, put_grid
from lzoom_cli.modalities.mri.acquisition import Mri
from lzoom_cli.modalities.mri.coils import Coils
from lzoom_cli.modalities.mri.kspace import check_kspace_shape
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.measurements import Measurements
from lzoom_cli.model.scan import Part
from lzoom_cli.util.arrays import Array


def write(slot: Slot, part: Part) -> None:
    mri, rays = part.acquisition, part.likelihood
    assert isinstance(mri, Mri)
    put_grid(slot, "mri/field", mri.field)
    slot.put_shared("mri/lines", mri.lines)
    slot.put_shared("mri/readout", mri.readout[[0, -1]])
    slot.put_rays("mri/data", rays.data)
    slot.put_rays("mri/weights", rays.weights[..., :1])
    maps = mri.coils.maps
    slot.put_rays("mri/maps", maps.transpose(1, 2, 0).reshape(maps.shape[1], 1, -1))


def read(slot: Slot) -> tuple[Mri, Measurements]:
    field, lines, readout, count = _encoding(slot)
    rows, _, _ = shape = slot.rays_shape("mri/maps")
    maps = slot.rays("mri/maps", shape, "complex")[:].reshape(rows, -1, count).transpose(2, 0, 1)
    mri = Mri(Coils(field, np.ascontiguousarray(maps, np.complex128)), lines, readout)
    data = slot.rays("mri/data", mri.shape, "complex")
    weights = slot.rays("mri/weights", (len(lines), 1, 1), "weights")[:]
    return mri, Measurements(data, (np.broadcast_to(weights, data.shape),), Gaussian)


def _encoding(slot: Slot) -> tuple[Grid, Array, Array, int]:
    field, (views, _, bins) = get_grid(slot, "mri/field"), slot.rays_shape("mri/data")
    _, rows, columns = field.shape
    check_kspace_shape(bins // columns, rows, columns)
    lines = get_array(slot.file, "mri/lines", (views,))
    first, last = get_array(slot.file, "mri/readout", (2,))
    if np.abs(lines).max() > rows / 2 or (np.diff(lines) < 1).any():
        raise ValueError("its lines do not rise within the matrix")
    if not -columns / 2 <= first <= last < columns / 2:
        raise ValueError("its readout is not within the matrix")
    return field, lines.astype(np.int64), np.arange(int(first), int(last) + 1), bins // columns
