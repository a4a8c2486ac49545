"""fastMRI's HDF5 (Zbontar et al., 2018): slices x coils x readout x lines, with an ISMRMRD header.

A single-coil file has no axis of coils. Missing lines are zero, and a `mask` may list the others.
"""

from pathlib import Path

import h5py
import numpy as np

from lzoom_cli.io.image_files import reading
from lzoom_cli.io.kspace.axes import Layout, find_layout
from lzoom_cli.io.kspace.centering import find_centering, strongest_slice
from lzoom_cli.io.kspace.complex_arrays import find_arrays
from lzoom_cli.io.kspace.ismrmrd_header import Header, parse_header
from lzoom_cli.io.kspace.raw import Raw, warn_of_unused
from lzoom_cli.modalities.mri.kspace import KSpace
from lzoom_cli.model.errors import InputError, note, warn
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Plane, stacked
from lzoom_cli.settings.kspace import MriImport
from lzoom_cli.util.arrays import Array

_HEADER = "ismrmrd_header"
_AXES = {3: ("slice", "readout", "line"), 4: ("slice", "coil", "readout", "line")}


def is_fastmri(path: Path) -> bool:
    with reading(path, "HDF5"):
        if not (path.is_file() and h5py.is_hdf5(path)):
            return False
        with h5py.File(path, "r") as file:
            return _HEADER in file


def read(path: Path, setup: MriImport) -> Raw:
    if setup.transpose or setup.pixel_size:
        raise InputError(
            "it gives its own axes and lengths; leave out --transpose and --pixel-size."
        )
    warn_of_unused(setup, "fastMRI's files", "volume")
    layout = _layout(path, setup)
    slices, _, lines, samples = layout.lengths
    with h5py.File(path, "r") as file:
        header = parse_header(_xml(file[_HEADER]))
        mask = _mask(file["mask"], lines, samples) if "mask" in file else True
    field = _field(header, lines, samples)

    def load(index: int) -> Array:
        return np.where(mask, layout.slice(index), 0)

    centering = find_centering(strongest_slice(load, slices), setup.no_recenter, may_pad=False)
    step_mm = setup.slice_spacing or header.thickness_mm
    note(
        "fastMRI's files give no directions in the patient. The readout runs across the image, "
        "which is therefore the transpose of fastMRI's own."
    )
    return Raw(
        "fastMRI",
        [Plane(header.shown, stacked(index, step_mm)) for index in range(slices)],
        lambda index: KSpace(centering(load(index)), field),
        header.columns_shown(field),
        header.study,
        {**centering.facts, "axes": str(layout)},
    )


def _layout(path: Path, setup: MriImport) -> Layout:
    arrays = find_arrays(path)
    if not arrays.complex:
        raise InputError("it is fastMRI's, but holds no complex `kspace`; give a file of raw data.")
    array = arrays.kspace(setup.dataset or ("kspace" if "kspace" in arrays.complex else None))
    if setup.axes:
        return find_layout(array, setup)
    if len(array.shape) not in _AXES:
        raise InputError(
            f"its k-space has shape {array.shape}, not slices x coils x readout x lines; save one "
            "average or frame of it, or name its axes with `lzoom import --axes`."
        )
    return Layout(array, {name: axis for axis, name in enumerate(_AXES[len(array.shape)])})


def _xml(dataset: h5py.Dataset) -> bytes:
    if dataset.nbytes > 2**24:
        raise ValueError(f"its {_HEADER} claims {dataset.nbytes} bytes")
    value = np.ravel(dataset[()])
    return value.tobytes() if value.dtype.kind in "iu" else bytes(value[0])


def _mask(dataset: h5py.Dataset, lines: int, samples: int) -> Array:
    """Lines x 1, or lines x samples."""
    if [n for n in dataset.shape if n > 1] not in ([lines], [samples, lines]):
        raise InputError(
            f"its mask has shape {dataset.shape}, but its k-space has {lines} lines; give one "
            "value for each line."
        )
    return np.asarray(dataset[()] != 0).reshape(-1, lines).T


def _field(header: Header, lines: int, samples: int) -> Grid:
    """Cutting or padding k-space keeps the field of view; removing oversampling narrows it."""
    encoded, shown = header.encoded, header.shown
    if (lines, samples) == encoded.shape[1:]:
        return encoded
    width_mm = shown.width_mm if samples == shown.shape[2] != encoded.shape[2] else encoded.width_mm
    warn(
        f"k-space has {lines} lines of {samples} samples, but its header says {encoded.shape[1]} "
        f"of {encoded.shape[2]}; it is taken to span {encoded.height_mm:g} x {width_mm:g} mm."
    )
    return Grid.flat((lines, samples), (encoded.height_mm / lines, width_mm / samples))
